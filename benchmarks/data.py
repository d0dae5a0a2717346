"""The benchmark's input: an archive the size of Aurora-2's test set, with features that move like speech."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import normalize
from normalize.support.arrays import Array

UTTERANCES = 70_070
_MEAN_FRAMES = 167
_POOL_FRAMES = 400_000


def _pool(filter_banks: bool) -> Array:
    """Log mel energies with syllables and pauses, or the 13 cepstra of those with the log energy first."""
    rng = np.random.default_rng(0)

    def slow(columns: int, memory: float) -> Array:
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((_POOL_FRAMES, columns)), axis=0)

    speech = 1 / (1 + np.exp(-4 * slow(1, 0.96)))
    banks = 9 + 8 * speech + (0.4 + speech) * lfilter([0.6], [1, -0.7], slow(23, 0.85), axis=1)
    if filter_banks:
        return banks.astype(np.float32)
    cepstra = 5 * normalize.build("dct")(banks)
    cepstra[:, 0] = np.log(np.exp(banks).sum(axis=1))
    return cepstra


def _utterances(count: int, filter_banks: bool) -> Iterator[tuple[str, Array]]:
    rng, pool = np.random.default_rng(1), _pool(filter_banks)
    lengths = 50 + np.round(rng.gamma(2.5, (_MEAN_FRAMES - 50) / 2.5, count)).astype(int)
    for number, (start, length) in enumerate(zip(rng.integers(0, _POOL_FRAMES - 5000, count), lengths, strict=True)):
        yield f"spk{number // 700:04d}-utt{number:07d}", pool[start : start + length]


def make(folder: Path, kind: str, count: int) -> Path:
    """The scp of `float`, `compressed` or `fbank` features, written unless it is there already."""
    scp = folder / f"{kind}{count}.scp"
    if not scp.exists():
        table = f"ark,scp:{scp.with_suffix('.ark')},{scp}"
        normalize.write_matrices(table, _utterances(count, kind == "fbank"), compress=kind == "compressed")
    return scp
