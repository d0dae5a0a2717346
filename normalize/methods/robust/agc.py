"""Gain control on root cepstra, for live audio."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.streaming import KernelStage, Loop, Reach, Stage, each_as_a_stream
from normalize.support.arrays import Array
from normalize.support.compiling.jit import kernel
from normalize.support.options import option

_PEAK = 50.0  # Near what `root` and `dct` give on whole utterances.
_LEAST_LEVEL = 1e-10
# These four are steps in the logarithm of column 0. With root's exponent of 0.08, 0.1 is 5.4 dB.
_HEADROOM, _DEEPEST, _SLOW_FALL, _FAST_FALL = 0.45, 0.3, 0.00016, 0.0024
_NOT_ROOT = "agc: column 0 is negative; agc takes what root and then dct give, and check=false turns this off"


@kernel
def _control_gain(frames: Array, out: Array, last: bool, local: float, peaks: Array) -> int:
    """`peaks` has the slow and the fast one."""
    for t in range(len(frames)):
        level = math.log(max(abs(np.float64(frames[t, 0])), _LEAST_LEVEL))
        peaks[0], peaks[1] = max(peaks[0] - _SLOW_FALL, level), max(peaks[1] - _FAST_FALL, level)
        gain = _PEAK * math.exp(-(1 - local) * peaks[0] - local * max(peaks[1], peaks[0] - _DEEPEST))
        for d in range(frames.shape[1]):
            out[t, d] = gain * frames[t, d]
    return len(frames)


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
        return each_as_a_stream(batch, self._start_loop)

    def reach(self) -> Reach:
        return Reach()

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        return KernelStage(self._start_loop, reach)

    def _start_loop(self, frames: Array) -> Loop:
        # An utterance seldom starts with its loudest frame.
        peak = math.log(max(abs(float(frames[0, 0])), _LEAST_LEVEL)) + _HEADROOM
        return Loop(_control_gain, frames.shape[1], (self.local, np.full(2, peak)))
