"""What the network of `mask` is told of each frame. No gain or fixed channel changes any of it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from normalize.methods.empty_frames import OVERLAP
from normalize.methods.numerics.vector_math import copy_row
from normalize.support.arrays import Array
from normalize.support.compiling.jit import helper, kernel

LEVELS = 3  # Each band's low, middle and high level.
_PERCENTILES = np.array([0.1, 0.5, 0.95])
_SCALE, _LIMIT = 0.6, 25.0
_MEMORY_FRAMES = 300
_SLOPE_GROUPS, _SLOPE_FRAMES, _SLOPE_MEMORY_FRAMES = 8, 5, 1000
SLOPES = 2 * _SLOPE_GROUPS


@helper
def summarize(ordered: Array, means: Array, levels: Array) -> None:
    """From bands that are each sorted: their means, and their low, middle and high levels less those."""
    means[:] = 0.0
    for t in range(len(ordered)):
        for d in range(len(means)):
            means[d] += ordered[t, d]
    for d in range(len(means)):
        means[d] /= len(ordered)
        for number in range(LEVELS):
            levels[number * len(means) + d] = ordered[int(_PERCENTILES[number] * len(ordered)), d] - means[d]


_summarize = kernel(summarize.function)


def describe_whole(logs: Array, own: slice = slice(None)) -> Array:
    """For each frame: its bands less their means, and then the levels. Both are those of the `own` frames."""
    means, levels = np.empty(logs.shape[1]), np.empty(LEVELS * logs.shape[1])
    _summarize(np.sort(logs[own], axis=0), means, levels)
    rows = np.empty((len(logs), len(means) + len(levels)), np.float32)
    rows[:, : len(means)], rows[:, len(means) :] = logs - means, levels
    return rows


class LevelState(NamedTuple):
    """`earlier` keeps the `levels` from before the last few frames, each at the frame's number modulo its length.

    `counts` has the frames seen, and how many of those can be undone.
    """

    levels: Array
    earlier: Array
    counts: Array


@helper
def follow_levels(logs: Array, state: LevelState, out: Array) -> None:
    """Fill the first columns of `out`."""
    bands, seen, levels = logs.shape[1], state.counts[0], state.levels
    mean, smooth, low, high = levels[0], levels[1], levels[2], levels[3]
    for t in range(len(logs)):
        for row in range(len(levels) if t >= len(logs) - OVERLAP else 0):
            copy_row(levels[row], state.earlier[(seen + t) % OVERLAP, row])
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
    state.counts[0], state.counts[1] = seen + len(logs), min(state.counts[1] + len(logs), OVERLAP)


_follow_levels = kernel(follow_levels.function)


class RunningLevels:
    """`describe_whole` for live audio: a running mean, and a smoothed level with its slowly forgotten extremes."""

    def __init__(self, bands: int) -> None:
        shape = 1 + LEVELS, bands
        self.state = LevelState(np.zeros(shape), np.zeros((OVERLAP, *shape)), np.zeros(2, np.int64))

    def describe(self, logs: Array) -> Array:
        rows = np.empty((len(logs), (1 + LEVELS) * logs.shape[1]), np.float32)
        _follow_levels(np.ascontiguousarray(logs), self.state, rows)
        return rows

    def forget_overlap(self) -> None:
        """Undo the last frames before digital silence. They overlap it, and would hold the low level down for long."""
        levels, earlier, counts = self.state
        if counts[1]:
            counts[:] = counts[0] - counts[1], 0
            levels[:] = earlier[counts[0] % OVERLAP]


class SlopeState(NamedTuple):
    """`past` keeps the groups' last few levels, and `squares` the mean squares of their falls and of their rises."""

    past: Array
    squares: Array
    seen: Array


@helper
def no_slopes() -> SlopeState:
    return SlopeState(np.zeros((_SLOPE_FRAMES, _SLOPE_GROUPS)), np.zeros((2, _SLOPE_GROUPS)), np.zeros(1, np.int64))


@helper
def follow_slopes(logs: Array, state: SlopeState, out: Array) -> None:
    """Fill the last columns of `out`."""
    bands, past, squares, seen = logs.shape[1], state.past, state.squares, state.seen[0]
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
            out[t, group - SLOPES] = 2 * math.sqrt(squares[0, group])
            out[t, group - _SLOPE_GROUPS] = 2 * math.sqrt(squares[1, group])
    state.seen[0] += len(logs)


_follow_slopes = kernel(follow_slopes.function)


class RunningSlopes:
    """How steeply the level has fallen and risen so far, in each of a few groups of bands. A room slows the falls.

    The network sees too few frames to tell a room's tail from a long sound without this.
    """

    def __init__(self) -> None:
        self.state = no_slopes.function()

    def describe(self, logs: Array) -> Array:
        rows = np.empty((len(logs), SLOPES), np.float32)
        _follow_slopes(np.ascontiguousarray(logs), self.state, rows)
        return rows


@helper
def scaled(value: np.floating) -> np.floating:
    """One value of a description, as the network gets it."""
    return np.float32(_SCALE) * min(max(value, np.float32(-_LIMIT)), np.float32(_LIMIT))


@kernel
def _splice_bands(rows: Array, bands: int, first_offset: int, offsets: int, stride: int, out: Array) -> None:
    for number in range(len(out)):
        t = number * stride
        for k in range(offsets + 1):
            source = rows[min(max(t + first_offset + k, 0), len(rows) - 1), :bands] if k < offsets else rows[t, bands:]
            target = out[number, k * bands :]
            for d in range(len(source)):
                target[d] = scaled(source[d])


def network_input(rows: Array, offsets: range, bands: int = 0, stride: int = 1) -> Array:
    """For every `stride`th described frame: the bands at each offset, with edge frames repeated, and then the rest."""
    bands = bands or rows.shape[1] // (1 + LEVELS)
    out = np.empty((math.ceil(len(rows) / stride), rows.shape[1] + bands * (len(offsets) - 1)), np.float32)
    _splice_bands(np.ascontiguousarray(rows, np.float32), bands, offsets[0], len(offsets), stride, out)
    return out
