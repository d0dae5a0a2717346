"""Telling what kind of features an utterance holds, for methods that need one kind."""

from __future__ import annotations

import math

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.moments import utterance_moments
from normalize.methods.vector_math import total
from normalize.support.arrays import Array
from normalize.support.jit import kernel

_NEAR_ZERO = 0.5
_HIGHEST_LOG = 32  # Of the energy in a frame of 16-bit audio, with room to spare.


@kernel
def _count_cepstral(frames: Array, bounds: Array, means: Array, scatters: Array) -> int:
    """How many utterances have the marks of cepstra. Neighbouring filter banks rise and fall together."""
    dim = frames.shape[1]
    found = 0
    for u in range(len(bounds) - 1):
        length, inner = bounds[u + 1] - bounds[u], total(means[u, 1:-1]) / max(dim - 2, 1)
        if length < 10 or dim < 5 or max(means[u, 0], means[u, -1]) < 5 + max(inner, 0.0):
            continue
        negatives, correlation = 0, 0.0
        for d in range(1, dim - 2):
            covariance = 0.0
            for t in range(bounds[u], bounds[u + 1]):
                negatives += frames[t, d] < 0
                covariance += (frames[t, d] - means[u, d]) * (frames[t, d + 1] - means[u, d + 1])
            correlation += covariance / math.sqrt(max(scatters[u, d] * scatters[u, d + 1], 1e-300))
        found += negatives > 0.2 * length * (dim - 3) and correlation < 0.5 * (dim - 3)
    return found


def count_cepstral(batch: Batch) -> int:
    return _count_cepstral(batch.frames, batch.bounds, *utterance_moments(batch))


def warn_unless_log_mel(method: str, batch: Batch) -> None:
    """Count the utterances that are cepstra, normalized already, or no logarithms."""
    means, scatters = utterance_moments(batch)
    remedy = f"{method} needs log mel filter banks as they come from --type fbank, unless it is given check=false"
    # No spectrum has every band's mean near 0, but any normalization leaves just that.
    normalized = (np.sqrt((means**2).mean(axis=1)) < _NEAR_ZERO) & scatters.any(axis=1)
    counts = {
        "looks like cepstra; for those use robust_mfcc, or idct": _count_cepstral(
            batch.frames, batch.bounds, means, scatters
        ),
        "looks already normalized, with every mean near 0": int(normalized.sum()),
        "is too large for natural logarithms": int((means.mean(axis=1) > _HIGHEST_LOG).sum()),
    }
    for finding, count in counts.items():
        batch.warn_of_input(f"{method}: the input {finding}. {remedy}", count)


def count_energy_first(batch: Batch) -> int:
    """The utterances whose column 0 is where a log energy or log mel band of 16-bit audio is, far below its C0."""
    first = batch.frames[:, 0]
    peaks, means = (
        np.maximum.reduceat(first, batch.bounds[:-1]),
        np.add.reduceat(first, batch.bounds[:-1]) / batch.lengths,
    )
    return int(((means > 3) & (peaks < _HIGHEST_LOG)).sum())
