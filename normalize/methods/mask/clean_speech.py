"""Choosing the training speech that the mask takes as clean."""

import numpy as np

from normalize.support.arrays import Array

# Clean speech has a contrast of about 9, or 39 dB, and under one piece in a hundred has less than 6.
_NOISY_MEDIAN = 7.0
_NOISY_LOWEST_TENTH = 6.0  # This finds corrupted copies that were added to clean speech.
_CLEANEST_SHARE = 0.3


def _contrast(logs: Array) -> float:
    """How far a band's peaks stand above its valleys, on average. Noise fills the valleys."""
    low, high = np.quantile(logs, [0.1, 0.95], axis=0, method="lower")
    return float(np.mean(high - low))


def _is_noisy(contrasts: Array) -> bool:
    lowest_tenth, median = np.quantile(contrasts, [0.1, 0.5])
    return bool(median < _NOISY_MEDIAN or lowest_tenth < _NOISY_LOWEST_TENTH)


def cleanest_if_noisy(pieces: list[Array], fewest_frames: int) -> list[Array]:
    """All the pieces if nearly all are clean, and otherwise the cleanest share of them, with at least `fewest_frames`.

    A mask that is shown noisy speech as its target would learn to leave noise in.
    """
    contrasts = np.array([_contrast(piece) for piece in pieces])
    if not pieces or not _is_noisy(contrasts):
        return pieces
    order = np.argsort(-contrasts, kind="stable")
    frames = np.cumsum([len(pieces[number]) for number in order])
    wanted = max(_CLEANEST_SHARE * frames[-1], fewest_frames)
    count = np.searchsorted(frames, wanted) + 1
    return [pieces[number] for number in sorted(order[:count])]
