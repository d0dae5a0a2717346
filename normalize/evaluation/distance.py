"""How far noise moves the features: d = mean over frames of |noisy - clean| / |clean|, eq. 11 of the CSN paper."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from normalize.evaluation.scores import Origin
from normalize.frontend.mixing import CLEAN
from normalize.support.arrays import Array

Reader = Callable[[list[str]], Iterable[tuple[str, Array]]]


def distance_sums(origins: Mapping[str, Origin], read: Reader) -> dict[str, tuple[float, int]]:
    """For each SNR, the sum of the ratio and the number of frames. `read` gives the matrices of some keys.

    Only utterances whose source also appears clean, with as many frames, can count. Those in a room cannot, since
    no clean speech stands beside them.
    """
    origins = {key: origin for key, origin in origins.items() if not origin.room}

    def source(key: str) -> tuple[str, str, str]:
        return origins[key].condition.set, origins[key].condition.noise, origins[key].source

    clean_keys = [key for key, origin in origins.items() if origin.condition.snr == CLEAN]
    sources = set(map(source, clean_keys))
    noisy_keys = [key for key, origin in origins.items() if origin.condition.snr != CLEAN and source(key) in sources]
    clean = {source(key): matrix for key, matrix in read(clean_keys if noisy_keys else [])}
    totals: dict[str, float] = {}
    frames: Counter[str] = Counter()
    for key, noisy in read(noisy_keys):
        twin, snr = clean.get(source(key)), origins[key].condition.snr
        if twin is not None and twin.shape == noisy.shape:
            sizes = np.linalg.norm(twin, axis=1)
            ratios = np.linalg.norm(noisy - twin, axis=1)[sizes > 0] / sizes[sizes > 0]
            totals[snr] = totals.get(snr, 0.0) + float(ratios.sum(dtype=float))
            frames[snr] += len(ratios)
    return {snr: (total, frames[snr]) for snr, total in totals.items() if frames[snr]}
