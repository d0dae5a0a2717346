"""Applying a trained mask. Each layer remembers its last outputs, so a stream computes every frame once.

A step is one row of the network, and stands for `stride` frames. Its arithmetic does not depend on the steps that are
computed with it, so an utterance gives the same result whole and in pieces.
"""

from __future__ import annotations

import hashlib
import math
import weakref
from typing import NamedTuple

import numpy as np

from normalize.methods.mask.inputs import (
    LEVELS,
    SLOPES,
    LevelState,
    SlopeState,
    follow_levels,
    follow_slopes,
    no_slopes,
    scaled,
    summarize,
)
from normalize.methods.mask.network import Network
from normalize.methods.numerics.float32_math import ONE, ZERO, exp32, log32
from normalize.methods.numerics.vector_math import copy_row
from normalize.support.arrays import Array
from normalize.support.compiling.jit import vector_helper, vector_kernel

LEAST_MASK = 0.05
_LOWEST_LOGIT = np.float32(math.log(LEAST_MASK / (1 - LEAST_MASK)))
_BLOCK = 32  # Steps that go through a layer together.
# The memory keeps so many steps and frames, each at its number modulo this. That holds a block and its context.
_STEPS_KEPT, _FRAMES_KEPT = 64, 128
_LANES = 16  # float32 values in the widest SIMD register.
_ARRIVED, _GIVEN = -2, -1
# The streams of one model share its weights, or a hundred of them would not fit the processor's cache.
_shared_weights: weakref.WeakValueDictionary[bytes, Array] = weakref.WeakValueDictionary()


class Layers(NamedTuple):
    """A network, laid out for the kernels.

    `weights` has each layer's matrix in turn, with a row for each unit. A row of `layout` has that matrix's start and
    shape, and then the offsets that its layer sees. The first layer sees the frames from `behind` to `ahead`.
    """

    weights: Array
    biases: Array
    layout: Array
    behind: int
    ahead: int
    stride: int
    gain: float

    @classmethod
    def of(cls, network: Network, first: range, stride: int, gain: float) -> Layers:
        shapes = [(weights.shape[1], _LANES * math.ceil(len(weights) / _LANES)) for weights in network.weights]
        starts = np.cumsum([0, *map(math.prod, shapes)])
        spare = np.zeros(starts[-1] + _LANES, np.float32)
        flat = spare[-spare.ctypes.data // spare.itemsize % _LANES :][: starts[-1]]  # Aligned, for SIMD loads.
        biases = np.zeros((len(shapes), max(rows for rows, _ in shapes)), np.float32)
        for layer, (weights, shape) in enumerate(zip(network.weights, shapes, strict=True)):
            flat[starts[layer] : starts[layer + 1]].reshape(shape)[:, : len(weights)] = weights.T
            biases[layer, : shape[0]] = network.biases[layer]
        layout = np.column_stack([starts[:-1], shapes, [(0, 0, 0), *network.contexts, (0, 0, 0)]])
        return cls(flat, biases, layout, first[0], first[-1], stride, float(gain))

    def shared(self) -> Layers:
        digest = hashlib.sha256(self.weights.data).digest()
        return self._replace(weights=_shared_weights.setdefault(digest, self.weights))


class Memory(NamedTuple):
    """`counts` has the steps that each layer has done, and then the frames that have arrived and that were given."""

    counts: Array
    logs: Array
    described: Array
    hidden: Array

    @classmethod
    def of(cls, layers: Layers, bands: int, described: int) -> Memory:
        count, width = len(layers.layout), layers.layout[0, 1]
        return cls(
            np.zeros(count + 2, np.int64),
            np.zeros((_FRAMES_KEPT, bands)),
            np.zeros((_FRAMES_KEPT, described), np.float32),
            np.zeros((count - 1, _STEPS_KEPT, width), np.float32),
        )


@vector_helper
def _multiply(rows: Array, units: Array, out: Array) -> None:
    """rows @ units.T. Two rows meet four units at a time, which keeps the sums in registers."""
    last_row, last_unit = len(rows) - 1, len(units) - 1
    for a in range(0, len(units), 4):
        b, c, d = min(a + 1, last_unit), min(a + 2, last_unit), min(a + 3, last_unit)
        for s in range(0, len(rows), 2):
            t = min(s + 1, last_row)
            sa = sb = sc = sd = ta = tb = tc = td = ZERO
            for k in range(rows.shape[1]):
                x, y = rows[np.uint64(s), k], rows[np.uint64(t), k]
                wa, wb = units[np.uint64(a), k], units[np.uint64(b), k]
                wc, wd = units[np.uint64(c), k], units[np.uint64(d), k]
                sa, sb, sc, sd = sa + x * wa, sb + x * wb, sc + x * wc, sd + x * wd
                ta, tb, tc, td = ta + y * wa, tb + y * wb, tc + y * wc, td + y * wd
            out[s, a], out[s, b], out[s, c], out[s, d] = sa, sb, sc, sd
            out[t, a], out[t, b], out[t, c], out[t, d] = ta, tb, tc, td


@vector_helper
def _gather_frames(first: int, layers: Layers, memory: Memory, rows: Array) -> None:
    """The first layer's input, from step `first` on. Past the utterance's ends, its edge frames are repeated."""
    described, bands, newest = memory.described, memory.logs.shape[1], memory.counts[_ARRIVED] - 1
    seen = layers.ahead - layers.behind + 1
    for row in range(len(rows)):
        frame = (first + row) * layers.stride
        for number in range(seen):
            place = min(max(frame + layers.behind + number, 0), newest) % _FRAMES_KEPT
            for d in range(bands):
                rows[row, np.uint64(number * bands + d)] = described[place, d]
        for d in range(described.shape[1] - bands):
            rows[row, np.uint64(seen * bands + d)] = described[frame % _FRAMES_KEPT, np.uint64(bands + d)]


@vector_helper
def _gather_steps(first: int, offsets: Array, below: Array, done: int, rows: Array) -> None:
    """A later layer's input, from the `done` steps of the layer `below`. Past the utterance's ends it stays zero."""
    width = below.shape[1]
    for row in range(len(rows)):
        for number in range(len(offsets)):
            step = first + row + offsets[number]
            for d in range(width if 0 <= step < done else 0):
                rows[row, np.uint64(number * width + d)] = below[step % _STEPS_KEPT, d]


@vector_helper
def _activate(first: int, layer: int, products: Array, biases: Array, hidden: Array) -> None:
    for row in range(len(products)):
        place = (first + row) % _STEPS_KEPT
        for d in range(products.shape[1]):
            hidden[layer, place, d] = max(products[row, d] + biases[d], ZERO)
        for d in range(products.shape[1] if layer else 0):
            hidden[layer, place, d] += hidden[layer - 1, place, d]


@vector_helper
def _apply_mask(first_frame: int, products: Array, biases: Array, gain: float, logs: Array) -> None:
    for row in range(len(products)):
        for d in range(products.shape[1]):
            products[row, d] = max(products[row, d] + biases[d], _LOWEST_LOGIT)
    values, bands = products.reshape(-1), logs.shape[1]
    for i in range(len(values)):
        values[i] = -log32(ONE + exp32(-values[i]))  # The logarithm of the sigmoid.
    for t in range(len(values) // bands):
        for d in range(bands):
            logs[(first_frame + t) % _FRAMES_KEPT, d] += gain * values[np.uint64(t * bands + d)]


@vector_helper
def _advance(logs: Array, described: Array, last: bool, layers: Layers, memory: Memory, out: Array) -> int:
    """Take at most a block of frames, and put those that are ready into `out`. Returns their number."""
    (counts, kept_logs, kept_described, hidden), stride = memory, layers.stride
    for t in range(len(logs)):
        place = (counts[_ARRIVED] + t) % _FRAMES_KEPT
        for d in range(logs.shape[1]):
            kept_logs[place, d] = logs[t, d]
        for d in range(described.shape[1]):
            kept_described[place, d] = scaled(described[t, d])
    counts[_ARRIVED] += len(logs)
    held_back = 0 if last else layers.ahead
    for layer in range(len(layers.layout)):
        (start, units, columns), offsets = layers.layout[layer, :3], layers.layout[layer, 3:]
        held_back += 0 if last else stride * offsets[-1]
        first, end = counts[layer], max(counts[_ARRIVED] - held_back + stride - 1, 0) // stride
        if end == first:
            continue
        rows, products = np.zeros((end - first, columns), np.float32), np.empty((end - first, units), np.float32)
        is_hidden = layer < len(hidden)
        if layer:
            _gather_steps(first, offsets[: 3 if is_hidden else 1], hidden[layer - 1], counts[layer - 1], rows)
        else:
            _gather_frames(first, layers, memory, rows)
        _multiply(rows, layers.weights[start : start + units * columns].reshape(units, columns), products)
        if is_hidden:
            _activate(first, layer, products, layers.biases[layer], hidden)
        else:
            _apply_mask(first * stride, products, layers.biases[layer], layers.gain, kept_logs)
        counts[layer] = end
    ready = max(counts[_ARRIVED] - held_back - counts[_GIVEN], 0)
    for t in range(ready):
        for d in range(out.shape[1]):
            out[t, d] = kept_logs[(counts[_GIVEN] + t) % _FRAMES_KEPT, d]
    counts[_GIVEN] += ready
    return ready


@vector_kernel
def mask_whole(logs: Array, own_start: int, ordered: Array, layers: Layers, memory: Memory, out: Array) -> None:
    """The levels are those of the frames from `own_start` on, of which `ordered` has each band sorted."""
    described, given = np.empty((_BLOCK * layers.stride, memory.described.shape[1]), np.float32), 0
    means, bands = np.empty(logs.shape[1]), logs.shape[1]
    summarize(ordered, means, described[0, bands:])
    if described.shape[1] > (1 + LEVELS) * bands:
        slopes = np.empty((len(ordered), SLOPES), np.float32)
        follow_slopes(logs[own_start : own_start + len(ordered)], no_slopes(), slopes)
        copy_row(slopes[-1], described[0, -SLOPES:])
    for t in range(1, min(len(described), len(logs))):
        for d in range(np.uint64(bands), np.uint64(described.shape[1])):
            described[t, d] = described[0, d]
    memory.counts[:] = 0
    for start in range(0, len(logs), len(described)):
        block = logs[start : start + len(described)]
        for t in range(len(block)):
            for d in range(len(means)):
                described[t, d] = block[t, d] - means[d]
        given += _advance(block, described, start + len(block) == len(logs), layers, memory, out[given:])


@vector_kernel
def mask_live(
    logs: Array, out: Array, last: bool, layers: Layers, memory: Memory, levels: LevelState, slopes: SlopeState
) -> int:
    described, given = np.empty((_BLOCK * layers.stride, memory.described.shape[1]), np.float32), 0
    for start in range(0, max(len(logs), 1), len(described)):
        block = logs[start : start + len(described)]
        follow_levels(block, levels, described)
        if described.shape[1] > (1 + LEVELS) * logs.shape[1]:
            follow_slopes(block, slopes, described)
        given += _advance(block, described, last and start + len(block) == len(logs), layers, memory, out[given:])
    return given
