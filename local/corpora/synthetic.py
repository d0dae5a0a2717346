"""A stand-in for the open recordings that needs no network: eSpeak NG voices, and generated noise."""

from __future__ import annotations

import ctypes
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from corpora.digit_strings import RATE, seeded
from corpora.recordings import DIGITS
from normalize.frontend import mixing
from normalize.support.arrays import Array
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.extras import require
from normalize.support.freshness import Json

# Voices that sound like people, and the takes that put each into its part of the corpus.
_PARTS = (
    ("m1 f2 Andy Annie david Michael", range(5)),
    ("m2 f3 Alex linda john Hugo", range(5, 10)),
    (
        "m3 m4 m5 m6 m7 m8 f1 f4 f5 adam Alicia Andrea antonio aunty belinda benjamin boris Denis Diogo ed edward Gene "
        "gustave Henrique iven Jacky Lee Marco Mario max michel miguel Mike pablo paul pedro quincy rob steph zac",
        range(10, 16),
    ),
)
_CROWD = ("Storm", "travis", "victor", "shelby", "anika", "norbert", "robert", "sandro")
_CHATTER = (
    "could we have the bill please",
    "the train was late again this morning",
    "I thought it might rain all day",
    "she said they would come by later",
    "that is not what I ordered",
    "how was your holiday by the sea",
)
_NOISE_SECONDS = 45
_SYNCHRONOUS, _NO_EXIT_ON_ERROR, _SPEED, _PITCH = 2, 0x8000, 1, 3


class Synthesizer:
    """`scratch` gets a link to the engine's data, because the engine cuts long paths short."""

    def __init__(self, scratch: str) -> None:
        loader, data = require("espeakng_loader"), os.path.join(scratch, "espeak-ng-data")
        os.symlink(loader.get_data_path(), data)
        self._engine = ctypes.CDLL(loader.get_library_path())
        self._rate = self._engine.espeak_Initialize(_SYNCHRONOUS, 0, os.fsencode(scratch), _NO_EXIT_ON_ERROR)
        if self._rate <= 0:
            raise NormalizeError("the speech synthesizer of espeakng-loader does not start")
        if hasattr(self._engine, "espeak_ng_SetRandSeed"):
            self._engine.espeak_ng_SetRandSeed(ctypes.c_long(1))
        self._pieces: list[Array] = []
        callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)
        self._callback = callback(self._receive)
        self._engine.espeak_SetSynthCallback(self._callback)

    def _receive(self, samples: Any, count: int, events: object) -> int:
        if count > 0:
            self._pieces.append(np.ctypeslib.as_array(samples, (count,)).astype(float))
        return 0

    def say(self, text: str, voice: str, rng: np.random.Generator) -> Array:
        """With a speed, pitch and closing tone of its own."""
        if self._engine.espeak_SetVoiceByName(f"en-us+{voice}".encode()):
            raise NormalizeError(f"espeakng-loader lacks the voice {voice}")
        self._engine.espeak_SetParameter(_SPEED, int(rng.integers(140, 220)), 0)
        self._engine.espeak_SetParameter(_PITCH, int(rng.integers(30, 70)), 0)
        self._pieces = []
        words = (text + str(rng.choice([".", ",", "?"]))).encode()
        self._engine.espeak_Synth(words, ctypes.c_size_t(len(words) + 1), 0, 1, 0, 0, None, None)
        return 0.5 * mixing.resample(np.concatenate(self._pieces), self._rate, RATE)


def _noises(synthesizer: Synthesizer) -> Iterator[tuple[str, Array]]:
    rng, count = seeded("noise"), _NOISE_SECONDS * RATE
    seconds = np.arange(count) / RATE

    def unit(samples: Array) -> Array:
        return samples / mixing.rms(samples)

    def hiss(*gains_db: float) -> Array:
        return unit(mixing.shaped_noise(rng, count, np.array(gains_db)))

    def crowd(voices: tuple[str, ...]) -> Array:
        talks = ([synthesizer.say(str(rng.choice(_CHATTER)), voice, rng) for _ in range(30)] for voice in voices)
        return unit(np.sum([np.resize(unit(np.concatenate(talk)), count) for talk in talks], axis=0))

    def knocks(per_second: float, ring_hz: float, decay_seconds: float) -> Array:
        onsets = (rng.random(count) < per_second / RATE) * rng.standard_normal(count)
        time = seconds[: round(5 * decay_seconds * RATE)]
        return unit(np.convolve(onsets, np.exp(-time / decay_seconds) * np.cos(2 * np.pi * ring_hz * time))[:count])

    def hum(hertz: float) -> Array:
        return unit(
            np.sum([np.sin(2 * np.pi * hertz * n * seconds + rng.uniform(0, 6)) / n for n in range(1, 16)], axis=0)
        )

    def beat(hertz: float) -> Array:
        return 1 + 0.6 * np.sin(2 * np.pi * hertz * seconds)

    yield "babble", crowd(_CROWD)
    yield "car", hiss(0, -18, -28, -35, -40) + 0.5 * hum(47)
    yield "train", hiss(0, -8, -14, -20, -24) * beat(2.3) + 0.3 * knocks(3, 400, 0.02)
    yield "rain", hiss(-4, -2, 0, 0, -1) + 0.5 * knocks(40, 2500, 0.002)
    yield "restaurant", crowd(_CROWD[::2]) + 0.3 * knocks(1.5, 2800, 0.04) + 0.3 * hiss(0, -6, -12, -15)
    yield "street", hiss(0, -7, -13, -18, -22) * mixing.drift(rng, count, RATE, 4)
    yield "railway", hiss(0, -4, -12, -10, -20) * mixing.drift(rng, count, 2 * RATE, 2) + 0.4 * hum(100)
    yield "boat", hiss(0, -10, -12, -16, -20) * beat(0.4) + 0.4 * knocks(2, 700, 0.03)


def run_task(task: Json) -> Json:
    """Fill a folder that is laid out like the download."""
    files = []

    def write(samples: Array, *names: str) -> None:
        files.append(os.path.join(task["folder"], *names))
        write_file(files[-1], mixing.wav_bytes(samples, RATE))

    with tempfile.TemporaryDirectory() as scratch:
        synthesizer = Synthesizer(scratch)
        for voice, take in ((voice, take) for voices, takes in _PARTS for voice in voices.split() for take in takes):
            for digit, word in enumerate(DIGITS):
                samples = synthesizer.say(word, voice, seeded(voice, take, digit))
                write(samples, "fsdd", "recordings", f"{digit}_{voice}_{take}.wav")
        for name, samples in _noises(synthesizer):
            write(1500 * samples, "noise", f"{name}.wav")
    return {"files": files}
