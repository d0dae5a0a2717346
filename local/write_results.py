"""write_results.py EXP PAGE: fill local/results.md.in from the experiments that local/paper_results.sh ran."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from normalize.cli.main import run
from normalize.evaluation.bootstrap import Interval, improvement
from normalize.evaluation.results import TRAINING_NAMES, Results
from normalize.evaluation.scores import CLEAN, Scores
from normalize.evaluation.text_table import TextTable, markdown_text, number
from normalize.launchers.launcher import Launcher
from normalize.recipe.experiment import Experiment, find_chains
from normalize.recipe.scoring import collect
from normalize.recipe.search_space import Candidate, read_search_space
from normalize.recipe.tuning import run_trials
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.extras import require
from normalize.support.yaml_file import read_yaml

_CONF = Path(__file__).resolve().parents[1] / "conf"


def judge(gain: Interval, equal: bool = False) -> str:
    """The verdict on a claim that one chain is better than another, or with `equal` that they are the same."""
    if equal:
        return "does not hold" if gain.significant else "holds"
    return gain.verdict("holds", "does not hold", "cannot be told apart")


def _markdown(header: list[str], rows: list[list[str]], *text_columns: int) -> str:
    return TextTable("", header, rows, "", text_columns).markdown(titled=False)


class Tables:
    """What the page's template can ask for."""

    def __init__(self, exp: Path) -> None:
        def experiment(corpus: str, chains: str, condition: str = "clean", backend: str = "builtin") -> Experiment:
            named = find_chains([chains], str(_CONF))
            return Experiment(str((exp / corpus).absolute()), str(_CONF), named, [condition], backend, Launcher())

        self.builtin = collect(experiment("digits", "all"))
        if self.builtin.title != "open digits":
            raise NormalizeError(f"{exp} holds results on {self.builtin.title}, and the page is about open digits")
        self._scores = self.builtin.scores | collect(experiment("digits", "families", "multi")).scores
        self._kaldi = collect(experiment("digits", "kaldi", backend="kaldi"))
        self._held_out = collect(experiment("digits_held_out", "finalists"))
        space = read_search_space(str(_CONF / "search" / "diagnosis.yaml"))
        self._trials = {
            trial.candidate: trial.error for trial in run_trials(experiment("digits", "none"), space.candidates)
        }
        self._claims = read_yaml(str(_CONF / "claims.yaml"))

    def _clean(self, method: str) -> Scores:
        return self._scores[method, "clean"]

    def dev(self, features: str, spec: str) -> str:
        """A SPEC of conf/search/diagnosis.yaml, with its development word error."""
        return f"`{spec}` {self._trials[Candidate(features, spec)]:.1f}"

    def all_chains(self) -> str:
        rows, ties, ranked = [], self.builtin.tied_with_best("clean"), self.builtin.ranked("clean")
        for method in ranked:
            scores, multi = self._clean(method), self._scores.get((method, "multi"))
            errors = [
                scores.error(CLEAN),
                *(scores.error(set=name) for name in "ABC"),
                scores.error(),
                scores.error(subset="short"),
            ]
            label = f"{method} (ties with the best)" if method in ties else method
            rows.append(
                [
                    label,
                    *self.builtin.specs[method].split(": ", 1),
                    *map(number, errors),
                    number(multi.error()) if multi else "",
                ]
            )
        return _markdown(
            ["chain", "features", "SPEC", "clean", "A", "B", "C", "overall", "short", "multi"], rows, 0, 1, 2
        )

    def claims(self, paper: str) -> str:
        rows = []
        for better, worse, figure, *rest in self._claims[paper]:
            where: dict[str, Any] = dict(*rest)
            train, equal = where.pop("train", "clean"), where.pop("equal", False)
            gain = improvement(self._scores[better, train], self._scores[worse, train], **where)
            words = [f"{better} {'equals' if equal else 'beats'} {worse}"]
            if train != "clean":
                words.append(TRAINING_NAMES[train])
            words += [
                {"subset": "{} utterances", "snr": "at {} dB", "set": "set {}"}[key].format(value)
                for key, value in where.items()
            ]
            rows.append([", ".join(words), figure, str(gain), judge(gain, equal)])
        return _markdown(["claim", "paper, % fewer errors", "here", "verdict"], rows, 0, 3)

    def sweep(self, option: str, baseline: str, points: Sequence[tuple[object, str, float]]) -> str:
        """Each point is the option's value, our chain, and the paper's relative improvement over `baseline`."""
        ours = [number(improvement(self._clean(chain), self._clean(baseline)).value) for _, chain, _ in points]
        rows = [["paper", *(number(figure) for _, _, figure in points)], ["here", *ours]]
        return _markdown([option, *(str(value) for value, _, _ in points)], rows, 0)

    def recommended(self) -> str:
        cases: list[tuple[str, Results, dict[str, Any]]] = [
            ("in noise, all sets", self.builtin, {}),
            ("set A, whose noises the search heard", self.builtin, {"set": "A"}),
            ("set B, unseen noises", self.builtin, {"set": "B"}),
            ("set C, another channel", self.builtin, {"set": "C"}),
            ("short utterances", self.builtin, {"subset": "short"}),
            ("clean speech", self.builtin, {"snr": CLEAN}),
            ("held-out speakers, in noise", self._held_out, {}),
            ("held-out speakers, set B", self._held_out, {"set": "B"}),
            ("held-out speakers, 0 dB", self._held_out, {"snr": "0"}),
            ("held-out speakers, 20 dB", self._held_out, {"snr": "20"}),
            ("held-out speakers, clean speech", self._held_out, {"snr": CLEAN}),
        ]
        rows = []
        for label, results, where in cases:
            ours, theirs = (results.scores[method, "clean"] for method in ("recommended", "csn_c0_arma"))
            gain = improvement(ours, theirs, **where)
            outcome = gain.verdict("better", "worse")
            rows.append([label, number(theirs.error(**where)), number(ours.error(**where)), str(gain), outcome])
        return _markdown(["test", "csn_c0_arma", "recommended", "% fewer errors", ""], rows, 0, 4)

    def kaldi(self) -> str:
        rows = []
        for method in self._kaldi.methods:
            pair = self._kaldi.scores[method, "clean"], self._clean(method)
            rows.append([method, *(number(scores.error(snr)) for scores in pair for snr in (CLEAN, None))])
        return _markdown(["chain", "Kaldi, clean", "Kaldi, in noise", "built-in, clean", "built-in, in noise"], rows, 0)


def main(words: Sequence[str]) -> int:
    if len(words) != 2:
        raise NormalizeError(f"usage: {__doc__}")
    jinja2, tables = require("jinja2"), Tables(Path(words[0]))
    template = jinja2.Template(
        Path(__file__).with_name("results.md.in").read_text(),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
    )
    write_file(
        words[1], template.render(tables=tables, credits="\n\n".join(map(markdown_text, tables.builtin.credits)))
    )
    return 0


if __name__ == "__main__":
    run(main)
