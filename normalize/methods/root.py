"""Root compression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.feature_kinds import warn_unless_log_mel
from normalize.methods.streaming import Reach, Stage
from normalize.support.arrays import Array
from normalize.support.errors import MethodError
from normalize.support.jit import kernel
from normalize.support.options import option

_PERCENTILE = 0.95
_PEAK_REACH, _SMOOTHING_REACH = 30, 15
_DEEPEST = 4.0  # About 17 dB. Pauses are not raised further.


@kernel
def _local_peaks(levels: Array, out: Array) -> None:
    """The highest level near each frame, averaged over the frames near it. Both windows stop at the edges."""
    count = len(levels)
    sums, highest = np.zeros(count + 1), 0  # `highest` is the place of the last window's peak.
    for t in range(count):
        start, end = max(t - _PEAK_REACH, 0), min(t + _PEAK_REACH + 1, count)
        for other in range(start if t == 0 or highest < start else end - 1, end):
            if highest < start or levels[other] >= levels[highest]:
                highest = other
        sums[t + 1] = sums[t] + levels[highest]
    for t in range(count):
        start, end = max(t - _SMOOTHING_REACH, 0), min(t + _SMOOTHING_REACH + 1, count)
        out[t] = (sums[end] - sums[start]) / (end - start)


def _high_level(logs: Array) -> float:
    """The percentile of all cells, between the two nearest. np.quantile takes several times as long."""
    position = _PERCENTILE * (logs.size - 1)
    below = int(position)
    cells = np.partition(logs.reshape(-1), below)
    above = cells[below + 1 :].min() if logs.size > 1 else cells[below]
    return float(cells[below]) + (position - below) * (float(above) - float(cells[below]))


@dataclass(kw_only=True, eq=False)
class Root(Method):
    """Root compression, on log mel power: y = exp(exponent (x - q)) / exponent.

    A power law in place of the logarithm, so that the valleys which noise fills count for little. q is the 95th
    percentile of all the utterance's cells. With `local` it also follows the peak of the nearest word, which brings
    loud and quiet words closer. For live audio it is a fixed `level`, which `agc` must follow, or with `fall` a running
    peak: q[t] = max(q[t-1] - fall, the highest cell of frame t), which starts `headroom` above the first frame's.
    """

    name = "root"
    takes_log_mel = skips_empty = True
    exponent: float = option(0.1, "the power of the energies", above=0, high=1)
    fall: float | None = option(None, "how far a running peak falls at each frame; unset, none", kind=float, low=0)
    headroom: float = option(0.0, "how far above the first frame the running peak starts", low=0, high=50)
    local: float = option(0.0, "how far q follows the nearest word: 0 not at all, 1 wholly", low=0, high=1)
    level: float | None = option(None, "a fixed q, where agc follows", kind=float, low=-100, high=100)
    check: bool = option(True, "refuse input that does not look like log mel power")

    def check_options(self) -> None:
        if self.headroom and self.fall is None:
            raise MethodError("headroom goes with a running peak; add fall=")
        if (self.level is not None) + (self.fall is not None) + (self.local > 0) > 1:
            raise MethodError("local, level and fall are three ways to set q; give one of them")

    def compress(self, logs: Array, level: Array | float, out: Array) -> Array:
        np.subtract(logs, level, out=out, casting="same_kind")
        out *= self.exponent
        np.exp(out, out=out)
        out /= self.exponent
        return out

    def _reference(self, logs: Array) -> Array | float:
        if self.fall is not None:
            return _RootStage(self).peaks(logs)
        if not self.local:
            return _high_level(logs)
        peaks = np.empty(len(logs))
        _local_peaks(logs.max(axis=1), peaks)
        shifts = self.local * np.maximum(peaks - peaks.max(), -_DEEPEST).astype(logs.dtype)[:, None]
        return shifts + _high_level(logs - shifts)

    def check_input(self, batch: Batch) -> None:
        if self.check:
            warn_unless_log_mel(self.name, batch)

    def transform(self, batch: Batch) -> Array:
        out = np.empty_like(batch.frames)
        if self.level is not None:
            return self.compress(batch.frames, self.level, out)
        for logs, result in zip(batch.matrices(), np.split(out, batch.bounds[1:-1]), strict=True):
            self.compress(logs, self._reference(logs), result)
        return out

    def reach(self) -> Reach | None:
        return None if self.fall is None and self.level is None else Reach()

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        return _RootStage(self) if self.level is None else super().stage(reach, speaker)


class _RootStage:
    """Adding `fall` times the frame's number turns the falling peak into a plain running maximum."""

    def __init__(self, method: Root) -> None:
        self._method, self._seen, self._highest = method, 0, -np.inf

    def peaks(self, logs: Array) -> Array:
        if self._seen == 0:
            self._highest = float(logs[0].max()) + self._method.headroom
        fallen = (self._method.fall or 0.0) * np.arange(self._seen, self._seen + len(logs))
        highest = np.maximum(np.maximum.accumulate(logs.max(axis=1) + fallen), self._highest)
        self._seen, self._highest = self._seen + len(logs), highest[-1]
        return (highest - fallen)[:, None]

    def push(self, frames: Array, last: bool) -> Array | None:
        return self._method.compress(frames, self.peaks(frames), np.empty_like(frames)) if len(frames) else None
