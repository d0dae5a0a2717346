"""The benchmark's input: features and audio that move like speech, by default as many as Aurora-2's test set."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter

import normalize
from normalize.methods.spectral import lifter_weights
from normalize.support.arrays import Array

UTTERANCES = 70_070
MEAN_FRAMES = 167
_POOL_FRAMES = 400_000


def speech_like(kind: str) -> Array:
    """Log mel energies with syllables and pauses, or the 13 cepstra of those with C0 or the log energy first."""
    rng = np.random.default_rng(0)

    def slow(columns: int, memory: float) -> Array:
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((_POOL_FRAMES, columns)), axis=0)

    speech = 1 / (1 + np.exp(-4 * slow(1, 0.96)))
    banks = 9 + 8 * speech + (0.4 + speech) * lfilter([0.6], [1, -0.7], slow(23, 0.85), axis=1)
    if kind == "fbank":
        return banks.astype(np.float32)
    cepstra = normalize.build("dct")(banks)
    if kind == "mfcc_c0":
        return (cepstra * lifter_weights(13, 22)).astype(np.float32)
    cepstra *= 5
    cepstra[:, 0] = np.log(np.exp(banks).sum(axis=1))
    return cepstra


def _pieces(count: int) -> Iterator[tuple[str, slice]]:
    """Each utterance's key, and its frames of the pool."""
    rng = np.random.default_rng(1)
    lengths = 50 + np.round(rng.gamma(2.5, (MEAN_FRAMES - 50) / 2.5, count)).astype(int)
    for number, (start, length) in enumerate(zip(rng.integers(0, _POOL_FRAMES - 5000, count), lengths, strict=True)):
        yield f"spk{number // 700:04d}-utt{number:07d}", slice(start, start + length)


def noise_like(banks: Array, rng: np.random.Generator) -> Array:
    """Samples at 16 kHz that have the loudness of these frames."""
    gains = np.repeat(np.exp(banks.mean(axis=1) / 2 - 1), 160)
    return (gains * rng.standard_normal(len(gains))).clip(-32768, 32767).astype(np.int16)


def _write_audio(scp: Path, count: int) -> None:
    rng, banks, lines = np.random.default_rng(2), speech_like("fbank"), []
    scp.with_suffix("").mkdir(exist_ok=True)
    for key, frames in _pieces(count):
        path = scp.with_suffix("") / f"{key}.wav"
        soundfile.write(path, noise_like(banks[frames], rng), 16000)
        lines.append(f"{key} {path}\n")
    scp.write_text("".join(lines))


def make(folder: Path, kind: str, count: int) -> Path:
    """The scp, written unless it is there already.

    The kinds are `float` and `compressed` MFCC, `mfcc_c0`, `fbank`, `audio`, and `long` MFCC of `count` hours each.
    """
    scp = folder / f"{kind}{count}.scp"
    if scp.exists():
        return scp
    if kind == "audio":
        _write_audio(scp, count)
        return scp
    pool, table = speech_like(kind), f"ark,scp:{scp.with_suffix('.ark')},{scp}"
    if kind == "long":
        normalize.write_matrices(table, {"long": np.resize(pool, (count * 360_000, pool.shape[1]))})
    else:
        utterances = ((key, pool[frames]) for key, frames in _pieces(count))
        normalize.write_matrices(table, utterances, compress=kind == "compressed")
    return scp


def make_directory(folder: Path, count: int) -> Path:
    """A data directory with transcripts. Its utterances are short and share their matrices, to spare the disk."""
    directory = folder / f"data{count}"
    if not (directory / "feats.scp").exists():
        directory.mkdir(exist_ok=True)
        locations = [line.split()[1] for line in make(folder, "float", 1000).read_text().splitlines()]
        keys = [key for key, _ in _pieces(count)]
        (directory / "utt2spk").write_text("".join(f"{key} {key.split('-')[0]}\n" for key in keys))
        (directory / "text").write_text("".join(f"{key} {'SOME WORDS ' * 5}SAID\n" for key in keys))
        lines = (f"{key} {location}[0:19]\n" for key, location in zip(keys, itertools.cycle(locations)))
        (directory / "feats.scp").write_text("".join(lines))
    return directory
