"""Gain control on root cepstra, for live audio."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.kernel_method import Arguments, KernelMethod
from normalize.methods.streaming import Reach
from normalize.support.arrays import Array
from normalize.support.compiling.jit import kernel
from normalize.support.options import option

_PEAK = 50.0  # Near what `root` and `dct` give on whole utterances.
_LEAST_LEVEL = 1e-10
# These five are steps in the logarithm of column 0. With root's exponent of 0.08, 0.1 is 5.4 dB.
_HEADROOM = 0.45  # How far above the first frame the peaks start. An utterance seldom starts with its loudest frame.
_DEEPEST = 0.3  # The fast peak counts as at most this far under the slow one.
_SLOW_FALL = 0.00016
_FAST_FALL = 0.0024
_LEAST_RANGE = 0.8  # With `pauses`, the slow peak falls no nearer to the background.
# The background is a mean of the level that is slow to rise and quick to fall, so speech hardly moves it.
_RISING_FRAMES = 1000
_FALLING_FRAMES = 30
_SLOW, _FAST, _BACKGROUND = range(3)  # Places in the state.
_NOT_ROOT = "agc: column 0 is negative; agc takes what root and then dct give, and check=false turns this off"


@kernel
def _control_gain(frames: Array, out: Array, last: bool, local: float, levels: Array) -> int:
    """`frames` and `out` are frames x columns. `levels` has the two peaks, and with `pauses` the background."""
    for t in range(len(frames)):
        level = math.log(max(abs(np.float64(frames[t, 0])), _LEAST_LEVEL))

        floor = -math.inf
        if len(levels) > _BACKGROUND:
            rise = level - levels[_BACKGROUND]
            levels[_BACKGROUND] += rise / (_RISING_FRAMES if rise > 0 else _FALLING_FRAMES)
            floor = levels[_BACKGROUND] + _LEAST_RANGE
        levels[_SLOW] = max(levels[_SLOW] - _SLOW_FALL, min(levels[_SLOW], floor), level)
        levels[_FAST] = max(levels[_FAST] - _FAST_FALL, level)

        slow = levels[_SLOW]
        fast = max(levels[_FAST], slow - _DEEPEST)
        gain = _PEAK * math.exp(-(1 - local) * slow - local * fast)
        for d in range(frames.shape[1]):
            out[t, d] = gain * frames[t, d]
    return len(frames)


@dataclass(kw_only=True, eq=False)
class Agc(KernelMethod):
    """Gain control for live audio, on the cepstra that `root` and `dct` give: y[t] = 50 x[t] / exp(r[t]).

    r lies between two running peaks of ln(column 0), a slow one and a fast one. It comes after the deltas, because a
    peak that rises with a word's onset would flatten them. This one is ours.
    """

    name = "agc"
    skips_empty = True
    adapts = True
    stream_kernel = _control_gain
    local: float = option(0.5, "how far r follows the last word: 0 not at all, 1 wholly", low=0, high=1)
    pauses: bool = option(False, "keep the slow peak from falling to the background in a long pause")
    check: bool = option(True, "refuse a column 0 that is negative")

    def check_input(self, batch: Batch) -> None:
        if self.check:
            lowest = np.minimum.reduceat(batch.frames[:, 0], batch.bounds[:-1])
            batch.warn_of_input(_NOT_ROOT, (lowest < 0).sum())

    def reach(self) -> Reach:
        return Reach()

    def kernel_constants(self, dim: int) -> Arguments:
        return (self.local,)

    def initial_state(self, frames: Array) -> Arguments:
        level = math.log(max(abs(float(frames[0, 0])), _LEAST_LEVEL))
        levels = [level + _HEADROOM, level + _HEADROOM]
        if self.pauses:
            levels.append(level)
        return (np.array(levels),)
