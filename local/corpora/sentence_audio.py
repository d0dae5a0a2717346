"""Putting sentences into noise and rooms."""

from __future__ import annotations

import functools

import numpy as np

from corpora import recordings
from corpora.digit_strings import seeded, stretch_of
from normalize.frontend import mixing
from normalize.frontend.decoding import FULL_SCALE
from normalize.frontend.rooms import Room
from normalize.support.arrays import Array
from normalize.support.atomic import write_file
from normalize.support.freshness import Json

RATE = 16000
_NOISE_BAND = (60, 7600)  # Rumble that no recogniser hears must not count towards the SNR.
_ACTIVE_DB = 30


@functools.cache
def _noise(path: str) -> Array:
    return mixing.band_limit(recordings.read_mono(path, RATE), RATE, *_NOISE_BAND)


def run_task(task: Json) -> Json:
    """Write each of `copies`. Each names its `speech` and `file`, and perhaps a `room`, and a `noise` with `snrs`."""
    read_room = functools.cache(Room.read)
    for copy in task["copies"]:
        samples = recordings.read_mono(copy["speech"], RATE)
        if copy["room"]:
            samples = read_room(copy["room"]).reverberate(samples, RATE)
        if copy["noise"]:
            rng = seeded(copy["key"])
            noise = stretch_of(_noise(copy["noise"]), task["part"], len(samples), rng)
            active = mixing.active_samples(samples - samples.mean(), RATE, _ACTIVE_DB)
            samples = mixing.add_noise(samples, noise, active, rng.uniform(*copy["snrs"]))
        unclipped = samples * min(1, FULL_SCALE / np.abs(samples).max())
        write_file(copy["file"], mixing.wav_bytes(unclipped, RATE))
    return {"files": [copy["file"] for copy in task["copies"]]}
