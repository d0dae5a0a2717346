"""The tables of docs/results.md on the sentences."""

from __future__ import annotations

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from corpus_results import experiment_at
from normalize.evaluation.bootstrap import difference, improvement
from normalize.evaluation.scores import CORRUPTED, ROOM_SETS, Scores
from normalize.evaluation.text_table import TextTable, number
from normalize.recipe.experiment import Experiment
from normalize.recipe.scoring import collect
from normalize.support.errors import NormalizeError
from seeds import over_seeds, write_seeded_chains


class Setup(NamedTuple):
    chain: str
    condition: str = "clean"
    backend: str = "kaldi"
    folder: str = "sentences"


USUAL = "cmn_speaker"  # Kaldi's features.
OURS = "robust_static"
LIVE = "robust_live_long_static"
# The chains that the slower recognisers get.
ADAPTED = (USUAL, "csn_c0_arma3", "bcmvn_c0", OURS)
JUDGED = (USUAL, "csn_c0_arma3", OURS)
_SETS = (*ROOM_SETS, CORRUPTED)


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    return TextTable("", header, rows, "", (0,)).markdown(titled=False)


def _table(first: str, scores: dict[str, Scores], baseline: str) -> str:
    rows = [
        [
            label,
            *(number(own.error(set=name)) for name in _SETS),
            "" if label == baseline else str(improvement(own, scores[baseline], set=CORRUPTED)),
        ]
        for label, own in scores.items()
    ]
    return _markdown([first, *_SETS, "% fewer"], rows)


class SentenceTables:
    def __init__(self, exp: Path) -> None:
        self._exp, self._scores = exp.absolute(), functools.cache(self._collect)

    def _experiment(self, run: Setup) -> Experiment:
        return experiment_at(self._exp / run.folder, [run.chain], run.condition, run.backend)

    def _collect(self, run: Setup) -> Scores:
        results = collect(self._experiment(run))
        if results.title != "open sentences":
            raise NormalizeError(f"{self._exp / run.folder} holds results on {results.title}, not on open sentences")
        [scores] = results.scores.values()
        return scores

    @functools.cached_property
    def _screened(self) -> dict[str, dict[str, float]]:
        """For each paper, the phone error of each of its chains."""
        return json.loads((self._exp / "sentences" / "screening.json").read_text())

    def _rivals(self) -> list[str]:
        """Kaldi's features, and each paper's best chain."""
        return [USUAL, *(min(errors, key=errors.__getitem__) for errors in self._screened.values())]

    def _seeded(self, chain: str) -> list[str]:
        return write_seeded_chains(self._exp / "sentences", chain)

    def _mean_scores(self, chain: str) -> Scores:
        return over_seeds([self._scores(Setup(word)) for word in self._seeded(chain)])

    def methods(self, run: str) -> list[str]:
        """Those of the triphones on `clean` speech, of the `adapted` recogniser, or of the `neural` one."""
        if run == "adapted":
            return list(ADAPTED)
        if run == "neural":
            return list(JUDGED)
        return list(dict.fromkeys([*self._rivals(), *JUDGED, *self._seeded(OURS), LIVE]))

    def baseline(self, backend: str) -> str:
        """The rival with the fewest errors on corrupted test speech. Choosing it there can only count against us."""
        rivals = self._rivals() if backend == "kaldi" else [chain for chain in ADAPTED if chain != OURS]
        return min(rivals, key=lambda chain: self._scores(Setup(chain, backend=backend)).error(set=CORRUPTED))

    def screening(self) -> str:
        rows = []
        for paper, errors in self._screened.items():
            ranked = sorted(errors, key=errors.__getitem__)
            rows.append([paper, ", ".join(f"{chain} {number(errors[chain])}" for chain in ranked)])
        return TextTable("", ["paper", "chains, best first"], rows, "", (0, 1)).markdown(titled=False)

    def triphones(self) -> str:
        scores = {chain: self._scores(Setup(chain)) for chain in self._rivals()}
        scores[OURS] = self._mean_scores(OURS)
        return _table("chain", scores, self.baseline("kaldi"))

    def seeds(self, chain: str) -> str:
        return ", ".join(number(seed.error(set=CORRUPTED)) for seed in self._mean_scores(chain).seeds)

    def augmented(self, backend: str) -> str:
        scores = {chain: self._scores(Setup(chain, "multi", backend)) for chain in (USUAL, OURS)}
        return _table("chain", scores, USUAL)

    def enhanced(self) -> str:
        """The baseline is the share of the original with the fewest errors on corrupted test speech."""
        scores = {}
        for folder in sorted(self._exp.glob("sentences_enhanced_*")):
            share = folder.name.rpartition("_")[2]
            scores[f"WPE and GTCRN, with {share} of the original"] = self._scores(Setup(USUAL, folder=folder.name))
        strongest = min(scores, key=lambda row: scores[row].error(set=CORRUPTED))
        scores[OURS] = self._mean_scores(OURS)
        return _table("front end", scores, strongest)

    def live(self) -> str:
        own = self._scores(Setup(LIVE))
        gain = improvement(own, self._scores(Setup(self.baseline("kaldi"))), set=CORRUPTED)
        row = [LIVE, *(number(own.error(set=name)) for name in _SETS), str(gain)]
        return _markdown(["chain", *_SETS, "% fewer"], [row])

    def adapted(self) -> str:
        scores = {chain: self._scores(Setup(chain, backend="kaldi_sat")) for chain in ADAPTED}
        return _table("chain", scores, self.baseline("kaldi_sat"))

    @functools.cached_property
    def _neural(self) -> dict[str, Scores]:
        experiment = self._experiment(Setup("none"))
        origins, found = experiment.origins("test"), json.loads(Path(experiment.file("neural.json")).read_text())
        counts = {row: np.array([parts["test"][key] for key in origins]) for row, parts in sorted(found.items())}
        return {row: Scores(list(origins.values()), own, experiment.corpus.set_weights) for row, own in counts.items()}

    def neural(self) -> str:
        return _table("features, and training", self._neural, "cmn, SpecAugment")

    def judges(self) -> str:
        """Each chain beside the one above it, by the average of all four sets, as a report ranks them."""
        rows, ranked = [], sorted(JUDGED, key=lambda chain: self._scores(Setup(chain)).error())
        for above, chain in zip((None, *ranked), ranked, strict=False):
            rows.append([chain])
            for backend in ("kaldi", "neural"):
                own = self._scores(Setup(chain, backend=backend))
                behind = difference(own, self._scores(Setup(above, backend=backend))) if above else ""
                rows[-1] += [number(own.error()), str(behind)]
            rows[-1].append(", ".join(number(seed.error()) for seed in own.seeds))
        header = ["chain", "triphones: word error", "behind", "network: character error", "behind", "its seeds"]
        return _markdown(header, rows)
