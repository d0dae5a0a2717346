"""Left-to-right HMMs with diagonal Gaussian mixtures: one for silence, and one for each word."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from normalize.methods.numerics import mixture
from normalize.methods.numerics.float32_math import ZERO, exp32, log32
from normalize.support.arrays import Array
from normalize.support.atomic import write_file
from normalize.support.compiling.jit import vector_kernel

SILENCE = 0  # Word w of the vocabulary is unit w + 1.
SILENCE_STATES = 3
_FIELDS = ("weights", "means", "variances", "stay")


@vector_kernel
def _mix(scores: Array, sizes: Array, out: Array) -> None:
    """From Gaussians x frames to frames x states. Each state has as many of the rows in turn as `sizes` says."""
    best, total, first = np.empty(len(out), np.float32), np.empty(len(out), np.float32), 0
    for state in range(len(sizes)):
        best[:], total[:] = -np.inf, ZERO
        for row in range(first, first + sizes[state]):
            for t in range(len(out)):
                best[t] = max(best[t], scores[row, t])
        for row in range(first, first + sizes[state]):
            for t in range(len(out)):
                total[t] += exp32(scores[row, t] - best[t])
        for t in range(len(out)):
            best[t] += log32(total[t])
        for t in range(len(out)):
            out[t, state] = best[t]
        first += sizes[state]


def _log_likelihoods(units: Sequence[Unit], terms: Array) -> Array:
    """Frames x the states of these units. All their Gaussians are scored by one matrix product."""
    rows = np.concatenate([unit._rows.reshape(-1, terms.shape[1]) for unit in units])
    sizes = np.repeat([unit.weights.shape[1] for unit in units], [unit.states for unit in units])
    out = np.empty((len(terms), len(sizes)), np.float32)
    _mix(rows @ terms.T, sizes, out)
    return out


@dataclass
class Unit:
    """`weights` is states x Gaussians, `means` and `variances` add the dimension, `stay` is each self-loop."""

    weights: Array
    means: Array
    variances: Array
    stay: Array

    def __post_init__(self) -> None:
        precisions = 1 / self.variances
        constants = np.log(self.weights) - 0.5 * (np.log(2 * np.pi * self.variances) + self.means**2 * precisions).sum(
            2
        )
        rows = np.concatenate([self.means * precisions, -0.5 * precisions, constants[:, :, None]], axis=2)
        self._rows = rows.astype(np.float32)

    @property
    def states(self) -> int:
        return len(self.stay)

    def gaussian_scores(self, state: int, terms: Array) -> Array:
        """Gaussians x frames: the log of weight times density."""
        return self._rows[state] @ terms.T

    def log_likelihoods(self, terms: Array) -> Array:
        """States x frames."""
        return _log_likelihoods([self], terms).T


@dataclass
class Recognizer:
    """Frames are standardized by `mean` and `scale`, which keeps float32 accurate whatever their units."""

    words: list[str]
    units: list[Unit]
    mean: Array
    scale: Array

    def terms(self, frames: Array) -> Array:
        """Of the standardized frames."""
        standard = np.clip((frames - self.mean) * self.scale, -1e4, 1e4)
        return mixture.terms(standard).astype(np.float32, copy=False)

    def log_likelihoods(self, terms: Array, units: Sequence[int]) -> Array:
        """Frames x the states of these units, in this order."""
        return _log_likelihoods([self.units[unit] for unit in units], terms)

    def save(self, path: str) -> None:
        arrays: dict[str, Any] = {"words": np.array(self.words), "mean": self.mean, "scale": self.scale}
        arrays |= {f"{name}{index}": getattr(unit, name) for index, unit in enumerate(self.units) for name in _FIELDS}
        content = io.BytesIO()
        np.savez(content, **arrays)
        write_file(path, content.getvalue())

    @classmethod
    def load(cls, path: str) -> Recognizer:
        with np.load(path) as arrays:
            words = arrays["words"].tolist()
            units = [Unit(*(arrays[f"{name}{index}"] for name in _FIELDS)) for index in range(len(words) + 1)]
            return cls(words, units, arrays["mean"], arrays["scale"])
