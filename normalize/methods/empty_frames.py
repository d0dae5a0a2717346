"""Finding the frames that hold nothing: digital silence, with or without dither, and constant padding.

Such frames lie far below any real background, so a level that counted them would take all noise for speech.
"""

from __future__ import annotations

import math

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.numerics.vector_math import total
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


@kernel
def _inspect(frames: Array, previous: Array, constant: Array, white: Array, loudness: Array) -> None:
    """`constant` is 1 for a frame with one value throughout, and 2 for one that has the shape of the frame before."""
    for t in range(len(frames)):
        frame, before = frames[t], frames[t - 1] if t else previous
        flat, repeats = True, len(before) > 0
        for d in range(1, len(frame)):
            flat = flat and abs(frame[d] - frame[0]) < _FLAT_RANGE
            repeats = repeats and abs((frame[d] - before[d]) - (frame[0] - before[0])) < _REPEATED_RANGE
            if not (flat or repeats):
                break
        constant[t] = 2 if repeats else flat
        low, second = _quarter_mean(frame, 0), _quarter_mean(frame, 1)
        third, high = _quarter_mean(frame, 2), _quarter_mean(frame, 3)
        rise = high - low
        white[t] = (
            _DITHER_RISE[0] < rise < _DITHER_RISE[1]
            and abs(high - second - _DITHER_SHAPE[0] * rise) < _DITHER_TOLERANCE
            and abs(high - third - _DITHER_SHAPE[1] * rise) < _DITHER_TOLERANCE
        )
        loudness[t] = (low + second + third + high) / 4 + math.log(len(frame))


def _inspected(frames: Array, previous: Array) -> tuple[Array, Array, Array]:
    found = np.empty(len(frames), np.int8), np.empty(len(frames), bool), np.empty(len(frames))
    _inspect(frames, previous, *found)
    return found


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
    constant, white, loudness = _inspected(batch.frames, batch.frames[0, :0])
    firsts = batch.bounds[:-1]
    for first in firsts[constant[firsts] == 2]:  # It repeats the end of another utterance.
        constant[first] = _inspected(batch.frames[first : first + 1], batch.frames[0, :0])[0][0]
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
def _follow(constant: Array, white: Array, loudness: Array, state: Array, empty: Array) -> None:
    """`state` has what is known of the samples' scale, the frames since an empty one, and the last few backgrounds."""
    scale, since, floors = state[0], state[1], state[2:]
    for t in range(len(empty)):
        level = loudness[t]
        faint = loudness[t] < _LOUDEST_DITHER - UNIT_SCALE_OFFSET
        if scale != _UNIT and loudness[t] < _LOUDEST_DITHER:
            faint = faint or scale == _SIXTEEN_BIT or loudness[t] > _FAINTEST_DITHER
        # The oldest background is from before any frame that overlaps this one.
        is_dither = white[t] and faint and (since <= OVERLAP or floors[0] - level > _DITHER_GAP)
        since = 0 if constant[t] or is_dither else since + 1
        empty[t] = since <= OVERLAP
        newest = floors[0] if empty[t] else min(level, floors[-1] + _DITHER_GAP / _FLOOR_MEMORY)
        for older in range(len(floors) - 1):
            floors[older] = newest if empty[t] else floors[older + 1]
        floors[-1] = newest
        if not empty[t] and loudness[t] > _ONLY_16_BIT_ABOVE:
            scale = _SIXTEEN_BIT
        elif not empty[t] and scale == _UNKNOWN and loudness[t] < _ONLY_UNIT_SCALE_BELOW:
            scale = _UNIT
    state[0], state[1] = scale, since


class LiveEmptyFinder:
    """`find_empty` from the past alone. It cannot tell whether the frames after a gap overlap it, so it takes them too.

    `unit_scale` says that samples are expected between -1 and 1, where loud noise has the level of 16-bit dither.
    """

    def __init__(self, log_mel: bool, unit_scale: bool) -> None:
        self._log_mel = log_mel
        self._state = np.array([_UNIT if unit_scale else _UNKNOWN, OVERLAP, *[np.inf] * (OVERLAP + 1)])
        self._previous: Array | None = None

    def find(self, frames: Array) -> Array:
        empty = np.zeros(len(frames), bool)
        if len(frames) and frames.shape[1] >= _FEWEST_COLUMNS:
            frames = np.ascontiguousarray(frames)
            constant, white, loudness = _inspected(frames, frames[0, :0] if self._previous is None else self._previous)
            white &= self._log_mel
            _follow(constant, white, loudness, self._state, empty)
            self._previous = frames[-1].copy()
        return empty


def quiet_frames(levels: Array) -> Array:
    """The places of an utterance's silence: the quarter of its frames whose neighbourhood is quietest."""
    padded = np.pad(levels, _QUIET_REACH, mode="edge")
    peaks = np.lib.stride_tricks.sliding_window_view(padded, 2 * _QUIET_REACH + 1).max(axis=1)
    return np.sort(np.argsort(peaks, kind="stable")[: math.ceil(_QUIET_SHARE * len(levels))])
