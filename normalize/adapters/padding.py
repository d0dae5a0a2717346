"""Telling padding from audio in Lhotse's features, which come without the lengths of their cuts."""

from __future__ import annotations

import math

import numpy as np

from normalize.support.arrays import Array

# Lhotse's LOG_EPSILON. It lies below the floor of its filter banks, so no audio gives a whole frame of it.
LHOTSE_PADDING = math.log(1e-10)
# That floor, which is Kaldi's too: what digital silence gives in each band.
_SILENT_BAND = math.log(np.finfo(np.float32).eps)
# Two equal frames can be audio: Lhotse repeats a cut's last frame to make up for rounding.
_FEWEST_REPEATS = 3


def _is_filled_with(frames: Array, value: float) -> Array:
    return np.abs(frames - value).max(axis=1) < 1e-4


def is_flat(frames: Array) -> Array:
    """Whether each frame has one value in all its columns, as padding has. A single column cannot tell."""
    return (frames == frames[:, :1]).all(axis=1) & (frames.shape[1] > 1)


def is_lhotse_padding(frames: Array) -> Array:
    """Lhotse pads by adding up the energies of tracks, so its padding can be the log of a few times 1e-10."""
    summed = is_flat(frames) & (frames[:, 0] > LHOTSE_PADDING) & (frames[:, 0] < LHOTSE_PADDING + math.log(10))
    return summed | _is_filled_with(frames, LHOTSE_PADDING)


def _run_numbers(frames: Array) -> Array:
    """A number for each frame, which it shares with the neighbours that equal it to within rounding."""
    changes = np.abs(np.diff(frames, axis=0, prepend=frames[:1])).max(axis=1)
    return np.cumsum(~(changes <= 1e-6 * np.abs(frames).max(axis=1)))


def _other_padding(frames: Array, supervised: Array | None) -> Array:
    """Padding with a value of the user's, and the features of audio that was padded with zeros."""
    runs, flat = _run_numbers(frames), is_flat(frames)
    constant = flat & ~_is_filled_with(frames, _SILENT_BAND)
    if supervised is None:
        return constant & np.isin(runs, runs[[0, -1]])
    # Whole runs are judged, because rounding can put the end of a supervision one frame into the padding.
    padding = (flat | (np.bincount(runs)[runs] >= _FEWEST_REPEATS)) & np.isin(runs, runs[~supervised])
    # The frame beside the features of zeros lies mostly on those zeros, and is far quieter than any of the cut's.
    zeros = np.pad(padding & ~constant, 1)
    return padding | ((zeros[:-2] | zeros[2:]) & ~supervised)


def find_utterances(frames: Array, supervised: Array | None) -> list[Array]:
    """The frame numbers of each utterance in one row of a batch. `supervised` marks the frames of its supervisions.

    There are several where padding lies between supervisions, as it does after `CutConcatenate`.
    """
    is_audio = ~is_lhotse_padding(frames)
    if is_audio.any():
        with np.errstate(invalid="ignore"):  # The chain reports what is not finite.
            other = _other_padding(frames[is_audio], None if supervised is None else supervised[is_audio])
        is_audio[np.flatnonzero(is_audio)[other]] = False
    audio = np.flatnonzero(is_audio)
    if supervised is None:
        return [audio]
    stretches = np.cumsum(~is_audio & ~supervised)[audio]
    # A stretch without a supervision is no cut of its own: a dropout has parted it from its neighbour.
    cuts = np.unique(stretches[supervised[audio]])
    return np.split(audio, np.searchsorted(stretches, cuts[1:]))
