"""Making strings of words out of single takes, and putting them in a room, a channel and noise."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from corpora import recordings
from normalize.frontend import mixing
from normalize.support.arrays import Array

RATE = 8000
_BAND = (250, 3500)
_SPEECH_RMS, _SPEECH_SPREAD_DB = 1000, 3
_GAP_MS, _END_MS = (0, 60), (175, 350)
_FLOOR_DB, _FLOOR_SHAPE_DB, _FLOOR_DRIFT_DB = (30, 45), 6, 2
_GROUP_TAKES = 10
_LENGTH_CHANCES = (0.21, 0.19, 0.14, 0.13, 0.11, 0.11, 0.11)  # Of 1 to 7 words; about half end up with one or two.
_STRETCHES = ("train", "dev", "test")


class String(NamedTuple):
    name: str
    speaker: str
    group: str
    takes: list[str]


class Speech(NamedTuple):
    samples: Array
    active: Array


def seeded(*names: object) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(str(name).encode()) for name in names])


def arrange(takes: Sequence[str], speaker: str, arrangement: str) -> Iterator[String]:
    """Use each of a speaker's takes once.

    The takes are first dealt into groups of ten that are the same in every arrangement, and no string mixes groups.
    So two groups never share a recording, which is what the bootstrap needs.
    """
    dealt = [takes[index] for index in seeded("groups", speaker, len(takes)).permutation(len(takes))]
    rng, number = seeded(arrangement, speaker), 0
    for first in range(0, len(dealt), _GROUP_TAKES):
        group = dealt[first : first + _GROUP_TAKES]
        rng.shuffle(group)
        while group:
            length = 1 + rng.choice(len(_LENGTH_CHANCES), p=_LENGTH_CHANCES)
            number += 1
            yield String(f"{number:03d}", speaker, f"{speaker}_{first // _GROUP_TAKES}", group[:length])
            group = group[length:]


def _read(path: str) -> Array:
    return mixing.band_limit(recordings.read_mono(path, RATE), RATE, *_BAND)


@functools.cache
def _take(path: str, trim_db: float) -> Array:
    return mixing.trim(_read(path), RATE, trim_db)


@functools.cache
def _noise(path: str) -> Array:
    return _read(path)


def speak(string: String, rng: np.random.Generator, trim_db: float = 35) -> Speech:
    """The string over a room floor. A plain white floor would give a silence model so narrow that any noise is
    taken for words, and insertions would swamp the comparison."""

    def pause(milliseconds: tuple[int, int]) -> Array:
        return np.zeros(round(rng.uniform(*milliseconds) * RATE / 1000))

    pieces = [pause(_END_MS)]
    for number, take in enumerate(string.takes, 1):
        pieces += [_take(take, trim_db), pause(_END_MS if number == len(string.takes) else _GAP_MS)]
    samples = np.concatenate(pieces)
    active = np.concatenate([np.full(len(piece), index % 2 == 1) for index, piece in enumerate(pieces)])
    level = _SPEECH_RMS * mixing.from_db(rng.normal(0, _SPEECH_SPREAD_DB))
    samples *= level / mixing.rms(samples[active])
    floor = mixing.shaped_noise(rng, len(samples), rng.normal(0, _FLOOR_SHAPE_DB, 8))
    floor *= level / mixing.rms(floor) / mixing.from_db(rng.uniform(*_FLOOR_DB))
    return Speech(samples + floor * mixing.drift(rng, len(samples), RATE // 4, _FLOOR_DRIFT_DB), active)


def stretch_of(noise: Array, part: str, count: int, rng: np.random.Generator) -> Array:
    """Samples from the third of the recording that belongs to this part, repeated if that is too short."""
    stretch = np.array_split(noise, len(_STRETCHES))[_STRETCHES.index(part)]
    start = rng.integers(len(stretch) - count + 1 if len(stretch) > 2 * count else len(stretch))
    return stretch.take(np.arange(start, start + count), mode="wrap")


def noise_for(speech: Speech, path: str, part: str, rng: np.random.Generator) -> Array:
    return stretch_of(_noise(path), part, len(speech.samples), rng)


def second_channel(samples: Array) -> Array:
    """A telephone handset's response, as in Aurora-2's set C: a narrower band that rises towards the top."""
    filtered = mixing.band_limit(np.convolve(samples, [1.0, -0.7])[:-1], RATE, 300, 3400)
    return filtered * (mixing.rms(samples) / max(mixing.rms(filtered), 1e-9))
