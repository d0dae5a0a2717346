"""Time kaldi-normalize beside Kaldi (through KALDI_ROOT or PATH) and a kaldiio loop, and print Markdown tables.

The input takes 2 GB under --work, and 12 GB more while `memory` runs. Run nothing else at the same time.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import shlex
import shutil
import sys
from pathlib import Path

from data import UTTERANCES, make
from normalize.evaluation.text_table import TextTable
from timing import Cost, in_turns, measure

KALDI_CMVN, KALDI_COMPRESSED, KALDI_SLIDING = "Kaldi CMVN", "Kaldi CMVN, compressed", "Kaldi sliding CMVN"
# A chain, its input, what it is held against, and the largest share of that wall time which we aim for.
CASES = (
    ("cmvn", "float", KALDI_CMVN, 0.9),
    ("cmvn", "compressed", KALDI_COMPRESSED, 0.75),
    ("cmvn:window=100", "float", KALDI_SLIDING, 0.35),
    *((chain, "float", KALDI_CMVN, 1.2) for chain in ("bcmvn", "ern", "arma", "recursive")),
    *((chain, "float", KALDI_CMVN, 2.5) for chain in ("heq", "csn")),
    *((chain, "float", KALDI_CMVN, 8) for chain in ("hocmn", "dgn", "heq:window=301")),
    ("mlcn", "fbank", KALDI_CMVN, 8),
    ("csn:window=91", "float", KALDI_CMVN, 15),
)
_TOOL = shlex.quote(str(Path(sys.executable).with_name("kaldi-normalize")))
_COSTS = ["wall s", "CPU s", "peak MB"]


class Bench:
    def __init__(self, work: Path, count: int, rounds: int, only: list[str]) -> None:
        self.work, self.count, self.rounds, self.only = work, count, rounds, only
        self.output = work / "out.ark"
        self.out = shlex.quote(f"ark:{self.output}")

    def scp(self, kind: str = "float", count: int | None = None) -> str:
        return shlex.quote(f"scp:{make(self.work, kind, count or self.count)}")

    def fit(self, chain: str, count: int | None = None) -> str:
        return f"{_TOOL} fit --jobs 2 --method {chain} {self.scp(count=count)} {shlex.quote(str(self.work / chain))}"

    def apply(self, chain: str, kind: str = "float", jobs: int = 2, count: int | None = None, out: str = "") -> str:
        """The command, once its kernels are compiled."""
        option = f"--method {chain}"
        if chain == "bcmvn":
            measure(self.fit(chain, 100))
            option = f"--model {shlex.quote(str(self.work / chain))}"
        measure(f"{_TOOL} apply {option} {self.scp(kind, 100)} ark:/dev/null")
        return f"{_TOOL} apply --jobs {jobs} {option} {self.scp(kind, count)} {out or self.out}"

    def _others(self) -> dict[str, str]:
        archive = make(self.work, "float", self.count).with_suffix(".ark")
        commands = {"cat": f"cat {shlex.quote(str(archive))} > {shlex.quote(str(self.output))}"}
        if shutil.which("apply-cmvn"):
            commands["Kaldi copy-feats"] = f"copy-feats {self.scp()} {self.out}"
            for name, scp in ((KALDI_CMVN, self.scp()), (KALDI_COMPRESSED, self.scp("compressed"))):
                commands[name] = (
                    f"compute-cmvn-stats {scp} ark:- | apply-cmvn --norm-vars=true ark,s,cs:- {scp} {self.out}"
                )
            sliding = "--norm-vars=true --center=true --cmn-window=100"
            commands[KALDI_SLIDING] = f"apply-cmvn-sliding {sliding} {self.scp()} {self.out}"
        else:
            print("Kaldi's apply-cmvn is not found, so there are no ratios to it", file=sys.stderr)
        if importlib.util.find_spec("kaldiio") and not self.only:
            for name, kind in (("kaldiio loop", "float"), ("kaldiio loop, compressed", "compressed")):
                words = (
                    sys.executable,
                    Path(__file__).with_name("kaldiio_loop.py"),
                    make(self.work, kind, self.count),
                    self.output,
                )
                commands[name] = shlex.join(map(str, words))
        return commands

    def speed(self) -> TextTable:
        cases = {
            chain if kind == "float" else f"{chain}, {kind}": (self.apply(chain, kind), other, target)
            for chain, kind, other, target in CASES
            if chain in self.only or not self.only
        }
        others = self._others()
        costs = in_turns(others | {name: case[0] for name, case in cases.items()}, self.rounds, self.output)
        rows = [[name, *_cells(costs[name]), "", "", ""] for name in others]
        for name, (_, other, target) in cases.items():
            share = costs[name].wall / costs[other].wall if other in costs else None
            verdict = (
                ["", "", ""]
                if share is None
                else [f"{share:.2f}", f"{target} MISSED" if share > target else f"{target}", other]
            )
            rows.append([name, *_cells(costs[name]), *verdict])
        return TextTable("Speed, with --jobs 2", ["command", *_COSTS, "share", "target", "of"], rows, "", (0, 6))

    def scaling(self) -> TextTable:
        chains = ("heq", "csn")
        costs = in_turns({f"{c}{j}": self.apply(c, jobs=j) for c in chains for j in (1, 2)}, self.rounds, self.output)
        pairs = {chain: (costs[f"{chain}1"].wall, costs[f"{chain}2"].wall) for chain in chains}
        rows = [[chain, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"] for chain, (one, two) in pairs.items()]
        return TextTable("Two jobs against one", ["chain", "one job, s", "two jobs, s", "speed-up"], rows)

    def startup(self) -> TextTable:
        commands = {"--help": f"{_TOOL} --help"}
        commands |= {f"one utterance, {chain}": self.apply(chain, count=1) for chain in ("cmvn", "heq", "csn")}
        costs = in_turns(commands, max(self.rounds, 5), self.output)
        return TextTable("Start-up", ["command", *_COSTS], [[name, *_cells(cost)] for name, cost in costs.items()])

    def memory(self) -> TextTable:
        fitted = ("bcmvn", "heq_train", "klt")
        for chain in fitted:
            measure(self.fit(chain, 100))
        costs = []
        for count in (self.count, 10 * self.count):
            commands = {f"apply {chain}": self.apply(chain, count=count) for chain in ("cmvn", "csn")}
            commands["apply cmvn, reader asleep for 5 s"] = self.apply(
                "cmvn", count=count, out="ark:- | { sleep 5; cat; }"
            )
            commands |= {f"fit {chain}": self.fit(chain, count) for chain in fitted}
            costs.append(in_turns(commands, self.rounds, self.output))
        for path in self.work.glob(f"float{10 * self.count}.*"):
            path.unlink()
        rows = [
            [name, f"{one.megabytes:.0f}", f"{ten.megabytes:.0f}", f"{one.wall:.2f}", f"{ten.wall / one.wall:.1f}"]
            for (name, one), ten in zip(costs[0].items(), costs[1].values(), strict=True)
        ]
        return TextTable(
            "Ten times the data", ["command", "peak MB", "peak MB at 10x", "wall s", "times as long at 10x"], rows
        )


def _cells(cost: Cost) -> list[str]:
    return [f"{cost.wall:.2f}", f"{cost.cpu:.2f}", f"{cost.megabytes:.0f}"]


def main() -> None:
    parts = ["speed", "scaling", "startup", "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--only", nargs="+", choices=[case[0] for case in CASES], default=[], help="chains for `speed`")
    parser.add_argument("--work", type=Path, default=Path("exp/benchmark"))
    parser.add_argument("--utterances", type=int, default=UTTERANCES)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if "KALDI_ROOT" in os.environ:
        os.environ["PATH"] += f"{os.pathsep}{os.environ['KALDI_ROOT']}/src/featbin"
    options.work.mkdir(parents=True, exist_ok=True)
    bench = Bench(options.work.resolve(), options.utterances, options.rounds, options.only)
    for part in options.parts:
        print(getattr(bench, part)().markdown(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
