"""Left-to-right HMMs with diagonal Gaussian mixtures: one for silence, and one for each word."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from normalize.methods.numerics import mixture
from normalize.support.arrays import Array
from normalize.support.atomic import write_file

SILENCE = 0  # Word w of the vocabulary is unit w + 1.
SILENCE_STATES = 3
_FIELDS = ("weights", "means", "variances", "stay")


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
        self._rows = np.ascontiguousarray(rows.transpose(1, 0, 2), np.float32)

    @property
    def states(self) -> int:
        return len(self.stay)

    def gaussian_scores(self, state: int, terms: Array) -> Array:
        """Gaussians x frames: the log of weight times density."""
        return self._rows[:, state] @ terms.T

    def log_likelihoods(self, terms: Array) -> Array:
        """States x frames."""
        scores = (self._rows.reshape(-1, terms.shape[1]) @ terms.T).reshape(-1, self.states, len(terms))
        best = scores.max(axis=0)
        scores -= best
        np.maximum(scores, -80, out=scores)  # Keeps exp clear of denormal numbers, which are slow.
        return best + np.log(np.exp(scores, out=scores).sum(axis=0))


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
        return np.ascontiguousarray(np.concatenate([self.units[unit].log_likelihoods(terms) for unit in units]).T)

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
