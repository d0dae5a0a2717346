"""Where each value stands among its utterance's or its window's: by rank, or between quantiles."""

from __future__ import annotations

import numpy as np

from normalize.methods.batch import longest
from normalize.methods.windows import centred_window
from normalize.support.arrays import Array
from normalize.support.jit import helper, kernel

# Up to this many frames, comparing every pair with SIMD is faster than sorting.
_COUNTING_LIMIT = 1000
_LANES = 16


@helper
def _count_ranks(values: Array, window: int, ranks: Array) -> None:
    """ranks = values below + values not above, in each frame's window. That is 2 * mean rank - 1."""
    length = len(values)
    before, after = window // 2, window - 1 - window // 2
    ranks[:] = 0
    # Each value votes on all the frames whose window holds it, which is a loop without a reduction.
    for voter in range(length):
        value = values[voter]
        first = 0 if voter < window else voter - after
        end = length if voter >= length - window else voter + before + 1
        others, votes = values[first:end], ranks[first:end]
        for i in range(len(others)):
            votes[i] += np.int32(value < others[i]) + np.int32(value <= others[i])


@helper
def _count_all_ranks(values: Array, length: int, ranks: Array) -> None:
    """The same for a whole utterance. The arrays are longer than it, so that the loop has no slow remainder."""
    for i in range(len(ranks)):
        ranks[i] = 0
    values[length : length + 4] = np.inf
    for voter in range(0, length, 4):
        a, b, c, d = values[voter], values[voter + 1], values[voter + 2], values[voter + 3]
        for i in range(len(ranks)):
            value = values[i]
            ranks[i] += np.int32((a < value) + (b < value) + (c < value) + (d < value))
            ranks[i] += np.int32((a <= value) + (b <= value) + (c <= value) + (d <= value))


@helper
def _sort_ranks(values: Array, ranks: Array) -> None:
    """The same in T log T."""
    order = np.argsort(values, kind="mergesort")
    first = 0
    while first < len(values):
        end = first + 1
        while end < len(values) and values[order[end]] == values[order[first]]:
            end += 1
        for i in range(first, end):
            ranks[order[i]] = first + end
        first = end


@kernel
def look_up_ranks(frames: Array, bounds: Array, window: int, table: Array, table_starts: Array, out: Array) -> None:
    """Look each rank up in the utterance's part of `table`, which has one column or one for each."""
    most = longest(bounds)
    all_values, all_ranks = np.zeros(most + 2 * _LANES, frames.dtype), np.empty(most + _LANES, np.int32)
    for u in range(len(bounds) - 1):
        x, y = frames[bounds[u] : bounds[u + 1]], out[bounds[u] : bounds[u + 1]]
        values, ranks = all_values[: len(x)], all_ranks[: len(x)]
        for d in range(frames.shape[1]):
            for t in range(len(x)):
                values[t] = x[t, d]
            if window < len(x):
                _count_ranks(values, window, ranks)
            elif len(x) <= _COUNTING_LIMIT:
                _count_all_ranks(all_values, len(x), all_ranks[: len(x) + -len(x) % _LANES])
            else:
                _sort_ranks(values, ranks)
            reference = table[table_starts[u] :, d % table.shape[1]]
            for t in range(len(x)):
                y[t, d] = reference[ranks[t] - 1]


@helper
def _hazen_quantiles(ordered: Array, knots: Array) -> None:
    for i in range(len(knots)):
        position = min(max((i + 0.5) * len(ordered) / len(knots) - 0.5, 0.0), len(ordered) - 1.0)
        below = int(position)
        above = min(below + 1, len(ordered) - 1)
        knots[i] = ordered[below] + (position - below) * (ordered[above] - ordered[below])


@helper
def _interpolated_probability(knots: Array, value: float) -> float:
    below, not_above = np.searchsorted(knots, value), np.searchsorted(knots, value, side="right")
    if not_above > below:
        return (below + not_above) / (2 * len(knots))
    if below == 0 or below == len(knots):
        return (0.5 if below == 0 else len(knots) - 0.5) / len(knots)
    return (below - 0.5 + (value - knots[below - 1]) / (knots[below] - knots[below - 1])) / len(knots)


@helper
def _replace_in_order(ordered: Array, leaving: float, entering: float) -> None:
    i = np.searchsorted(ordered, leaving)
    while i > 0 and ordered[i - 1] > entering:
        ordered[i] = ordered[i - 1]
        i -= 1
    while i < len(ordered) - 1 and ordered[i + 1] < entering:
        ordered[i] = ordered[i + 1]
        i += 1
    ordered[i] = entering


@kernel
def quantile_probabilities(frames: Array, bounds: Array, window: int, quantiles: int, out: Array) -> None:
    knots = np.empty(quantiles)
    for u in range(len(bounds) - 1):
        for d in range(frames.shape[1]):
            values = frames[bounds[u] : bounds[u + 1], d].astype(np.float64)
            ordered = values[np.argsort(values[:window], kind="mergesort")]
            _hazen_quantiles(ordered, knots)
            for t in range(len(values)):
                start, end = centred_window(t, len(values), window)
                if start > centred_window(t - 1, len(values), window)[0]:
                    _replace_in_order(ordered, values[start - 1], values[end - 1])
                    _hazen_quantiles(ordered, knots)
                out[bounds[u] + t, d] = _interpolated_probability(knots, values[t])
