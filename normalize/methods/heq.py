"""Histogram equalization."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Array, Batch, longest
from normalize.methods.cmvn import Cmvn
from normalize.methods.errors import MethodError
from normalize.methods.jit import helper, kernel
from normalize.methods.options import option, window_option
from normalize.methods.statistics import Histogram
from normalize.methods.streaming import Reach
from normalize.methods.windows import centred_reach, centred_window

_TRAINING_QUANTILES = 1000
_TRAINING_PROBABILITIES = (np.arange(_TRAINING_QUANTILES) + 0.5) / _TRAINING_QUANTILES
_DEFAULT_ORDER = 7
_MAX_FITTED_COLUMNS = 1024  # Each takes half a megabyte while fitting.
# Up to this many frames, comparing every pair with SIMD is faster than sorting.
_COUNTING_LIMIT = 1000
_LANES = 16
_LONGEST_KEPT_TABLE = 1500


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
def _equalize(frames: Array, bounds: Array, window: int, table: Array, table_starts: Array, out: Array) -> None:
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
def _quantile_probabilities(frames: Array, bounds: Array, window: int, quantiles: int, out: Array) -> None:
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


def _rank_probabilities(length: int) -> Array:
    """p for the mean ranks 1, 1.5, ... `length`."""
    return np.arange(1, 2 * length) / (2 * length)


@functools.cache
def _gaussian_table(length: int) -> Array:
    """From the standard library, since importing scipy takes longer than all the tables of short utterances."""
    lower = list(map(NormalDist().inv_cdf, _rank_probabilities(length)[: length - 1].tolist()))
    return np.concatenate([lower, [0.0], np.negative(lower[::-1])])


@dataclass(kw_only=True, eq=False)
class Heq(Method):
    """Histogram equalization: y = the reference distribution's quantile at p = (rank - 0.5) / T.

    Ties share their mean rank. With a Gaussian reference and a window, this is feature warping.
    With prior=N, p becomes (T p + N Phi(cmvn(x))) / (T + N), which steadies it in short utterances.
    De la Torre, Segura, Benitez, Peinado and Rubio, "Non-linear transformations of the feature space for robust
    speech recognition", eq. 5.
    """

    name = "heq"
    reference: str = option(
        "gaussian",
        "the standard normal, 1000 training quantiles, or a polynomial fitted to those",
        choices=("gaussian", "train", "polynomial"),
    )
    order: int = option(_DEFAULT_ORDER, "order of the polynomial reference", low=1, high=30)
    quantiles: int | None = option(None, "take p from this many quantiles; unset, ranks", kind=int, low=2, high=10_000)
    window: int | None = window_option()
    prior: float = option(0.0, "frames' worth of belief that the utterance is Gaussian; ours", low=0, high=10**6)

    def check_options(self) -> None:
        if self.order != _DEFAULT_ORDER and self.reference != "polynomial":
            raise MethodError("order goes with reference=polynomial")
        if self.prior and self.window:
            raise MethodError("prior goes with whole utterances; leave out prior or window")

    def transform(self, batch: Batch) -> Array:
        if not (self.quantiles or self.prior):
            return self._by_rank(batch, self._table)
        precise = batch.with_frames(batch.frames.astype(float))
        if self.quantiles:
            probabilities = np.empty_like(precise.frames)
            window = self.window or len(batch.frames)
            _quantile_probabilities(precise.frames, batch.bounds, window, self.quantiles, probabilities)
        else:
            probabilities = self._by_rank(precise, lambda length: _rank_probabilities(length)[:, None])
        if self.prior:
            from scipy.special import ndtr

            share = np.repeat(self.prior / (self.prior + batch.lengths), batch.lengths)[:, None]
            pull = Cmvn().transform(precise)
            ndtr(pull, out=pull)  # In place, as each of these arrays is a gigabyte for a recording of ten hours.
            pull -= probabilities
            pull *= share
            probabilities += pull
            del pull
        del precise
        return self._reference_at(probabilities).astype(batch.frames.dtype)

    def _by_rank(self, batch: Batch, table_for: Callable[[int], Array]) -> Array:
        """T frames have only 2T - 1 possible mean ranks, so what each one becomes is worked out once per length."""
        window = self.window or len(batch.frames)
        sizes = np.minimum(batch.lengths, window).tolist()
        tables = {size: table_for(size) for size in set(sizes)}
        start_of = dict(zip(tables, itertools.accumulate(map(len, tables.values()), initial=0), strict=False))
        table = np.ascontiguousarray(np.concatenate(list(tables.values())))
        out = np.empty_like(batch.frames)
        _equalize(batch.frames, batch.bounds, window, table, np.array([start_of[size] for size in sizes]), out)
        return out

    def _table(self, length: int) -> Array:
        if self.reference == "gaussian" and length <= _LONGEST_KEPT_TABLE:
            return _gaussian_table(length)[:, None]
        return self._reference_at(_rank_probabilities(length)[:, None])

    def _reference_at(self, probabilities: Array) -> Array:
        """The reference's quantiles. `probabilities` has one column, or one for each feature column."""
        if self.reference == "gaussian":
            from scipy.special import ndtri

            return ndtri(probabilities)
        if self.reference == "polynomial":
            return np.polynomial.legendre.legval(2 * probabilities - 1, self.learned["legendre"], tensor=False)
        columns = [
            np.interp(probabilities[:, d % probabilities.shape[1]], _TRAINING_PROBABILITIES, quantiles)
            for d, quantiles in enumerate(self.learned["quantiles"].T)
        ]
        return np.stack(columns, axis=1)

    def reach(self) -> Reach | None:
        return centred_reach(self.window) if self.window else None

    @property
    def learns(self) -> bool:
        return self.reference != "gaussian"

    def new_statistics(self, dim: int) -> Histogram:
        if dim > _MAX_FITTED_COLUMNS:
            raise MethodError(f"heq fits a reference for at most {_MAX_FITTED_COLUMNS} columns, not {dim}")
        return Histogram(dim)

    def accumulate(self, statistics: Histogram, batch: Batch) -> None:
        statistics.add(batch.frames)

    def learn(self, statistics: Histogram) -> list[str]:
        quantiles = statistics.quantiles(_TRAINING_PROBABILITIES)
        if self.reference == "train":
            self.learned = {"quantiles": quantiles}
        else:
            # Legendre's basis gives the same polynomial as powers of p, without their ill conditioning.
            centred = 2 * _TRAINING_PROBABILITIES - 1
            self.learned = {"legendre": np.polynomial.legendre.legfit(centred, quantiles, self.order)}
        return [
            f"heq: outliers stretch column {column} of those chosen so far that its training quantiles are coarse"
            for column in np.flatnonzero(statistics.bin_widths() > 0.01 * np.ptp(quantiles, axis=0))
        ]

    def learned_shapes(self, dim: int) -> dict[str, tuple[int, ...]]:
        if self.reference == "polynomial":
            return {"legendre": (self.order + 1, dim)}
        return {"quantiles": (_TRAINING_QUANTILES, dim)} if self.learns else {}

    def check_learned(self) -> None:
        if self.reference == "train" and (np.diff(self.learned["quantiles"], axis=0) < 0).any():
            raise MethodError("the training quantiles must rise")
