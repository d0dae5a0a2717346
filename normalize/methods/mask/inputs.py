"""What the network of `mask` is told of each frame. No gain or fixed channel changes any of it."""

from __future__ import annotations

import numpy as np

from normalize.methods.empty_frames import OVERLAP
from normalize.support.arrays import Array
from normalize.support.compiling.jit import kernel

LEVELS = 3  # Each band's low, middle and high level.
_PERCENTILES = np.array([0.1, 0.5, 0.95])
_SCALE, _LIMIT = 0.6, 25.0
_MEMORY_FRAMES = 300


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
def _splice_bands(rows: Array, first_offset: int, offsets: int, out: Array) -> None:
    bands = rows.shape[1] // (1 + LEVELS)
    for t in range(len(rows)):
        for k in range(offsets + 1):
            source = rows[min(max(t + first_offset + k, 0), len(rows) - 1), :bands] if k < offsets else rows[t, bands:]
            target = out[t, k * bands :]
            for d in range(len(source)):
                target[d] = np.float32(_SCALE) * min(max(source[d], np.float32(-_LIMIT)), np.float32(_LIMIT))


def network_input(rows: Array, offsets: range) -> Array:
    """From described frames: the bands at each offset, with edge frames repeated, and then the frame's levels."""
    out = np.empty((len(rows), rows.shape[1] // (1 + LEVELS) * (len(offsets) + LEVELS)), np.float32)
    _splice_bands(np.ascontiguousarray(rows, np.float32), offsets[0], len(offsets), out)
    return out
