"""Filters along time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch, longest
from normalize.methods.numerics.vector_math import copy_row
from normalize.methods.streaming import ContextStage, Loop, Reach, Stage
from normalize.support.arrays import Array
from normalize.support.compiling.jit import kernel
from normalize.support.options import option

_BLOCK = 256  # Frames whose sums are held at once.


@kernel
def _arma(frames: Array, bounds: Array, order: int, out: Array) -> None:
    dim = frames.shape[1]
    all_sums, share = np.empty(min(longest(bounds), _BLOCK) * dim), 1.0 / (2 * order + 1)
    for u in range(len(bounds) - 1):
        x, y = frames[bounds[u] : bounds[u + 1]].reshape(-1), out[bounds[u] : bounds[u + 1]].reshape(-1)
        for i in range(len(x)):
            y[i] = x[i]
        inner = bounds[u + 1] - bounds[u] - 2 * order
        for first in range(0, inner, _BLOCK):
            count = min(_BLOCK, inner - first)
            # The inputs' part does not wait for earlier outputs, so it is summed over the whole block at once.
            flat_sums = all_sums[: count * dim]
            flat_sums[:] = 0.0
            for ahead in range(order + 1):
                later = x[(first + order + ahead) * dim :]
                for i in range(len(flat_sums)):
                    flat_sums[i] += later[i]
            sums, rows = flat_sums.reshape(count, dim), y[first * dim :].reshape(-1, dim)
            for t in range(count):
                for past in range(t, t + order):
                    for d in range(dim):
                        sums[t, d] += rows[past, d]
                for d in range(dim):
                    rows[t + order, d] = sums[t, d] * share


@kernel
def _arma_live(frames: Array, out: Array, last: bool, kept: Array, arrived: Array) -> int:
    """`kept` has the last 2M + 1 frames, each at its number modulo that. A frame that is done holds its output."""
    size, order, ready, sums = len(kept), len(kept) // 2, 0, np.empty(frames.shape[1])
    for t in range(len(frames) + (order if last else 0)):
        due = arrived[0] + t - order
        if t < len(frames):
            copy_row(frames[t], kept[(due + order) % size])
        if t < len(frames) and due >= order:
            sums[:] = 0.0
            for offset in range(size):  # The inputs first, as `_arma` adds them.
                row = kept[(due + offset) % size]
                for d in range(len(sums)):
                    sums[d] += row[d]
            for d in range(len(sums)):
                kept[due % size, d] = sums[d] * (1.0 / size)
        if due >= 0:
            copy_row(kept[due % size], out[ready])
            ready += 1
    arrived[0] += len(frames)
    return ready


@dataclass(kw_only=True, eq=False)
class Arma(Method):
    """ARMA smoothing: y[t] = (y[t-M] + ... + y[t-1] + x[t] + ... + x[t+M]) / (2M + 1).

    The first and last M frames pass through. cmvn+arma is MVA.
    The filter of Chen, Bilmes and Kirchhoff, as section 2.3 of the CSN paper uses it.
    """

    name = "arma"
    order: int = option(2, "M, the frames on each side", low=0, high=1000)

    def transform(self, batch: Batch) -> Array:
        out = np.empty_like(batch.frames)
        _arma(batch.frames, batch.bounds, self.order, out)
        return out

    def reach(self) -> Reach:
        return Reach(behind=self.order, ahead=self.order)

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        if self.is_plug_in:
            return ContextStage(self.transform_one, reach, feedback=True)
        return super().stage(reach, speaker)

    def _start_loop(self, frames: Array) -> Loop:
        kept = np.zeros((2 * self.order + 1, frames.shape[1]), frames.dtype)
        return Loop(_arma_live, frames.shape[1], (kept, np.zeros(1, np.int64)))


@kernel
def _deltas(frames: Array, bounds: Array, taps: Array, out: Array) -> None:
    dim, reach = frames.shape[1], taps.shape[1] // 2
    most = min(longest(bounds), _BLOCK)
    padded, all_sums = np.empty((most + 2 * reach) * dim), np.empty(most * dim)
    for u in range(len(bounds) - 1):
        x = frames[bounds[u] : bounds[u + 1]]
        for first in range(0, len(x), _BLOCK):
            count = min(_BLOCK, len(x) - first)
            y, sums = out[bounds[u] + first :], all_sums[: count * dim]
            for t in range(count + 2 * reach):
                source = min(max(first + t - reach, 0), len(x) - 1)
                for d in range(dim):
                    padded[np.uint32(t * dim + d)] = x[source, d]
            for t in range(count):
                for d in range(dim):
                    y[t, d] = x[first + t, d]
            for order in range(1, len(taps)):
                sums[:] = 0.0
                for offset in range(taps.shape[1]):
                    tap, shifted = taps[order, offset], padded[offset * dim :]
                    for i in range(len(sums) if tap else 0):
                        sums[i] += tap * shifted[i]
                for t in range(count):
                    for d in range(dim):
                        y[t, np.uint32(order * dim + d)] = sums[np.uint32(t * dim + d)]


@kernel
def _deltas_live(frames: Array, out: Array, last: bool, taps: Array, kept: Array, arrived: Array) -> int:
    """`kept` has as many of the last frames as there are taps, each at its number modulo that."""
    size, reach, ready, sums = len(kept), len(kept) // 2, 0, np.empty(frames.shape[1])
    for t in range(len(frames) + (reach if last else 0)):
        due, newest = arrived[0] + t - reach, arrived[0] + min(t, len(frames) - 1)
        if t < len(frames):
            copy_row(frames[t], kept[newest % size])
        for order in range(len(taps) if due >= 0 else 0):
            sums[:] = 0.0
            for offset in range(size):
                tap, row = taps[order, offset], kept[min(max(due + offset - reach, 0), newest) % size]
                for d in range(len(sums) if tap else 0):
                    sums[d] += tap * row[d]
            copy_row(sums, out[ready, order * len(sums) :])
        ready += due >= 0
    arrived[0] += len(frames)
    return ready


@dataclass(kw_only=True, eq=False)
class Deltas(Method):
    """Kaldi's add-deltas: appends the regression d[t] = sum of j x[t+j] / sum of j^2, for j in -window..window.

    Each higher order applies that filter once more; frames past the ends repeat the first and the last.
    With `columns`, all input columns stay, and the chosen ones' deltas follow them.
    """

    name = "deltas"
    keeps_meaning = False
    adds_deltas = True
    order: int = option(2, "highest derivative", low=0, high=10)
    window: int = option(2, "frames on each side of the regression", low=1, high=100)

    def _taps(self) -> Array:
        """Each order's filter, from 0."""
        slope = np.arange(-self.window, self.window + 1.0)
        taps = np.zeros((self.order + 1, 2 * self.order * self.window + 1))
        taps[0, self.order * self.window] = 1
        for order in range(self.order):
            taps[order + 1] = np.convolve(taps[order], slope / (slope @ slope), mode="same")
        return taps

    def transform(self, batch: Batch) -> Array:
        out = np.empty((len(batch.frames), self.transformed_dim(batch.dim)), batch.frames.dtype)
        _deltas(batch.frames, batch.bounds, self._taps(), out)
        return out

    def _start_loop(self, frames: Array) -> Loop:
        taps, dim = self._taps(), frames.shape[1]
        kept = np.zeros((taps.shape[1], dim), frames.dtype)
        return Loop(_deltas_live, self.transformed_dim(dim), (taps, kept, np.zeros(1, np.int64)))

    def transformed_dim(self, dim: int) -> int:
        return dim * (self.order + 1)

    def place(self, frames: Array, transformed: Array) -> Array:
        chosen = len(self.chosen(frames.shape[1]))
        return transformed if chosen == frames.shape[1] else np.hstack([frames, transformed[:, chosen:]])

    def reach(self) -> Reach:
        return Reach(behind=self.order * self.window, ahead=self.order * self.window)
