"""Finding the frames that hold nothing: digital silence, with or without dither, and constant padding.

Such frames lie far below any real background, so a level that counted them would take all noise for speech.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.numerics.vector_math import copy_row, total
from normalize.methods.streaming import KernelStage, Loop, Reach
from normalize.support.arrays import Array
from normalize.support.compiling.jit import helper, kernel

OVERLAP = 2  # Frames on each side of digital silence whose 25 ms windows still cover some of it.
_FEWEST_COLUMNS = 8  # With fewer, real frames would look flat or repeated by chance.
_FLAT_RANGE, _REPEATED_RANGE = 0.1, 1e-3
# A frame beside a gap overlaps it if its level is this far under that of a frame clear of it.
_EDGE_DIP, _EDGE_DIP_IN_CEPSTRA = 1.0, 3.0
_QUIET_REACH, _QUIET_SHARE = 3, 0.25

# Dither is white noise of about one step of 16-bit audio. Pre-emphasis and the widening mel filters make it rise from
# the lowest quarter of the bands to the highest. The middle two lie these shares of that rise under the highest.
_DITHER_RISE, _DITHER_SHAPE, _DITHER_TOLERANCE = (3.5, 11.0), (0.55, 0.23), 1.3
# A frame's loudness is its mean plus ln(bands), which hardly depends on the number of bands.
_LOUDEST_DITHER, _FAINTEST_DITHER = 9.3, 2.7  # Kaldi's --dither=1 at 16 kHz has 8.9, and 0.1 at 8 kHz has 3.3.
UNIT_SCALE_OFFSET = 2 * math.log(32768)  # Log power is this much lower where samples are scaled to +-1.
_ONLY_16_BIT_ABOVE, _ONLY_UNIT_SCALE_BELOW = 10.5, 0.5
_UNKNOWN, _SIXTEEN_BIT, _UNIT = 0, 1, 2
# A very quiet room looks like dither too. It counts as dither if its level lies a gap under a steady background of the
# other frames, or far under them. The background is steady if two of its low percentiles lie close.
_DITHER_GAP, _FAR_UNDER, _FLOOR_PERCENTILES, _STEADY_RANGE = 1.5, 4.0, (0.05, 0.12), 0.4
_FLOOR_MEMORY = 300


@helper
def _quarter_mean(frame: Array, quarter: int) -> float:
    start, end = len(frame) * quarter // 4, len(frame) * (quarter + 1) // 4
    return total(frame[start:end]) / (end - start)


@helper
def _inspect_frame(frame: Array, before: Array) -> tuple[int, bool, float]:
    """Whether it is constant, whether it is white, and its loudness.

    The first is 1 for a frame with one value throughout, and 2 for one that has the shape of the frame before.
    """
    flat, repeats = True, len(before) > 0
    for d in range(1, len(frame)):
        flat = flat and abs(frame[d] - frame[0]) < _FLAT_RANGE
        repeats = repeats and abs((frame[d] - before[d]) - (frame[0] - before[0])) < _REPEATED_RANGE
        if not (flat or repeats):
            break
    low, second = _quarter_mean(frame, 0), _quarter_mean(frame, 1)
    third, high = _quarter_mean(frame, 2), _quarter_mean(frame, 3)
    rise = high - low
    white = (
        _DITHER_RISE[0] < rise < _DITHER_RISE[1]
        and abs(high - second - _DITHER_SHAPE[0] * rise) < _DITHER_TOLERANCE
        and abs(high - third - _DITHER_SHAPE[1] * rise) < _DITHER_TOLERANCE
    )
    return 2 if repeats else int(flat), white, (low + second + third + high) / 4 + math.log(len(frame))


@kernel
def _inspect(frames: Array, bounds: Array, constant: Array, white: Array, loudness: Array) -> None:
    for u in range(len(bounds) - 1):
        for t in range(bounds[u], bounds[u + 1]):
            before = frames[t - 1] if t > bounds[u] else frames[t, :0]
            constant[t], white[t], loudness[t] = _inspect_frame(frames[t], before)


def levels_of(frames: Array, log_mel: bool) -> Array:
    """Cepstra keep the level in column 0."""
    return frames.mean(axis=1) if log_mel else frames[:, 0].copy()


def _with_edges(empty: Array, levels: Array, dip: float) -> Array:
    """Add the frames that overlap a gap. Padding that was added to the features, and not to the audio, has none."""
    result = empty.copy()
    for flags, level, out in ((empty, levels, result), (empty[::-1], levels[::-1], result[::-1])):
        for first in (np.flatnonzero(flags[:-1] & ~flags[1:]) + 1).tolist():
            clear = min(first + OVERLAP, len(flags) - 1)
            out[first:clear] |= flags[clear] | (level[first:clear] < level[clear] - dip)
    return result


def _dither_under_floor(white: Array, empty: Array, levels: Array) -> Array:
    """`white` if the utterance has a background above those frames, and nothing if they are its background."""
    near = np.convolve(white | empty, np.ones(2 * OVERLAP + 1))[OVERLAP:-OVERLAP] > 0
    if near.all():
        return white
    floor, above = np.quantile(levels[~near], _FLOOR_PERCENTILES, method="lower")
    return white & (floor - np.median(levels[white]) > (_DITHER_GAP if above - floor < _STEADY_RANGE else _FAR_UNDER))


def find_empty(batch: Batch, log_mel: bool) -> Array:
    """Whether each frame holds nothing. Only in log mel power can dither be told from a quiet room."""
    if batch.dim < _FEWEST_COLUMNS:
        return np.zeros(len(batch.frames), bool)
    constant, white, loudness = (np.empty(len(batch.frames), dtype) for dtype in (np.int8, bool, float))
    _inspect(batch.frames, batch.bounds, constant, white, loudness)
    firsts = batch.bounds[:-1]
    empty = constant > 0
    empty[:-1] |= constant[1:] == 2
    if log_mel:
        is_16_bit = np.maximum.reduceat(np.where(empty, -np.inf, loudness), firsts) > _ONLY_16_BIT_ABOVE
        loudest_dither = np.where(is_16_bit, _LOUDEST_DITHER, _LOUDEST_DITHER - UNIT_SCALE_OFFSET)
        white &= ~empty & (loudness < np.repeat(loudest_dither, batch.lengths))
    else:
        white[:] = False
    for number in np.flatnonzero(np.logical_or.reduceat(empty | white, firsts)):
        own = slice(*batch.bounds[number : number + 2])
        levels = levels_of(batch.frames[own], log_mel)
        if white[own].any():
            empty[own] |= _dither_under_floor(white[own], empty[own], levels)
        empty[own] = _with_edges(empty[own], levels, _EDGE_DIP if log_mel else _EDGE_DIP_IN_CEPSTRA)
    return empty


@kernel
def _follow(frames: Array, marks: Array, last: bool, log_mel: bool, previous: Array, state: Array) -> int:
    """Mark the empty frames with 1 and the others with 0. If none is empty, no marks are returned.

    `state` has what is known of the samples' scale, the frames since an empty one, and the last few backgrounds.
    """
    scale, since, floors, count = state[0], state[1], state[2:], 0
    for t in range(len(frames)):
        constant, white, level = _inspect_frame(frames[t], previous)
        copy_row(frames[t], previous)
        faint = level < _LOUDEST_DITHER - UNIT_SCALE_OFFSET
        if scale != _UNIT and level < _LOUDEST_DITHER:
            faint = faint or scale == _SIXTEEN_BIT or level > _FAINTEST_DITHER
        # The oldest background is from before any frame that overlaps this one.
        is_dither = log_mel and white and faint and (since <= OVERLAP or floors[0] - level > _DITHER_GAP)
        since = 0 if constant or is_dither else since + 1
        empty = since <= OVERLAP
        marks[t, 0], count = empty, count + empty
        newest = floors[0] if empty else min(level, floors[-1] + _DITHER_GAP / _FLOOR_MEMORY)
        for older in range(len(floors) - 1):
            floors[older] = newest if empty else floors[older + 1]
        floors[-1] = newest
        if not empty and level > _ONLY_16_BIT_ABOVE:
            scale = _SIXTEEN_BIT
        elif not empty and scale == _UNKNOWN and level < _ONLY_UNIT_SCALE_BELOW:
            scale = _UNIT
    state[0], state[1] = scale, since
    return len(frames) if count else 0


def _start_finding(log_mel: bool, unit_scale: bool, frames: Array) -> Loop:
    state = np.array([_UNIT if unit_scale else _UNKNOWN, OVERLAP, *[np.inf] * (OVERLAP + 1)])
    return Loop(_follow, 1, (log_mel, np.full_like(frames[0], np.nan), state))  # No frame repeats one of NaN.


class LiveEmptyFinder:
    """`find_empty` from the past alone. It cannot tell whether the frames after a gap overlap it, so it takes them too.

    `unit_scale` says that samples are expected between -1 and 1, where loud noise has the level of 16-bit dither.
    """

    def __init__(self, log_mel: bool, unit_scale: bool) -> None:
        self._stage = KernelStage(functools.partial(_start_finding, log_mel, unit_scale), Reach())

    def find(self, frames: Array) -> Array | None:
        """Whether each frame is empty, or None if none is."""
        marks = self._stage.push(frames, False) if frames.shape[1] >= _FEWEST_COLUMNS else None
        return None if marks is None or not len(marks) else marks[:, 0] > 0


def quiet_frames(levels: Array) -> Array:
    """The places of an utterance's silence: the quarter of its frames whose neighbourhood is quietest."""
    padded = np.pad(levels, _QUIET_REACH, mode="edge")
    peaks = np.lib.stride_tricks.sliding_window_view(padded, 2 * _QUIET_REACH + 1).max(axis=1)
    return np.sort(np.argsort(peaks, kind="stable")[: math.ceil(_QUIET_SHARE * len(levels))])
