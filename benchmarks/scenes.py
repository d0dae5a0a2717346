"""What a microphone that stays on hears: the clean development utterances of a recipe run, with sound between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from normalize.evaluation.scores import read_origins
from normalize.frontend import mixing
from normalize.kaldi.text import read_table
from normalize.support.arrays import Array

RATE = 8000
PAUSE_SECONDS = 10
_SPEECH_RMS = 1000  # As the corpora of the recipe have it.
_MAINS_HZ = 50
_OTHER_SPEAKERS_DB = 10


class Turn(NamedTuple):
    """An utterance, and the sound of the pause before it. A shorter pause is the end of that sound."""

    key: str
    noise: str
    pause: Array
    speech: Array


class Recording(NamedTuple):
    """A clean utterance, and the name of the noise that the corpus adds to it."""

    key: str
    samples: Array
    noise: str


def _under_speech(sound: Array, decibels: float) -> Array:
    return sound * _SPEECH_RMS / mixing.rms(sound) / mixing.from_db(decibels)


def _read(path: str) -> Array:
    return soundfile.read(path, dtype="int16")[0].astype(float)


def _read_music(paths: Sequence[Path]) -> Array:
    pieces = []
    for path in paths:
        channels, rate = soundfile.read(path, always_2d=True)
        pieces.append(mixing.resample(channels[:, 0], rate, RATE))
    return mixing.band_limit(np.concatenate(pieces), RATE, 250, 3500)


class Scenes:
    """Each scene is a method that turns a recording into a `Turn`. Levels are in dB under the speech."""

    def __init__(self, exp: Path, music: Sequence[Path]) -> None:
        origins = read_origins(str(exp / "data/dev/utt2cond"))
        paths = read_table(str(exp / "data/dev/wav.scp"))
        self.recordings: list[Recording] = []
        noise_pieces: dict[str, list[Array]] = {}
        for key, origin in origins.items():
            if origin.condition.snr == "clean":
                clean = _read(paths[key])
                self.recordings.append(Recording(key, clean, origin.condition.noise))
                # The corpus has the same utterance in noise, so the difference is that noise.
                noise = _read(paths[key.replace("_clean-", "_0-")]) - clean
                noise_pieces.setdefault(origin.condition.noise, []).append(noise / mixing.rms(noise))
        self._noises = {name: np.concatenate(pieces) for name, pieces in noise_pieces.items()}
        self._music = _read_music(music)
        self._rng = np.random.default_rng(0)

    def _stretch(self, sound: Array, count: int) -> Array:
        start = self._rng.integers(len(sound))
        return sound.take(np.arange(start, start + count), mode="wrap")

    def _length(self, recording: Recording) -> int:
        return PAUSE_SECONDS * RATE + len(recording.samples)

    def _over(self, recording: Recording, background: Array, decibels: float) -> Turn:
        """The background goes on through the pause and under the speech."""
        pause, rest = np.split(_under_speech(background, decibels), [PAUSE_SECONDS * RATE])
        return Turn(recording.key, recording.noise, pause, recording.samples + rest)

    def hiss(self, recording: Recording) -> Turn:
        return self._over(recording, self._rng.standard_normal(self._length(recording)), 30)

    def hum(self, recording: Recording) -> Turn:
        phases = 2 * np.pi * _MAINS_HZ * np.arange(self._length(recording)) / RATE
        buzz = sum(np.sin(harmonic * phases) / harmonic for harmonic in range(1, 12))
        return self._over(recording, buzz + 0.05 * self._rng.standard_normal(len(phases)), 10)

    def noise(self, recording: Recording) -> Turn:
        return self._over(recording, self._stretch(self._noises[recording.noise], self._length(recording)), 10)

    def music(self, recording: Recording) -> Turn:
        return self._over(recording, self._stretch(self._music, self._length(recording)), 15)

    def hold_music(self, recording: Recording) -> Turn:
        turn = self.hiss(recording)
        music = _under_speech(self._stretch(self._music, len(turn.pause)), 3)
        return turn._replace(pause=turn.pause + music)

    def mute(self, recording: Recording) -> Turn:
        turn = self.noise(recording)
        return turn._replace(pause=np.zeros_like(turn.pause))

    def new_noise(self, recording: Recording) -> Turn:
        turn = self.noise(recording)
        return turn._replace(pause=self.hiss(recording).pause)

    def new_speaker(self, recording: Recording) -> Turn:
        """Each utterance has its own distance and microphone. The caller also mixes the speakers."""
        filtered = np.convolve(recording.samples, [1, self._rng.uniform(-0.7, 0.7)], mode="same")
        voice = _under_speech(filtered, self._rng.uniform(-_OTHER_SPEAKERS_DB, _OTHER_SPEAKERS_DB))
        noise = self._stretch(self._noises[recording.noise], self._length(recording))
        return self._over(recording._replace(samples=voice), noise, 20)

    def __iter__(self) -> Iterator[tuple[str, list[Turn]]]:
        """Each scene's description, and its turns in the order in which they are heard."""
        scenes: dict[str, Callable[[Recording], Turn]] = {
            "hiss, 30 dB": self.hiss,
            "hum, 10 dB": self.hum,
            "recorded noises, 10 dB": self.noise,
            "music, 15 dB": self.music,
            "hiss, and music at 3 dB in the pauses": self.hold_music,
            "noises, and the pauses muted": self.mute,
            "noises that start with the speech": self.new_noise,
        }
        for description, scene in scenes.items():
            yield description, [scene(recording) for recording in self.recordings]
        order = self._rng.permutation(len(self.recordings))
        yield "a new speaker in each turn", [self.new_speaker(self.recordings[number]) for number in order]
