"""The runs that docs/results.md makes on one corpus, and what they measured."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

from normalize.chain.loading import from_yaml
from normalize.chain.presets import chain_files
from normalize.evaluation.results import Results
from normalize.evaluation.scores import Scores
from normalize.launchers.launcher import Launcher
from normalize.recipe.experiment import Experiment
from normalize.recipe.named_chains import find_chains
from normalize.recipe.scoring import collect
from normalize.recipe.search_space import Candidate, read_search_space
from normalize.recipe.tuning import Trial, run_trials
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.freshness import read_json
from normalize.support.ownership import claim
from seeds import over_seeds, seed_names, write_seeded_chains

CONF = Path(__file__).resolve().parents[1] / "conf"
HEADLINE = ["none", "cmn", "cmvn", "heq", "csn", "bcmvn", "ern_log", "mlcn", "csn_c0_arma3"]
ABLATION = ["no_mask", "no_rooms", "no_root", "no_balance", "no_arma", "no_vtln"]
FORMS = ["robust_static", "robust_mfcc", "robust_mfcc_static", "robust_mfcc_energy"]
LIVE = ["robust_live", "robust_live_long"]
# Those parts of robust that the best published chain can be given too.
FAVOURS = {
    "best_wide_deltas": "{}+deltas:window=3",
    "best_smoothed_deltas": "{}+deltas+arma",
    "best_vtln": "cmn+vtln:lifter=22+{}",
}


def experiment_at(path: Path, chains: list[str], condition: str = "clean", backend: str = "builtin") -> Experiment:
    return Experiment(str(path), str(CONF), find_chains(chains, str(CONF)), [condition], backend, Launcher())


class CorpusResults:
    def __init__(self, exp: Path, corpus: str) -> None:
        self.path, self.corpus = (exp / corpus).absolute(), corpus

    def trials(self, space: str) -> list[Trial]:
        """On development data, best first."""
        candidates = read_search_space(str(CONF / "search" / f"{space}.yaml")).candidates
        return run_trials(experiment_at(self.path, ["none"]), candidates)

    @cached_property
    def best(self) -> str:
        """The name of the best published chain."""
        chains = {name: from_yaml(path) for name, path in chain_files().items()}
        names = {Candidate(chain.features or "mfcc", chain.spec): name for name, chain in chains.items()}
        return names[self.trials("published")[0].candidate]

    def _favoured(self) -> list[str]:
        claim(str(self.path), ["chains/"])
        for name, spec in FAVOURS.items():
            write_file(self.path / "chains" / f"{name}.yaml", f"- {spec.format(self.best)}\n")
        return [str(self.path / "chains" / f"{name}.yaml") for name in FAVOURS]

    def methods(self, run: str) -> list[str]:
        if run == "best":
            return [self.best]
        if run == "multi":
            return (
                ["cmn", "cmvn", "heq", self.best, "robust"] if self.corpus == "digits" else ["cmn", self.best, "robust"]
            )
        names = [*HEADLINE, self.best, "no_fit", *FORMS]
        for name in ("robust", *LIVE):
            names += write_seeded_chains(self.path, name)
        variants = ABLATION if self.corpus == "digits" else ["no_rooms"]
        names += (str(CONF / "ablation" / f"{name}.yaml") for name in variants)
        if self.corpus == "digits":
            names += self._favoured()
            names += (name for name in chain_files() if not name.startswith("robust") and name != "cmn_fbank")
        return names

    @cached_property
    def clean(self) -> Results:
        results = collect(experiment_at(self.path, self.methods("clean")))
        if results.title != f"open {self.corpus}":
            raise NormalizeError(f"{self.path} holds results on {results.title}, not on open {self.corpus}")
        return results

    @cached_property
    def multi(self) -> Results:
        return collect(experiment_at(self.path, self.methods("multi"), "multi"))

    def scores(self, method: str, train: str = "clean") -> Scores:
        return (self.clean if train == "clean" else self.multi).scores[method, train]

    def mean_scores(self, method: str) -> Scores:
        return over_seeds([self.scores(name) for name in seed_names(method)])

    def dev_error(self, method: str) -> float:
        return (read_json(str(self.path / "builtin" / method / "clean" / "decode.json")) or {})["dev_error"]
