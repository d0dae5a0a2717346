"""CSN's shape factor in a sliding window: from running sums on a grid of factors, and interpolated between those."""

from __future__ import annotations

import math

import numpy as np

from normalize.methods.batch import longest
from normalize.methods.shape_factor import HIGHEST, LOWEST, load_logs, shape_factor, store_powers
from normalize.methods.vector_math import exp, log
from normalize.support.arrays import Array
from normalize.support.jit import fused_helper, vector_helper, vector_kernel

_GRID_STEP = 0.125
_GRID = 32  # Shape factors 0.125 to 4, whose powers are repeated products.
_STENCIL = 6
_TOLERANCE = 5e-5
_LANES = 8


@fused_helper
def _tabulate_powers(logs: Array, moment: float, bases: Array, powers: Array) -> None:
    """|y|^(alpha r), for each frame and each alpha of the grid."""
    for t in range(len(logs)):
        bases[t] = exp(logs[t] * moment * _GRID_STEP)
    for t in range(len(logs)):
        one = bases[t]
        two = one * one
        four = two * two
        eight, sixteen, three = four * four, (four * four) * (four * four), two * one
        for g, power in enumerate((one, two, three, four, four * one, four * two, four * three, eight)):
            powers[t, g], powers[t, g + 8] = power, power * eight
            powers[t, g + 16], powers[t, g + 24] = power * sixteen, power * (sixteen * eight)


@vector_helper
def _bracket_root(sums: Array, target: float, ratios: Array, column: int) -> int:
    """How many factors of the grid lie under the root. The ratios at those around it go into a column of `ratios`."""
    under = 0
    for g in range(_GRID):
        under += sums[_GRID + g] <= target * sums[g] * sums[g]
    first = np.uint32(min(max(under - _STENCIL // 2, 0), _GRID - _STENCIL))
    for i in range(_STENCIL):
        ratios[i, column] = sums[_GRID + first + i]
        ratios[_STENCIL + i, column] = sums[first + i]
    return under if sums[2 * _GRID - 1] > 1e-280 else -1


@fused_helper
def _interpolate_roots(ratios: Array, unders: Array, count: int, target: float, roots: Array) -> None:
    """The root of eq. 9 in each window. Where the grid cannot give it accurately, a first guess, negated."""
    padded = count + -count % _LANES
    for i in range(_STENCIL):
        excess, squares, sums = ratios[i], ratios[i], ratios[_STENCIL + i]
        for w in range(padded):
            excess[w] = log(squares[w] / (target * sums[w] * sums[w]))
    for w in range(padded):
        under = unders[w]
        first = min(max(under - _STENCIL // 2, 0), _GRID - _STENCIL)
        left = under - 1 - first
        a, b, c, d, e, f = ratios[0, w], ratios[1, w], ratios[2, w], ratios[3, w], ratios[4, w], ratios[5, w]
        low = b if left <= 1 else c if left == 2 else d if left == 3 else e
        high = c if left <= 1 else d if left == 2 else e if left == 3 else f
        position = left + low / (low - high)
        # Newton's forward differences.
        b, c, d, e, f = b - a, c - b, d - c, e - d, f - e
        c, d, e, f = (c - b) * (1 / 2), (d - c) * (1 / 2), (e - d) * (1 / 2), (f - e) * (1 / 2)
        d, e, f = (d - c) * (1 / 3), (e - d) * (1 / 3), (f - e) * (1 / 3)
        e, f = (e - d) * (1 / 4), (f - e) * (1 / 4)
        f = (f - e) * (1 / 5)
        step = slope = 0.0
        for _ in range(2):
            value, slope = f, 0.0
            for i, difference in enumerate((e, d, c, b, a)):
                slope = slope * (position - 4 + i) + value
                value = value * (position - 4 + i) + difference
            step = value / slope
            position -= step
        # The highest term, whose factor in the stencil stays below 4, stands for what the polynomial leaves out.
        uncertainty = (abs(step) + 4 * abs(f / slope)) * _GRID_STEP
        root = (first + position + 1) * _GRID_STEP
        root = root if uncertainty < _TOLERANCE else -root if LOWEST < root < HIGHEST else -1.0
        root = LOWEST if under < round(LOWEST / _GRID_STEP) else HIGHEST if under == _GRID else root
        roots[w] = root if under >= 0 else -1.0


@vector_helper
def _bracket_roots(powers: Array, window: int, count: int, target: float, scratch: tuple[Array, ...]) -> None:
    """For the windows that start at the first `count` frames of `powers`, which all hold frame `count` - 1.

    A window's sums are those from its start to that frame, plus those from there to its end. Subtracting the frame
    that leaves would not do: at the 16th power, one peak's rounding error swamps the rest.
    """
    lefts, right, sums, ratios, unders = scratch
    for g in range(2 * _GRID):
        lefts[count, g] = right[g] = 0.0
    for t in range(count - 1, -1, -1):
        for g in range(_GRID):
            lefts[t, g] = lefts[t + 1, g] + powers[t, g]
            lefts[t, _GRID + g] = lefts[t + 1, _GRID + g] + powers[t, g] * powers[t, g]
    for t in range(count - 1, window + count - 1):
        if t >= count:
            for g in range(_GRID):
                right[g] += powers[t, g]
                right[_GRID + g] += powers[t, g] * powers[t, g]
        start = t + 1 - window
        if start >= 0:
            for g in range(2 * _GRID):
                sums[g] = lefts[start, g] + right[g]
            unders[start] = _bracket_root(sums, target, ratios, start)


@vector_kernel
def shape_in_windows(frames: Array, bounds: Array, window: int, moment: float, log_target: float, out: Array) -> None:
    most = longest(bounds)
    at_once = min(window, most)
    columns, bases, powers = np.empty((3, most)), np.empty(2 * at_once), np.empty((2 * at_once, _GRID))
    ratios, unders = np.ones((2 * _STENCIL, at_once + _LANES)), np.zeros(at_once + _LANES, np.int64)
    scratch = np.empty((at_once + 1, 2 * _GRID)), np.empty(2 * _GRID), np.empty(2 * _GRID), ratios, unders
    roots = np.empty(at_once + _LANES)
    for u in range(len(bounds) - 1):
        x, z = frames[bounds[u] : bounds[u + 1]], out[bounds[u] : bounds[u + 1]]
        values, logs, factors = columns[0, : len(x)], columns[1, : len(x)], columns[2, : len(x)]
        size = min(window, len(x))
        windows, middle, target = len(x) - size + 1, size // 2, math.exp(log_target) / size
        for d in range(frames.shape[1]):
            load_logs(x, d, values, logs)
            for first in range(0, windows, size):
                count = min(size, windows - first)
                _tabulate_powers(logs[first : first + size + count - 1], moment, bases, powers)
                _bracket_roots(powers, size, count, target, scratch)
                _interpolate_roots(ratios, unders, count, target, roots)
                for w in range(count):
                    if roots[w] < 0:
                        roots[w] = shape_factor(logs[first + w : first + w + size], moment, log_target, -roots[w])
                    factors[first + w + middle] = roots[w]
            # The window stays in place at the edges.
            factors[:middle] = factors[middle]
            factors[middle + windows :] = factors[middle + windows - 1]
            store_powers(values, logs, factors, z, d)
