"""Gain control on root cepstra, for live audio."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.streaming import Reach, Stage
from normalize.support.arrays import Array
from normalize.support.compiling.jit import kernel
from normalize.support.options import option

_PEAK = 50.0  # Near what `root` and `dct` give on whole utterances.
_LEAST_LEVEL = 1e-10
# These four are steps in the logarithm of column 0. With root's exponent of 0.08, 0.1 is 5.4 dB.
_HEADROOM, _DEEPEST, _SLOW_FALL, _FAST_FALL = 0.45, 0.3, 0.00016, 0.0024
_NOT_ROOT = "agc: column 0 is negative; agc takes what root and then dct give, and check=false turns this off"


@kernel
def _running_peaks(levels: Array, state: Array, local: float, out: Array) -> None:
    slow, fast = state[0], state[1]
    for t in range(len(levels)):
        slow, fast = max(slow - _SLOW_FALL, levels[t]), max(fast - _FAST_FALL, levels[t])
        out[t] = (1 - local) * slow + local * max(fast, slow - _DEEPEST)
    state[0], state[1] = slow, fast


@dataclass(kw_only=True, eq=False)
class Agc(Method):
    """Gain control for live audio, on the cepstra that `root` and `dct` give: y[t] = 50 x[t] / exp(r[t]).

    r lies between two running peaks of ln(column 0), a slow one and a fast one. It comes after the deltas, because a
    peak that rises with a word's onset would flatten them. This one is ours.
    """

    name = "agc"
    skips_empty = True
    local: float = option(0.5, "how far r follows the last word: 0 not at all, 1 wholly", low=0, high=1)
    check: bool = option(True, "refuse a column 0 that is negative")

    def check_input(self, batch: Batch) -> None:
        if self.check:
            batch.warn_of_input(_NOT_ROOT, (np.minimum.reduceat(batch.frames[:, 0], batch.bounds[:-1]) < 0).sum())

    def transform(self, batch: Batch) -> Array:
        out = np.empty_like(batch.frames)
        for frames, result in zip(batch.matrices(), np.split(out, batch.bounds[1:-1]), strict=True):
            _AgcStage(self.local).scale(frames, result)
        return out

    def reach(self) -> Reach:
        return Reach()

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        return _AgcStage(self.local)


class _AgcStage:
    def __init__(self, local: float) -> None:
        self._local = local
        self._state: Array | None = None

    def scale(self, frames: Array, out: Array) -> Array:
        levels = np.log(np.maximum(np.abs(frames[:, 0], dtype=float), _LEAST_LEVEL))
        if self._state is None:  # An utterance seldom starts with its loudest frame.
            self._state = np.full(2, levels[0] + _HEADROOM)
        references = np.empty_like(levels)
        _running_peaks(levels, self._state, self._local, references)
        return np.multiply(frames, (_PEAK * np.exp(-references)).astype(frames.dtype)[:, None], out=out)

    def push(self, frames: Array, last: bool) -> Array | None:
        return self.scale(frames, np.empty_like(frames)) if len(frames) else None
