"""Intervals for differences in error, from a paired bootstrap over groups of recordings.

The same speech recurs at every SNR and under several noises, so utterances are not independent. Whole groups are
drawn instead, with all their conditions, and both systems get the same draw. Where a recogniser was trained with
several seeds, each draw also moves its error by as much as the mean of so few seeds is uncertain.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from normalize.evaluation.scores import Scores, weighted_error
from normalize.support.arrays import Array

REPLICATES = 2000
FEWEST_GROUPS = 5
_MOST_GROUPS = 1000  # More are merged at random, which leaves the intervals as they are and bounds the memory.


class Interval(NamedTuple):
    """A value with its 95 % interval, which is NaN if there were too few groups to draw from."""

    value: float
    low: float
    high: float

    @property
    def significant(self) -> bool:
        return self.low > 0 or self.high < 0

    def verdict(self, above: str, below: str, tie: str = "tie") -> str:
        """The word for an interval that lies above zero, below it, or across it."""
        return tie if not self.significant else above if self.value > 0 else below

    def __str__(self) -> str:
        if np.isnan(self.low):
            return "-" if np.isnan(self.value) else f"{self.value:+.1f}"
        return f"{self.value:+.1f} [{self.low:+.1f}, {self.high:+.1f}]"


@functools.lru_cache(maxsize=2)
def _draws(groups: int) -> Array:
    return np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), REPLICATES).astype(np.float32)


def _luck_of_seeds(errors: list[float], side: int) -> Array:
    """For each draw. It is widened to Student's t, for which the two sides of a difference pool their seeds."""
    from scipy.special import ndtri, stdtrit

    widening = stdtrit(2 * (len(errors) - 1), 0.975) / ndtri(0.975)
    draws = np.random.default_rng([1, side]).standard_normal(REPLICATES)
    return widening * np.std(errors, ddof=1) / np.sqrt(len(errors)) * draws


def _replicates(scores: Scores, subset: str, snr: str | None, set: str | None, side: int) -> Array:
    """The error on the real data, followed by that of each draw."""
    table = scores.by_group(subset, _MOST_GROUPS).astype(np.float32)
    words = table[:, :, 0]
    weights = scores.weights(snr, set)
    draws = np.vstack([np.ones((1, len(table)), np.float32), _draws(len(table))])
    errors = weighted_error(draws @ table[:, :, 1:].sum(axis=2), draws @ words, weights)

    # A group that has none of the chosen speech says nothing of how that varies.
    if np.count_nonzero(words @ weights) < FEWEST_GROUPS:
        return errors[:1]
    if len(scores.seeds) > 1:
        errors[1:] += _luck_of_seeds([seed.error(snr, set, subset=subset) for seed in scores.seeds], side)
    return errors


def _interval(values: Array) -> Interval:
    drawn = values[1:][np.isfinite(values[1:])]
    low, high = np.percentile(drawn, [2.5, 97.5]).round(9) if len(drawn) else (np.nan, np.nan)
    return Interval(float(values[0]), float(low), float(high))


def difference(
    system: Scores, other: Scores, subset: str = "all", snr: str | None = None, set: str | None = None
) -> Interval:
    """The system's error less the other's, in points. Both must be scored on the same utterances."""
    return _interval(_replicates(system, subset, snr, set, 0) - _replicates(other, subset, snr, set, 1))


def improvement(
    system: Scores, other: Scores, subset: str = "all", snr: str | None = None, set: str | None = None
) -> Interval:
    """How many of the other's errors the system avoids, in percent."""
    ours, theirs = _replicates(system, subset, snr, set, 0), _replicates(other, subset, snr, set, 1)
    return _interval(100 * (theirs - ours) / np.where(theirs > 0, theirs, np.nan))
