"""Cepstral shape normalization.

Eq. 9 is solved in logarithms: excess(alpha) = ln(mean |z|^2r / (mean |z|^r)^2) - ln(the reference's ratio),
which rises with alpha and is close to a straight line.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch, longest
from normalize.methods.vector_math import exp, load_standardized, log
from normalize.methods.windows import centred_window, window_option
from normalize.support.arrays import Array
from normalize.support.jit import fused_helper, vector_helper, vector_kernel
from normalize.support.options import option

_LOWEST, _HIGHEST = 0.25, 4.0
_LOG_OF_ZERO = -1e5
# Halley's step triples the correct digits, so after one this small the error is below float32's.
_LAST_STEP = 1e-3
_GRID_STEP = 0.125
_GRID = 32  # Shape factors 0.125 to 4, whose powers are repeated products.
_STENCIL = 6
_INTERPOLATION_TOLERANCE = 5e-5


@vector_helper
def _excess(logs: Array, peak: float, power: float, log_target: float) -> tuple[float, float, float]:
    """The excess where alpha * r = `power`, and its first two derivatives in `power`."""
    low = low_first = low_second = high = high_first = high_second = 0.0
    for t in range(len(logs)):
        level = logs[t] - peak  # The ratio ignores scale, and this way no power overflows.
        weight = exp(power * level)
        weighted = weight * level
        low += weight
        low_first += weighted
        low_second += weighted * level
        high += weight * weight
        high_first += weight * weighted
        high_second += weighted * weighted
    low_mean, high_mean = low_first / low, high_first / high
    curvature = 4 * (high_second / high - high_mean**2) - 2 * (low_second / low - low_mean**2)
    return math.log(len(logs) * high / (low * low)) - log_target, 2 * (high_mean - low_mean), curvature


@fused_helper
def _shape_factor(logs: Array, moment: float, log_target: float) -> float:
    """The root of eq. 9 for these ln|y|, clamped: Halley's method, falling back on bisection."""
    peak = _LOG_OF_ZERO
    for t in range(len(logs)):
        peak = max(peak, logs[t])
    below, above = 0.0, math.inf  # The root lies between these.
    alpha = 1.0
    for _ in range(60):
        excess, slope, curvature = _excess(logs, peak, alpha * moment, log_target)
        if excess > 0:
            above = alpha
        else:
            below = alpha
        if above <= _LOWEST or below >= _HIGHEST or above - below < 1e-9:
            break
        step = -excess / (moment * max(slope - 0.5 * excess * curvature / slope, 0.5 * slope))
        if abs(step) * moment < _LAST_STEP:
            return min(max(alpha + step, _LOWEST), _HIGHEST)
        if below < alpha + step < above:
            alpha = min(max(alpha + step, _LOWEST), _HIGHEST)
        elif excess > 0:
            alpha = max(0.5 * (below + above), _LOWEST)
        else:
            alpha = min(0.5 * (below + above), _HIGHEST)
    return alpha


@fused_helper
def _load_logs(utterance: Array, column: int, values: Array, logs: Array) -> None:
    load_standardized(utterance, column, values)
    for t in range(len(values)):
        magnitude = abs(values[t])
        logs[t] = log(magnitude) if magnitude > 1e-300 else _LOG_OF_ZERO


@fused_helper
def _store_powers(values: Array, logs: Array, factors: Array, utterance: Array, column: int) -> None:
    for t in range(len(values)):
        values[t] = math.copysign(exp(factors[t] * logs[t]), values[t])
    for t in range(len(values)):
        utterance[t, column] = values[t]


@vector_kernel
def _whole(frames: Array, bounds: Array, moment: float, log_target: float, out: Array) -> None:
    scratch = np.empty((3, longest(bounds)))
    for u in range(len(bounds) - 1):
        x, z = frames[bounds[u] : bounds[u + 1]], out[bounds[u] : bounds[u + 1]]
        values, logs, factors = scratch[0, : len(x)], scratch[1, : len(x)], scratch[2, : len(x)]
        for d in range(frames.shape[1]):
            _load_logs(x, d, values, logs)
            factors[:] = _shape_factor(logs, moment, log_target)
            _store_powers(values, logs, factors, z, d)


@fused_helper
def _add_powers(log_magnitude: float, moment: float, before: Array, after: Array) -> None:
    """after = before + |y|^(alpha r) at each alpha of the grid, followed by the same for the squares."""
    base = math.exp(log_magnitude * moment * _GRID_STEP)
    power = 1.0
    for g in range(_GRID):
        power *= base
        after[g] = before[g] + power
        after[_GRID + g] = before[_GRID + g] + power * power


@fused_helper
def _interpolated_root(sums: Array, count: int, log_target: float, differences: Array) -> float:
    """The root of eq. 9 from a window's sums on the grid, or NaN if they cannot give it accurately."""
    if not sums[-1] > 1e-280:
        return math.nan
    target = math.exp(log_target) / count
    under = 0
    for g in range(_GRID):
        under += sums[_GRID + g] <= target * sums[g] * sums[g]
    if under < round(_LOWEST / _GRID_STEP):
        return _LOWEST
    if under == _GRID:
        return _HIGHEST
    first = min(max(under - _STENCIL // 2, 0), _GRID - _STENCIL)
    for i in range(_STENCIL):
        differences[i] = log(sums[_GRID + first + i] / (target * sums[first + i] * sums[first + i]))
    left = under - 1 - first
    position = left + differences[left] / (differences[left] - differences[left + 1])
    for level in range(1, _STENCIL):  # Newton's divided differences.
        for i in range(_STENCIL - 1, level - 1, -1):
            differences[i] = (differences[i] - differences[i - 1]) * (1.0 / level)
    step = slope = 0.0
    for _ in range(2):
        value, slope = differences[_STENCIL - 1], 0.0
        for i in range(_STENCIL - 2, -1, -1):
            slope = slope * (position - i) + value
            value = value * (position - i) + differences[i]
        step = value / slope
        position -= step
    # The highest term, whose factor in the stencil stays below 4, stands for what the polynomial leaves out.
    uncertainty = (abs(step) + 4 * abs(differences[_STENCIL - 1] / slope)) * _GRID_STEP
    return (first + position + 1) * _GRID_STEP if uncertainty < _INTERPOLATION_TOLERANCE else math.nan


@vector_kernel
def _windowed(frames: Array, bounds: Array, window: int, moment: float, log_target: float, out: Array) -> None:
    """A window's sums are those from its start to an anchor frame, plus those from there to its end.

    Subtracting the frame that leaves would not do: at the 16th power, one peak's rounding error swamps the rest.
    """
    most = longest(bounds)
    scratch = np.empty((3, most))
    left = np.zeros((min(window, most) + 1, 2 * _GRID))
    right, sums, differences = np.empty(2 * _GRID), np.empty(2 * _GRID), np.empty(_STENCIL)
    for u in range(len(bounds) - 1):
        x, z = frames[bounds[u] : bounds[u + 1]], out[bounds[u] : bounds[u + 1]]
        values, logs, factors = scratch[0, : len(x)], scratch[1, : len(x)], scratch[2, : len(x)]
        for d in range(frames.shape[1]):
            _load_logs(x, d, values, logs)
            anchor = previous_start = -1
            for t in range(len(x)):
                start, end = centred_window(t, len(x), window)
                if start == previous_start:
                    factors[t] = factors[t - 1]
                    continue
                previous_start = start
                if start > anchor:
                    anchor = end
                    right[:] = 0.0
                    for back in range(1, end - start + 1):
                        _add_powers(logs[anchor - back], moment, left[back - 1], left[back])
                else:
                    _add_powers(logs[end - 1], moment, right, right)
                for g in range(2 * _GRID):
                    sums[g] = left[anchor - start, g] + right[g]
                factors[t] = _interpolated_root(sums, end - start, log_target, differences)
                if math.isnan(factors[t]):
                    factors[t] = _shape_factor(logs[start:end], moment, log_target)
            _store_powers(values, logs, factors, z, d)


@dataclass(kw_only=True, eq=False)
class Csn(Method):
    """Cepstral shape normalization: z = sign(y) |y|^alpha, where y = cmvn(x).

    alpha, between 0.25 and 4, makes mean |z|^2r / (mean |z|^r)^2 equal that of a generalized Gaussian of the given
    shape; with the defaults, the kurtosis becomes 3. With a window, y stays utterance-wide and alpha is per frame.
    Du and Wang, "Cepstral shape normalization (CSN) for robust speech recognition", eqs. 4-10.
    """

    name = "csn"
    shape: float = option(2.0, "shape of the reference: 2 is Gaussian, 1 Laplacian", low=0.1, high=100)
    moment: float = option(2.0, "order r of the matched moments", low=0.1, high=8)
    window: int | None = window_option()

    def transform(self, batch: Batch) -> Array:
        log_target = (  # Eq. 8.
            math.lgamma((2 * self.moment + 1) / self.shape)
            + math.lgamma(1 / self.shape)
            - 2 * math.lgamma((self.moment + 1) / self.shape)
        )
        out = np.empty_like(batch.frames)
        if self.window:
            _windowed(batch.frames, batch.bounds, self.window, self.moment, log_target, out)
        else:
            _whole(batch.frames, batch.bounds, self.moment, log_target, out)
        return out
