"""Putting speech into a room, given the room's measured impulse response."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from normalize.frontend import mixing
from normalize.frontend.decoding import decode_audio
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.errors import ERRORS, NormalizeError, cause

# Far from the speaker a reflection can be louder than the direct sound, so that is not looked for at the peak.
_DIRECT_SOUND_DB = 20
_LEAD_SECONDS = 0.001  # Kept before the direct sound, which rises over some samples.
_WIDEST_SPEECH_RATE = 16000  # A response at this rate or more keeps all that matters of speech at any rate.


class Room:
    """An impulse response at any rate and scale, as samples or samples x channels. `name` is for messages.

    Of several channels the first that is not silent is used, since their sum would be no microphone's response.
    """

    def __init__(self, samples: Array, rate: int, name: str = "the room") -> None:
        channels = np.atleast_2d(np.asarray(samples, float).T)
        if not np.isfinite(channels).all():
            raise NormalizeError(f"{name}: the room response holds NaN or infinity")
        if not channels.any():
            raise NormalizeError(f"{name}: the room response is empty or silent")
        self.name, self._rate = name, rate
        self._samples = next(channel for channel in channels if channel.any())
        self._by_rate: dict[int, Array] = {}

    @classmethod
    def read(cls, path: str) -> Room:
        """From an audio file."""
        try:
            samples, rate = decode_audio(Path(path).read_bytes())
        except OSError as error:
            raise NormalizeError(f"{path}: {cause(error)}") from None
        except ERRORS as error:
            raise NormalizeError(f"{path}: {error}") from None
        return cls(samples, rate, path)

    def response(self, rate: int) -> Array:
        """At this rate, from just before the direct sound, so that the speech is not delayed and alignments hold."""
        if rate not in self._by_rate:
            if self._rate < min(rate, _WIDEST_SPEECH_RATE):
                console.warn(f"{self.name} is at {self._rate} Hz, so it removes all speech above {self._rate // 2} Hz")
            sizes = np.abs(self._samples)
            direct = int(np.argmax(sizes >= sizes.max() * mixing.from_db(-_DIRECT_SOUND_DB)))
            lead = math.ceil(_LEAD_SECONDS * self._rate)
            cut = np.pad(self._samples, lead)[direct:]  # The zeros leave the resampler room at both ends.
            self._by_rate[rate] = mixing.resample(cut, self._rate, rate)
        return self._by_rate[rate]

    def reverberate(self, speech: Array, rate: int) -> Array:
        """The speech as heard in the room, with its own length, level and DC offset. It may have several channels."""
        from scipy.signal import fftconvolve

        speech = np.asarray(speech, float)
        if len(speech) == 0:
            return speech
        # An offset is no sound. Through the room it would come out as a thump, and count towards the level.
        offset = speech.mean(axis=0)
        sound = speech - offset
        response = self.response(rate)[: len(speech)]
        heard = fftconvolve(sound, response[:, None] if speech.ndim == 2 else response, axes=0)[: len(speech)]
        level = mixing.rms(heard)
        return offset + heard * (mixing.rms(sound) / level if level else 0.0)
