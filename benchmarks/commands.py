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
    """Ours come with their models fitted and their kernels compiled. They run with their default options."""

    def __init__(self, work: Path, count: int) -> None:
        self.work, self.count = work, count
        self._fitted: set[Path] = set()
        self.output = work / "out.ark"
        self.out = shlex.quote(f"ark:{self.output}")

    def scp(self, kind: str = "float", count: int | None = None) -> str:
        return shlex.quote(f"scp:{make(self.work, kind, count or self.count)}")

    def _fit(self, chain: str, source: str, model: Path) -> str:
        return f"{TOOL} fit --method {chain} {source} {shlex.quote(str(model))}"

    def fit(self, chain: str, kind: str = "float", count: int | None = None) -> str:
        return self._fit(chain, self.scp(kind, count), self.work / "timed.json")

    def model(self, chain: str, kind: str) -> Path:
        """Fitted on a few utterances, since its speed does not depend on their number."""
        model, source = self.work / f"{chain}_{kind}.json", self.scp(kind, 20)
        if model not in self._fitted:
            if kind == "audio":
                measure(f"{TOOL} features --type fbank {source} {self.out}")
            measure(self._fit(chain, self.out if kind == "audio" else source, model))
            self._fitted.add(model)
        return model

    def chain_option(self, chain: str, kind: str) -> str:
        needs_fit = normalize.build(chain).needs_fit
        return f"--model {shlex.quote(str(self.model(chain, kind)))}" if needs_fit else f"--method {chain}"

    def apply(self, chain: str, kind: str = "float", options: str = "", count: int | None = None) -> str:
        command = f"{TOOL} apply {options} {self.chain_option(chain, kind)}"
        measure(f"{command} {self.scp(kind, 1 if kind == 'long' else 100)} {self.out}")
        return f"{command} {self.scp(kind, count)} {self.out}"

    def features(self, options: str, count: int) -> str:
        measure(f"{TOOL} features {options} {self.scp('audio', 20)} {self.out}")
        return f"{TOOL} features {options} {self.scp('audio', count)} {self.out}"

    def kaldi_cmvn(self, kind: str = "float", count: int | None = None, deltas: bool = False) -> str:
        scp, out = self.scp(kind, count), f"ark:- | add-deltas ark:- {self.out}" if deltas else self.out
        return f"compute-cmvn-stats {scp} ark:- | apply-cmvn --norm-vars=true ark,s,cs:- {scp} {out}"

    def kaldi_sliding(self) -> str:
        return f"apply-cmvn-sliding --norm-vars=true --center=true --cmn-window=100 {self.scp()} {self.out}"

    def kaldi_features(self, kind: str, count: int) -> str:
        return f"compute-{kind}-feats --dither=0 {self.scp('audio', count)} {self.out}"

    def copy(self, count: int | None = None) -> str:
        """It waits for the disk, as our commands do."""
        archive = make(self.work, "float", count or self.count).with_suffix(".ark")
        return f"{shlex.join(['cp', str(archive), str(self.output)])} && {shlex.join(['sync', str(self.output)])}"

    def kaldiio_loop(self) -> str:
        script = Path(__file__).with_name("kaldiio_loop.py")
        return shlex.join(map(str, (sys.executable, script, make(self.work, "float", self.count), self.output)))
