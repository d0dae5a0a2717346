"""Time kaldi-normalize beside Kaldi (through KALDI_ROOT or PATH) and a kaldiio loop, and print Markdown tables.

The input takes 3 GB under --work, and 12 GB more while `memory` runs. Run nothing else at the same time.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import normalize
from commands import TOOL, Commands
from data import MEAN_FRAMES, UTTERANCES, make_directory
from enhance_speed import enhance_speed
from normalize.evaluation.text_table import TextTable
from stages import stages
from streams import pushes, ten_hours
from timing import Cost, in_turns, measure

CMVN, COMPRESSED, SLIDING = "Kaldi CMVN", "Kaldi CMVN, compressed", "Kaldi sliding CMVN"
DELTAS = "Kaldi CMVN and deltas"
# A chain, its input, what it is held against, and the largest share of that wall time which we aim for.
CHAINS = (
    ("cmvn", "float", CMVN, 0.5),
    ("cmn", "float", CMVN, None),
    ("cmvn", "compressed", COMPRESSED, 0.5),
    ("cmvn:window=100", "float", SLIDING, 0.35),
    *((chain, "float", CMVN, 0.8) for chain in ("heq", "csn")),
    *((chain, "float", CMVN, 1.2) for chain in ("bcmvn", "ern", "arma", "recursive", "csn_c0_arma3")),
    *((chain, "float", CMVN, 1.5) for chain in ("hocmn", "dgn", "heq:window=301", "csn:window=91")),
    ("mlcn", "fbank", CMVN, 1.5),
    ("t4+arma", "fbank", CMVN, None),
    ("no_fit", "float", DELTAS, 1.0),
)
# The static forms do a little less than these.
MASK_CHAINS = {
    "robust": "fbank",
    "robust_live": "fbank",
    "robust_mfcc": "mfcc_c0",
    "robust_mfcc_energy": "float",
}
_COSTS = ["wall s", "CPU s", "peak MB"]


class Case(NamedTuple):
    command: str
    held_against: str
    target: float | None = None


def _cells(cost: Cost) -> list[str]:
    return [f"{cost.wall:.2f}", f"{cost.cpu:.2f}", f"{cost.megabytes:.0f}"]


class Bench:
    def __init__(self, commands: Commands, rounds: int, only: list[str], gtcrn: Path | None = None) -> None:
        self.commands, self.rounds, self.only = commands, rounds, only
        self.gtcrn = gtcrn

    def _costs(self, commands: dict[str, str], rounds: int | None = None) -> dict[str, Cost]:
        return in_turns(commands, rounds or self.rounds, self.commands.output)

    def _beside(self, title: str, others: dict[str, str], cases: dict[str, Case], count: int) -> TextTable:
        if not shutil.which("apply-cmvn"):
            print("Kaldi's apply-cmvn is not found, so there are no ratios to it", file=sys.stderr)
            others = {name: command for name, command in others.items() if not name.startswith("Kaldi")}
        costs, rows = self._costs(others | {name: case.command for name, case in cases.items()}), []
        for name, cost in costs.items():
            verdict = ["", "", ""]
            if name in cases and cases[name].held_against in costs:
                _, other, target = cases[name]
                share = cost.wall / costs[other].wall
                verdict = [
                    f"{share:.2f}",
                    f"{target} MISSED" if target and share > target else f"{target or ''}",
                    other,
                ]
            rows.append([name, *_cells(cost), f"{count * MEAN_FRAMES / 100 / cost.wall:,.0f}", *verdict])
        return TextTable(title, ["command", *_COSTS, "x real time", "share", "target", "of"], rows, "", (0, 7))

    def speed(self) -> TextTable:
        commands = self.commands
        cases = {
            chain if kind == "float" else f"{chain}, {kind}": Case(commands.apply(chain, kind), other, target)
            for chain, kind, other, target in CHAINS
            if chain in self.only or not self.only
        }
        kaldi = {CMVN: commands.kaldi_cmvn(), COMPRESSED: commands.kaldi_cmvn("compressed")}
        kaldi |= {SLIDING: commands.kaldi_sliding(), DELTAS: commands.kaldi_cmvn(deltas=True)}
        wanted = {case.held_against for case in cases.values()}
        others = {"cp and sync": commands.copy()} | {name: command for name, command in kaldi.items() if name in wanted}
        if not self.only:
            cases["cmvn --sync=false"] = Case(commands.apply("cmvn", options="--sync=false"), CMVN)
            if importlib.util.find_spec("kaldiio"):
                others["kaldiio loop"] = commands.kaldiio_loop()
        return self._beside("Speed", others, cases, commands.count)

    def audio(self) -> TextTable:
        """With the mask, on a tenth of the utterances."""
        commands, count = self.commands, max(self.commands.count // 10, 1)
        others = {f"Kaldi {kind}": commands.kaldi_features(kind, count) for kind in ("mfcc", "fbank")}
        others[DELTAS] = commands.kaldi_cmvn(count=count, deltas=True)
        cases = {
            f"{kind} {jobs}".strip(): Case(commands.features(f"--type {kind} {jobs}", count), f"Kaldi {kind}", target)
            for kind in ("mfcc", "fbank")
            for jobs, target in (("--jobs 1", 0.5), ("", 0.3))
        }
        robust = commands.chain_option("robust", "audio")
        cases["audio to robust --jobs 1"] = Case(commands.features(f"{robust} --jobs 1", count), "Kaldi mfcc", 1.0)
        cases["audio to robust"] = Case(commands.features(robust, count), "Kaldi mfcc")
        cases |= {chain: Case(commands.apply(chain, kind, count=count), DELTAS) for chain, kind in MASK_CHAINS.items()}
        return self._beside("Audio and the mask, on a tenth of the utterances", others, cases, count)

    def stages(self) -> TextTable:
        return stages(normalize.load(self.commands.model("robust", "audio")))

    def streams(self) -> TextTable:
        live = normalize.load(self.commands.model("robust_live", "fbank"))
        long = normalize.load(self.commands.model("robust_live_long", "fbank"))
        from_audio = normalize.load(self.commands.model("robust_live", "audio"))
        return pushes(live, long, from_audio, self.rounds)

    def enhance(self) -> TextTable:
        return enhance_speed(self.commands.work, self.gtcrn, self.rounds)

    def endurance(self) -> TextTable:
        return ten_hours(normalize.load(self.commands.model("robust_live", "fbank")))

    def startup(self) -> TextTable:
        commands = {"--help": f"{TOOL} --help"}
        commands |= {f"one utterance, {chain}": self.commands.apply(chain, count=1) for chain in ("cmvn", "csn")}
        costs = self._costs(commands, max(self.rounds, 5))
        return TextTable("Start-up", ["command", *_COSTS], [[name, *_cells(cost)] for name, cost in costs.items()])

    def large(self) -> TextTable:
        """One round, since memory hardly varies."""
        commands, work = self.commands, self.commands.work
        timed = {"fit robust": commands.fit("robust", "fbank")}
        for count in (UTTERANCES, 1_000_000):
            folders = shlex.join([str(make_directory(work, count)), str(work / "normalized")])
            timed[f"data-dir cmvn, {count:,} utterances"] = f"{TOOL} data-dir --force --method cmvn {folders}"
        for chain in ("cmvn", "no_fit", "robust_mfcc_energy"):
            timed[f"{chain}, one utterance of 10 hours"] = commands.apply(chain, "long", count=10)
        rows = [[name, *_cells(cost)] for name, cost in self._costs(timed, 1).items()]
        return TextTable("Large inputs", ["command", *_COSTS], rows)

    def memory(self) -> TextTable:
        commands, fitted, costs = self.commands, ("bcmvn", "heq_train"), []
        for chain in fitted:
            measure(commands.fit(chain, count=100))
        for count in (commands.count, 10 * commands.count):
            cmvn = commands.apply("cmvn", count=count)
            timed = {"cp and sync": commands.copy(count), "apply cmvn": cmvn}
            timed["apply cmvn, output discarded"] = cmvn.replace(commands.out, "ark:/dev/null")
            timed["apply cmvn, reader asleep for 5 s"] = cmvn.replace(commands.out, "ark:- | { sleep 5; cat; }")
            timed |= {f"fit {chain}": commands.fit(chain, count=count) for chain in fitted}
            costs.append(self._costs(timed, 1))
        for path in commands.work.glob(f"float{10 * commands.count}.*"):
            path.unlink()
        rows = [
            [name, f"{one.megabytes:.0f}", f"{ten.megabytes:.0f}", f"{one.wall:.2f}", f"{ten.wall / one.wall:.1f}"]
            for (name, one), ten in zip(costs[0].items(), costs[1].values(), strict=True)
        ]
        return TextTable(
            "Ten times the data", ["command", "peak MB", "peak MB at 10x", "wall s", "times as long at 10x"], rows
        )

    def scaling(self) -> TextTable:
        chains = ("heq", "csn")
        costs = self._costs({f"{c}{j}": self.commands.apply(c, options=f"--jobs {j}") for c in chains for j in (1, 2)})
        pairs = {chain: (costs[f"{chain}1"].wall, costs[f"{chain}2"].wall) for chain in chains}
        rows = [[chain, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"] for chain, (one, two) in pairs.items()]
        return TextTable("Two jobs against one", ["chain", "one job, s", "two jobs, s", "speed-up"], rows)


def main() -> None:
    parts = ["speed", "audio", "stages", "streams", "enhance", "endurance", "scaling", "startup", "large", "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument(
        "--only", nargs="+", choices=[case[0] for case in CHAINS], default=[], help="chains for `speed`"
    )
    parser.add_argument("--gtcrn", type=Path, help="a clone of GTCRN, for `enhance`; it needs PyTorch")
    parser.add_argument("--work", type=Path, default=Path("exp/benchmark"))
    parser.add_argument("--utterances", type=int, default=UTTERANCES)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if "KALDI_ROOT" in os.environ:
        os.environ["PATH"] += f"{os.pathsep}{os.environ['KALDI_ROOT']}/src/featbin"
    options.work.mkdir(parents=True, exist_ok=True)
    bench = Bench(Commands(options.work.resolve(), options.utterances), options.rounds, options.only, options.gtcrn)
    for part in options.parts:
        print(getattr(bench, part)().markdown(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
