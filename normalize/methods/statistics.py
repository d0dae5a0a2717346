"""What fitting accumulates. Both kinds have a fixed size, and merge to one result however the data was split."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Protocol

import numpy as np

from normalize.methods.batch import Array
from normalize.methods.jit import helper, kernel

HISTOGRAM_BINS = 1 << 16


class Statistics(Protocol):
    def arrays(self) -> dict[str, Array]:
        """The whole state, for saving."""

    def merge(self, arrays: Mapping[str, Array]) -> None:
        """Add the state of another accumulator of the same shape."""


@helper
def _two_product(a: float, b: float) -> tuple[float, float]:
    """Dekker's product: the rounded result and its rounding error."""
    spread_a, spread_b = a * 134217729.0, b * 134217729.0
    a_high, b_high = spread_a - (spread_a - a), spread_b - (spread_b - b)
    a_low, b_low = a - a_high, b - b_high
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


@helper
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """Knuth's sum: the rounded result and its rounding error."""
    result = a + b
    b_kept = result - a
    return result, (a - (result - b_kept)) + (b - b_kept)


@kernel
def _add_products(high: Array, low: Array, a: Array, b: Array, c: Array) -> None:
    for u in range(a.shape[0]):
        for k in range(a.shape[1]):
            partial, partial_error = _two_product(a[u, k], b[u, k])
            term, term_error = _two_product(partial, c[u, k])
            rounded, sum_error = _two_sum(high[k], term)
            high[k], low[k] = _two_sum(rounded, low[k] + (sum_error + (term_error + partial_error * c[u, k])))


class ExactSums:
    """Rows of sums over utterances, kept to 32 digits.

    That makes the order of the utterances irrelevant to the 16 digits of a model, and lets a variance be taken
    as a difference of raw moments even where the mean dwarfs the spread.
    """

    def __init__(self, rows: int, dim: int) -> None:
        self._high, self._low = np.zeros((2, rows, dim))

    def add(self, row: int, a: Array, b: Array | float = 1.0, c: Array | float = 1.0) -> None:
        """Add a * b * c, summed over the first axis."""
        factors = np.empty((3, len(a), self._high.shape[1]))
        factors[0], factors[1], factors[2] = a, b, c
        _add_products(self._high[row], self._low[row], *factors)

    def totals(self) -> Array:
        """The sums as fractions, so that what is derived from them is rounded only once."""
        exact = np.vectorize(Fraction, otypes=[object])
        return exact(self._high) + exact(self._low)

    def arrays(self) -> dict[str, Array]:
        return {"high": self._high, "low": self._low}

    def merge(self, arrays: Mapping[str, Array]) -> None:
        for row in range(len(self._high)):
            self.add(row, np.stack([arrays["high"][row], arrays["low"][row]]))


def central_moment(weight: Array, first: Array, second: Array) -> Array:
    """A variance from exact raw sums. What is only rounding noise of those sums becomes zero."""
    mean_square = second / weight
    variance = (mean_square - (first / weight) ** 2).astype(float)
    return np.where(variance > 1e-27 * mean_square.astype(float), variance, 0.0)


@kernel
def _count(frames: Array, inverse_widths: Array, first_bins: Array, counts: Array) -> None:
    for d in range(frames.shape[1]):
        for t in range(frames.shape[0]):
            counts[d, math.floor(frames[t, d] * inverse_widths[d]) - first_bins[d]] += 1


class Histogram:
    """Per column, counts in bins whose width is a power of two, doubled whenever the values no longer fit.

    The final bins depend only on the lowest and highest value, so any split of the data gives the same counts.
    A bin is at most 1/32767 of the column's range wide.
    """

    def __init__(self, dim: int) -> None:
        self._counts = np.zeros((dim, HISTOGRAM_BINS), np.int64)
        self._lowest, self._highest = np.full(dim, np.inf), np.full(dim, -np.inf)

    @staticmethod
    def _grid(lowest: float, highest: float) -> tuple[int, int]:
        """The exponent of the bin width, and the number of the first bin."""
        span = max((highest - lowest) / (HISTOGRAM_BINS - 2), max(-lowest, highest) * 2.0**-52, 1e-200)
        exponent = math.frexp(span)[1]
        return exponent, math.floor(math.ldexp(lowest, -exponent))

    def _add_counts(self, column: int, counts: Array, grid: tuple[int, int]) -> None:
        exponent, first = self._grid(self._lowest[column], self._highest[column])
        used = np.flatnonzero(counts)
        np.add.at(self._counts[column], ((used + grid[1]) >> min(exponent - grid[0], 62)) - first, counts[used])

    def _widen(self, lowest: Array, highest: Array) -> None:
        for column in np.flatnonzero((lowest < self._lowest) | (highest > self._highest)).tolist():
            before = self._lowest[column], self._highest[column]
            self._lowest[column] = min(before[0], lowest[column])
            self._highest[column] = max(before[1], highest[column])
            if np.isfinite(before[0]):
                counts = self._counts[column].copy()
                self._counts[column] = 0
                self._add_counts(column, counts, self._grid(*before))

    def add(self, frames: Array) -> None:
        self._widen(frames.min(axis=0).astype(float), frames.max(axis=0).astype(float))
        exponents, first_bins = zip(*map(self._grid, self._lowest, self._highest), strict=True)
        _count(frames, np.ldexp(1.0, -np.array(exponents)), np.array(first_bins), self._counts)

    def bin_widths(self) -> Array:
        """Per column, how far a quantile may be from the exact one."""
        exponents = [self._grid(*ends)[0] for ends in zip(self._lowest, self._highest, strict=True)]
        return np.minimum(np.ldexp(1.0, exponents), self._highest - self._lowest)

    def quantiles(self, probabilities: Array) -> Array:
        """Quantiles by columns. The value of rank r stands at (r - 0.5) / N, and is known to within its bin."""
        result = np.empty((len(probabilities), len(self._counts)))
        for column, counts in enumerate(self._counts):
            lowest, highest = self._lowest[column], self._highest[column]
            exponent, first = self._grid(lowest, highest)
            reached = np.cumsum(counts)
            position = np.clip(probabilities * reached[-1] - 0.5, 0, reached[-1] - 1)
            ranks = np.stack([np.floor(position), np.ceil(position)])
            bins = np.searchsorted(reached, ranks, side="right")
            within = 1 - (reached[bins] - ranks - 0.5) / counts[bins]
            below, above = np.clip(np.ldexp(first + bins + within, exponent), lowest, highest)
            result[:, column] = below + (position - ranks[0]) * (above - below)
        return np.maximum.accumulate(result)

    def arrays(self) -> dict[str, Array]:
        return {"counts": self._counts, "lowest": self._lowest, "highest": self._highest}

    def merge(self, arrays: Mapping[str, Array]) -> None:
        lowest, highest = arrays["lowest"], arrays["highest"]
        self._widen(lowest, highest)
        for column, counts in enumerate(arrays["counts"]):
            if counts.any():
                self._add_counts(column, counts, self._grid(lowest[column], highest[column]))
