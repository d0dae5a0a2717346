"""What the network of `mask` is told of each frame. No gain or fixed channel changes any of it."""

from __future__ import annotations

import math

import numpy as np

from normalize.methods.empty_frames import OVERLAP
from normalize.support.arrays import Array
from normalize.support.compiling.jit import kernel

LEVELS = 3  # Each band's low, middle and high level.
_PERCENTILES = np.array([0.1, 0.5, 0.95])
_SCALE, _LIMIT = 0.6, 25.0
_MEMORY_FRAMES = 300
_SLOPE_GROUPS, _SLOPE_FRAMES, _SLOPE_MEMORY_FRAMES = 8, 5, 1000
SLOPES = 2 * _SLOPE_GROUPS


def describe_whole(logs: Array, own: slice = slice(None)) -> Array:
    """For each frame: its bands, and then each band's low, middle and high level, all less the band's mean.

    The mean and the levels, which are percentiles, are taken over the `own` frames.
    """
    ordered = np.sort(logs[own], axis=0)
    rows = np.empty((len(logs), 1 + LEVELS, logs.shape[1]), np.float32)
    mean = ordered.mean(axis=0, dtype=float)
    rows[:, 0], rows[:, 1:] = logs - mean, ordered[(_PERCENTILES * len(ordered)).astype(int)] - mean
    return rows.reshape(len(logs), -1)


@kernel
def _follow_levels(logs: Array, state: Array, seen: int, earlier: Array, out: Array) -> None:
    """`earlier` keeps the states before the last few frames, each at the frame's number modulo its length."""
    bands = logs.shape[1]
    mean, smooth, low, high = state[0], state[1], state[2], state[3]
    for t in range(len(logs)):
        for row in range(len(state) if t >= len(logs) - len(earlier) else 0):
            for d in range(bands):
                earlier[(seen + t) % len(earlier), row, d] = state[row, d]
        share = 1 / min(seen + t + 1, _MEMORY_FRAMES)
        for d in range(bands):
            if seen + t == 0:
                mean[d] = smooth[d] = low[d] = high[d] = logs[t, d]
            mean[d] += share * (logs[t, d] - mean[d])
            smooth[d] += max(share, 0.3) * (logs[t, d] - smooth[d])
            low[d] = min(smooth[d], low[d] + (smooth[d] - low[d]) / _MEMORY_FRAMES)
            high[d] = max(smooth[d], high[d] + (smooth[d] - high[d]) / _MEMORY_FRAMES)
            out[t, d] = logs[t, d] - mean[d]
            out[t, bands + d] = low[d] - mean[d]
            out[t, 2 * bands + d] = smooth[d] - mean[d]
            out[t, 3 * bands + d] = high[d] - mean[d]


class RunningLevels:
    """`describe_whole` for live audio: a running mean, and a smoothed level with its slowly forgotten extremes."""

    _earlier: Array | None = None
    _forgettable = 0

    def __init__(self, bands: int) -> None:
        self._state, self._seen = np.zeros((1 + LEVELS, bands)), 0

    def describe(self, logs: Array) -> Array:
        if self._earlier is None:
            self._earlier = np.zeros((OVERLAP, *self._state.shape))
        rows = np.empty((len(logs), (1 + LEVELS) * logs.shape[1]), np.float32)
        _follow_levels(np.ascontiguousarray(logs), self._state, self._seen, self._earlier, rows)
        self._seen, self._forgettable = self._seen + len(logs), min(self._forgettable + len(logs), OVERLAP)
        return rows

    def forget_overlap(self) -> None:
        """Undo the last frames before digital silence. They overlap it, and would hold the low level down for long."""
        if self._earlier is not None and self._forgettable:
            self._seen, self._forgettable = self._seen - self._forgettable, 0
            self._state = self._earlier[self._seen % OVERLAP].copy()


@kernel
def _follow_slopes(logs: Array, past: Array, squares: Array, seen: int, out: Array) -> None:
    """`past` keeps the groups' last few levels, and `squares` the mean squares of their falls and of their rises."""
    bands = logs.shape[1]
    for t in range(len(logs)):
        share, slot = 1 / min(seen + t + 1, _SLOPE_MEMORY_FRAMES), (seen + t) % _SLOPE_FRAMES
        for group in range(_SLOPE_GROUPS):
            start = bands * group // _SLOPE_GROUPS
            end = max(bands * (group + 1) // _SLOPE_GROUPS, start + 1)
            level = 0.0
            for d in range(start, end):
                level += logs[t, d] / (end - start)
            slope = level - past[slot, group] if seen + t >= _SLOPE_FRAMES else 0.0
            past[slot, group] = level
            squares[0, group] += share * (min(slope, 0.0) ** 2 - squares[0, group])
            squares[1, group] += share * (max(slope, 0.0) ** 2 - squares[1, group])
            out[t, group] = 2 * math.sqrt(squares[0, group])
            out[t, _SLOPE_GROUPS + group] = 2 * math.sqrt(squares[1, group])


class RunningSlopes:
    """How steeply the level has fallen and risen so far, in each of a few groups of bands. A room slows the falls.

    The network sees too few frames to tell a room's tail from a long sound without this.
    """

    def __init__(self) -> None:
        self._past, self._squares = np.zeros((_SLOPE_FRAMES, _SLOPE_GROUPS)), np.zeros((2, _SLOPE_GROUPS))
        self._seen = 0

    def describe(self, logs: Array) -> Array:
        rows = np.empty((len(logs), SLOPES), np.float32)
        _follow_slopes(np.ascontiguousarray(logs), self._past, self._squares, self._seen, rows)
        self._seen += len(logs)
        return rows


@kernel
def _splice_bands(rows: Array, bands: int, first_offset: int, offsets: int, stride: int, out: Array) -> None:
    for number in range(len(out)):
        t = number * stride
        for k in range(offsets + 1):
            source = rows[min(max(t + first_offset + k, 0), len(rows) - 1), :bands] if k < offsets else rows[t, bands:]
            target = out[number, k * bands :]
            for d in range(len(source)):
                target[d] = np.float32(_SCALE) * min(max(source[d], np.float32(-_LIMIT)), np.float32(_LIMIT))


def network_input(rows: Array, offsets: range, bands: int = 0, stride: int = 1) -> Array:
    """For every `stride`th described frame: the bands at each offset, with edge frames repeated, and then the rest."""
    bands = bands or rows.shape[1] // (1 + LEVELS)
    out = np.empty((math.ceil(len(rows) / stride), rows.shape[1] + bands * (len(offsets) - 1)), np.float32)
    _splice_bands(np.ascontiguousarray(rows, np.float32), bands, offsets[0], len(offsets), stride, out)
    return out
