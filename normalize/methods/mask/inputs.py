"""What the network of `mask` is told of each frame. No gain or fixed channel changes any of it.

A frame's description is its bands, then three levels of each band, all less the band's mean, and for rooms the slopes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from normalize.methods.empty_frames import OVERLAP
from normalize.methods.numerics.vector_math import copy_row
from normalize.support.arrays import Array
from normalize.support.compiling.jit import helper, kernel

LEVELS = 3  # Each band's low, middle and high level. In live audio the middle one is the band smoothed over time.
_PERCENTILES = np.array([0.1, 0.5, 0.95])
_SCALE = 0.6
_LIMIT = 25.0
_MEMORY_FRAMES = 300
_SMOOTHING = 0.3  # The share of the newest frame in a band's smoothed level.
# A frame sounds like speech if its smoothed level is so far above the low one, on average over the bands, ...
_CLEAR_RISE = 3.0  # About 13 dB.
_CLEAR_HEIGHT = 0.6  # ... or so much of the way from the low one to the high.
_FRAMES_BEFORE_A_PAUSE = 50
_SEEN, _UNDOABLE, _SINCE_SPEECH = range(3)  # Places in `LevelState.counts`.
_SLOPE_GROUPS = 8  # Of neighbouring bands.
_SLOPE_FRAMES = 5  # A slope is the change over so many frames.
_SLOPE_MEMORY_FRAMES = 1000
SLOPES = 2 * _SLOPE_GROUPS


@helper
def summarize(ordered: Array, means: Array, levels: Array) -> None:
    """Fill `means` (bands) and `levels` (LEVELS times bands) from `ordered` (frames x bands, each band sorted)."""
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
    bands = logs.shape[1]
    means = np.empty(bands)
    levels = np.empty(LEVELS * bands)
    _summarize(np.sort(logs[own], axis=0), means, levels)
    rows = np.empty((len(logs), bands + len(levels)), np.float32)
    rows[:, :bands] = logs - means
    rows[:, bands:] = levels
    return rows


class LevelState(NamedTuple):
    """The running levels of live audio."""

    levels: Array  # 4 x bands: the mean, the smoothed level, and its slowly forgotten lowest and highest.
    earlier: Array  # OVERLAP x 4 x bands: the levels before each of the last frames, at its number modulo OVERLAP.
    counts: Array  # The frames seen, how many of those can be undone, and with `pauses` those since the last speech.

    @classmethod
    def empty(cls, bands: int, pauses: bool = False) -> LevelState:
        levels = np.zeros((1 + LEVELS, bands))
        earlier = np.zeros((OVERLAP, 1 + LEVELS, bands))
        return cls(levels, earlier, np.zeros(3 if pauses else 2, np.int64))

    def forget_overlap(self) -> None:
        """Undo the last frames before digital silence. They overlap it, and would hold the low level down for long."""
        seen = self.counts[_SEEN]
        undoable = self.counts[_UNDOABLE]
        if undoable:
            self.levels[:] = self.earlier[(seen - undoable) % OVERLAP]
            self.counts[_SEEN] = seen - undoable
            self.counts[_UNDOABLE] = 0


@helper
def _sounds_like_speech(smooth: Array, low: Array, high: Array) -> bool:
    rise = 0.0
    whole_range = 0.0
    for d in range(len(smooth)):
        rise += smooth[d] - low[d]
        whole_range += high[d] - low[d]
    return rise >= min(_CLEAR_RISE * len(smooth), _CLEAR_HEIGHT * whole_range)


@helper
def follow_levels(logs: Array, state: LevelState, out: Array) -> None:
    """Describe `logs` (frames x bands) in the first 4 times bands columns of `out`."""
    bands = logs.shape[1]
    counts = state.counts
    seen = counts[_SEEN]
    mean = state.levels[0]
    smooth = state.levels[1]
    low = state.levels[2]
    high = state.levels[3]
    for t in range(len(logs)):
        if t >= len(logs) - OVERLAP:
            for row in range(len(state.levels)):
                copy_row(state.levels[row], state.earlier[(seen + t) % OVERLAP, row])

        # In a pause, the mean and the high level stay those of the speech. Or the noise would come to look like it.
        in_pause = False
        if len(counts) > _SINCE_SPEECH:
            counts[_SINCE_SPEECH] = 0 if _sounds_like_speech(smooth, low, high) else counts[_SINCE_SPEECH] + 1
            in_pause = counts[_SINCE_SPEECH] >= _FRAMES_BEFORE_A_PAUSE

        # Until the memory is full, the mean is that of all the frames so far.
        share = 1 / min(seen + t + 1, _MEMORY_FRAMES)
        for d in range(bands):
            if seen + t == 0:
                mean[d] = smooth[d] = low[d] = high[d] = logs[t, d]
            smooth[d] += max(share, _SMOOTHING) * (logs[t, d] - smooth[d])
            low[d] = min(smooth[d], low[d] + (smooth[d] - low[d]) / _MEMORY_FRAMES)
            if not in_pause:
                mean[d] += share * (logs[t, d] - mean[d])
                high[d] += (smooth[d] - high[d]) / _MEMORY_FRAMES
            high[d] = max(smooth[d], high[d])
            out[t, d] = logs[t, d] - mean[d]
            out[t, bands + d] = low[d] - mean[d]
            out[t, 2 * bands + d] = smooth[d] - mean[d]
            out[t, 3 * bands + d] = high[d] - mean[d]
    counts[_SEEN] = seen + len(logs)
    counts[_UNDOABLE] = min(counts[_UNDOABLE] + len(logs), OVERLAP)


_follow_levels = kernel(follow_levels.function)


def describe_live(logs: Array) -> Array:
    """`describe_whole` for live audio, in which each frame is described by the past alone."""
    bands = logs.shape[1]
    rows = np.empty((len(logs), (1 + LEVELS) * bands), np.float32)
    _follow_levels(np.ascontiguousarray(logs), LevelState.empty(bands), rows)
    return rows


class SlopeState(NamedTuple):
    """How steeply the level has fallen and risen so far, in each of a few groups of bands. A room slows the falls.

    The network sees too few frames to tell a room's tail from a long sound without this.
    """

    past: Array  # Frames x groups: the last few levels, each at its frame's number modulo the frames.
    squares: Array  # 2 x groups: the mean squares of the falls, and of the rises.
    seen: Array  # One number: the frames so far.


@helper
def no_slopes() -> SlopeState:
    past = np.zeros((_SLOPE_FRAMES, _SLOPE_GROUPS))
    squares = np.zeros((2, _SLOPE_GROUPS))
    return SlopeState(past, squares, np.zeros(1, np.int64))


@helper
def follow_slopes(logs: Array, state: SlopeState, out: Array) -> None:
    """Describe `logs` (frames x bands) in the last SLOPES columns of `out`."""
    bands = logs.shape[1]
    past = state.past
    squares = state.squares
    seen = state.seen[0]
    for t in range(len(logs)):
        share = 1 / min(seen + t + 1, _SLOPE_MEMORY_FRAMES)
        slot = (seen + t) % _SLOPE_FRAMES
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


def describe_slopes(logs: Array) -> Array:
    """Frames x SLOPES: for each frame, the slopes of those so far."""
    rows = np.empty((len(logs), SLOPES), np.float32)
    _follow_slopes(np.ascontiguousarray(logs), no_slopes.function(), rows)
    return rows


@helper
def scaled(value: np.floating) -> np.floating:
    """One value of a description, as the network gets it."""
    return np.float32(_SCALE) * min(max(value, np.float32(-_LIMIT)), np.float32(_LIMIT))


@kernel
def _splice_bands(rows: Array, bands: int, first_offset: int, offsets: int, stride: int, out: Array) -> None:
    """`rows` is frames x described columns, and `out` has a row for every `stride`th of them."""
    for number in range(len(out)):
        t = number * stride
        for k in range(offsets):
            neighbour = rows[min(max(t + first_offset + k, 0), len(rows) - 1)]
            target = out[number, k * bands :]
            for d in range(bands):
                target[d] = scaled(neighbour[d])
        rest = rows[t, bands:]
        target = out[number, offsets * bands :]
        for d in range(len(rest)):
            target[d] = scaled(rest[d])


def network_input(rows: Array, offsets: range, bands: int = 0, stride: int = 1) -> Array:
    """For every `stride`th described frame: the bands at each offset, with edge frames repeated, and then the rest."""
    bands = bands or rows.shape[1] // (1 + LEVELS)
    steps = math.ceil(len(rows) / stride)
    columns = rows.shape[1] + bands * (len(offsets) - 1)
    out = np.empty((steps, columns), np.float32)
    _splice_bands(np.ascontiguousarray(rows, np.float32), bands, offsets[0], len(offsets), stride, out)
    return out
