"""write_results.py EXP PAGE: fill local/results.md.in from the experiments that local/paper_results.sh ran.
write_results.py EXP CORPUS RUN: print the chains of a run, which is clean, multi or best.

On the sentences, RUN is clean, adapted or neural.
"""

from __future__ import annotations

import json
import shlex
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from corpus_results import ABLATION, CONF, FAVOURS, FORMS, HEADLINE, LIVE, CorpusResults
from normalize.chain.presets import chain_files
from normalize.chain.spec import read_definition
from normalize.cli.main import run
from normalize.evaluation.bootstrap import Interval, improvement
from normalize.evaluation.results import TRAINING_NAMES, snr_label
from normalize.evaluation.text_table import TextTable, markdown_text, number
from normalize.frontend.mixing import CLEAN
from normalize.recipe.search_space import Candidate
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.extras import require
from normalize.support.yaml_file import read_yaml
from seeds import SEEDS, seed_names
from sentence_results import SentenceTables

_BEST = {"best published": "best"}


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
        self.corpora = self.commands, self.digits = CorpusResults(exp, "commands"), CorpusResults(exp, "digits")
        self.sentences = SentenceTables(exp)
        self._trials = {trial.candidate: trial.error for trial in self.digits.trials("diagnosis")}
        self._claims = read_yaml(str(CONF / "claims.yaml"))

    def _by_corpus(self, first: str, columns: list[str], rows: dict[str, Callable[[CorpusResults], list[str]]]) -> str:
        header = [first, *(f"{corpus.corpus}: {column}" for corpus in self.corpora for column in columns)]
        return _markdown(
            header, [[label, *cells(self.commands), *cells(self.digits)] for label, cells in rows.items()], 0
        )

    def _chains(self, rows: dict[str, str], results: str = "clean", train: str = "clean") -> str:
        """Each row's label with its chain, for which "best" stands for the corpus's best published one."""

        def cells(method: str, corpus: CorpusResults) -> list[str]:
            scores = getattr(corpus, results).scores
            own, best = scores[corpus.best if method == "best" else method, train], scores[corpus.best, train]
            return [number(own.error(CLEAN)), number(own.error()), "" if own is best else str(improvement(own, best))]

        columns = ["clean", "in noise", "% fewer"]
        return self._by_corpus("chain", columns, {label: partial(cells, method) for label, method in rows.items()})

    def headline(self) -> str:
        ours = ["no_fit", "robust", *FORMS]
        return self._chains({name: name for name in HEADLINE} | _BEST | {name: name for name in ours})

    def conditions(self) -> str:
        def cells(where: dict[str, Any], corpus: CorpusResults) -> list[str]:
            ours, theirs = corpus.scores("robust"), corpus.scores(corpus.best)
            return [number(theirs.error(**where)), number(ours.error(**where)), str(improvement(ours, theirs, **where))]

        cases: dict[str, dict[str, Any]] = {
            "set A, the noises of development": {"set": "A"},
            "set B, other noises": {"set": "B"},
            "set C, another channel": {"set": "C"},
            "one or two words": {"subset": "short"},
            **{snr_label(snr): {"snr": snr} for snr in (CLEAN, "20", "10", "0", "-5")},
        }
        rows: dict[str, Any] = {label: partial(cells, where) for label, where in cases.items()}
        return self._by_corpus("test", ["best published", "robust", "% fewer"], rows)

    def seeds(self) -> str:
        def cells(methods: list[str], corpus: CorpusResults) -> list[str]:
            dev = fmean(corpus.dev_error(method) for method in methods)
            clean = fmean(corpus.scores(method).error(CLEAN) for method in methods)
            in_noise = fmean(corpus.scores(method).error() for method in methods)
            return [number(dev), number(clean), number(in_noise)]

        methods = seed_names("robust")
        rows: dict[str, Any] = {str(seed): partial(cells, [name]) for seed, name in zip(SEEDS, methods, strict=True)}
        rows["mean"] = partial(cells, methods)
        return self._by_corpus("seed", ["development", "clean", "in noise"], rows)

    def live(self) -> str:
        rows = []
        for corpus in self.corpora:
            for method in LIVE:
                own = corpus.mean_scores(method)
                errors = [number(own.error(CLEAN)), number(own.error(set="R")), number(own.error())]
                by_seed = ", ".join(number(seed.error()) for seed in own.seeds)
                gain = improvement(own, corpus.scores(corpus.best))
                rows.append([corpus.corpus, method, *errors, by_seed, str(gain)])
        return _markdown(["corpus", "chain", "clean", "set R", "in noise", "its seeds", "% fewer"], rows, 0, 1)

    def ablation(self) -> str:
        parts = {read_definition(str(CONF / "ablation" / f"{name}.yaml")).description: name for name in ABLATION}
        favoured = {" + ".join(spec.format("best published").split("+")): name for name, spec in FAVOURS.items()}
        best, rows = self.digits.scores(self.digits.best), []
        for label, method in ({"robust": "robust"} | parts | {"best published": self.digits.best} | favoured).items():
            own = self.digits.scores(method)
            rows.append(
                [
                    label,
                    number(own.error(CLEAN)),
                    number(own.error()),
                    "" if own is best else str(improvement(own, best)),
                ]
            )
        return _markdown(["chain", "clean", "in noise", "% fewer"], rows, 0)

    def multi(self) -> str:
        return self._chains({"cmn": "cmn"} | _BEST | {"robust": "robust"}, "multi", "multi")

    def rooms(self) -> str:
        def cells(method: str, corpus: CorpusResults) -> list[str]:
            own, best = corpus.scores(corpus.best if method == "best" else method), corpus.scores(corpus.best)
            return [number(own.error(set="R")), "" if own is best else str(improvement(own, best, set="R"))]

        chains = _BEST | {"robust without rooms": "no_rooms"} | {name: name for name in ("robust", "robust_mfcc")}
        return self._by_corpus("chain", ["set R", "% fewer"], {label: partial(cells, m) for label, m in chains.items()})

    def rivals(self) -> str:
        found = {corpus: json.loads((corpus.path / "rivals.json").read_text()) for corpus in self.corpora}
        rows: dict[str, Any] = {
            name: partial(lambda name, corpus: found[corpus][name], name) for name in found[self.digits]
        }
        return self._by_corpus("front end", ["clean", "in noise", "% fewer"], rows)

    def credits(self) -> str:
        lines = dict.fromkeys(sorted((line for corpus in self.corpora for line in corpus.clean.credits), reverse=True))
        return "\n\n".join(map(markdown_text, lines))

    def dev(self, features: str, spec: str) -> str:
        """A SPEC of conf/search/diagnosis.yaml, with its development word error."""
        return f"`{spec}` {self._trials[Candidate(features, spec)]:.1f}"

    def all_chains(self) -> str:
        rows, results = [], self.digits.clean
        for method in results.ranked("clean"):
            if method in chain_files() and not method.startswith("robust"):
                scores = self.digits.scores(method)
                errors = [scores.error(CLEAN), *(scores.error(set=name) for name in "ABC"), scores.error()]
                errors.append(scores.error(subset="short"))
                rows.append([method, *results.specs[method].split(": ", 1), *map(number, errors)])
        return _markdown(["chain", "features", "SPEC", "clean", "A", "B", "C", "overall", "short"], rows, 0, 1, 2)

    def claims(self, paper: str) -> str:
        rows = []
        for better, worse, figure, *rest in self._claims[paper]:
            where: dict[str, Any] = dict(*rest)
            train, equal = where.pop("train", "clean"), where.pop("equal", False)
            gain = improvement(self.digits.scores(better, train), self.digits.scores(worse, train), **where)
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
        ours = [
            number(improvement(self.digits.scores(chain), self.digits.scores(baseline)).value) for _, chain, _ in points
        ]
        rows = [["paper", *(number(figure) for _, _, figure in points)], ["here", *ours]]
        return _markdown([option, *(str(value) for value, _, _ in points)], rows, 0)


def main(words: Sequence[str]) -> int:
    if len(words) == 3:
        exp, corpus, which = Path(words[0]), words[1], words[2]
        results = SentenceTables(exp) if corpus == "sentences" else CorpusResults(exp, corpus)
        print(shlex.join(results.methods(which)))
        return 0
    if len(words) != 2:
        raise NormalizeError(f"usage: {__doc__}")
    jinja2, text = require("jinja2"), Path(__file__).with_name("results.md.in").read_text()
    template = jinja2.Template(text, undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
    write_file(words[1], template.render(tables=Tables(Path(words[0]))))
    return 0


if __name__ == "__main__":
    run(main)
