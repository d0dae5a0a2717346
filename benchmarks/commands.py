"""The command lines that the benchmark times, ours and Kaldi's."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path

import normalize
from data import make
from timing import measure

TOOL = shlex.quote(str(Path(sys.executable).with_name("kaldi-normalize")))


class Commands:
    """Ours come with their models fitted and their kernels compiled. Like Kaldi's, they do not flush their output."""

    def __init__(self, work: Path, count: int) -> None:
        self.work, self.count = work, count
        self.output = work / "out.ark"
        self.out = shlex.quote(f"ark:{self.output}")

    def scp(self, kind: str = "float", count: int | None = None) -> str:
        return shlex.quote(f"scp:{make(self.work, kind, count or self.count)}")

    def fit(self, chain: str, kind: str = "float", count: int | None = None) -> str:
        model = shlex.quote(str(self.work / f"{chain}.json"))
        return f"{TOOL} fit --jobs 2 --method {chain} {self.scp(kind, count)} {model}"

    def chain_option(self, chain: str, kind: str) -> str:
        if not normalize.build(chain).needs_fit:
            return f"--method {chain}"
        # A model's speed does not depend on how much it was fitted on.
        measure(self.fit(chain, kind, 20))
        return f"--model {shlex.quote(str(self.work / f'{chain}.json'))}"

    def apply(self, chain: str, kind: str = "float", options: str = "--jobs 2", count: int | None = None) -> str:
        command = f"{TOOL} apply --sync=false {options} {self.chain_option(chain, kind)}"
        measure(f"{command} {self.scp(kind, 1 if kind == 'long' else 100)} {self.out}")
        return f"{command} {self.scp(kind, count)} {self.out}"

    def features(self, options: str, count: int) -> str:
        measure(f"{TOOL} features {options} {self.scp('audio', 20)} {self.out}")
        return f"{TOOL} features --sync=false {options} {self.scp('audio', count)} {self.out}"

    def kaldi_cmvn(self, kind: str = "float", count: int | None = None, deltas: bool = False) -> str:
        scp, out = self.scp(kind, count), f"ark:- | add-deltas ark:- {self.out}" if deltas else self.out
        return f"compute-cmvn-stats {scp} ark:- | apply-cmvn --norm-vars=true ark,s,cs:- {scp} {out}"

    def kaldi_sliding(self) -> str:
        return f"apply-cmvn-sliding --norm-vars=true --center=true --cmn-window=100 {self.scp()} {self.out}"

    def kaldi_features(self, kind: str, count: int) -> str:
        return f"compute-{kind}-feats --dither=0 {self.scp('audio', count)} {self.out}"

    def copy(self) -> str:
        return shlex.join(["cp", str(make(self.work, "float", self.count).with_suffix(".ark")), str(self.output)])

    def kaldiio_loop(self) -> str:
        script = Path(__file__).with_name("kaldiio_loop.py")
        return shlex.join(map(str, (sys.executable, script, make(self.work, "float", self.count), self.output)))
