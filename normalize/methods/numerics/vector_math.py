"""Helpers for kernels that work on one column at a time.

A loop that calls the C library's exp or log cannot use SIMD, so these are written out as series. Both are within
a few units of the last place of float64.
"""

import math

import numpy as np

from normalize.support.arrays import Array
from normalize.support.compiling.jit import fused_helper, vector_helper

VARIANCE_FLOOR = 1e-20
_LN2 = math.log(2)
_LN2_HIGH = float(np.float32(_LN2))  # Few enough bits that a whole multiple of it is exact.
_LN2_LOW = -1.904654299957768e-09
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ATANH_SERIES = tuple(1 / n for n in range(19, 0, -2))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@fused_helper
def exp(x: float) -> float:
    """e^x for finite x, saturating above 700 and zero below -700."""
    clipped = min(max(x, -700.0), 700.0)
    doublings = np.floor(clipped * (1 / _LN2) + 0.5)
    rest = (clipped - doublings * _LN2_HIGH) - doublings * _LN2_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    power_of_two = np.int64((np.int64(np.int32(doublings)) + 1023) << 52).view(np.float64)
    return series * power_of_two if x >= -700.0 else 0.0


@fused_helper
def log(x: float) -> float:
    """ln x for finite x above 1e-300."""
    bits = np.float64(x).view(np.int64)
    doublings = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (doublings << 52)).view(np.float64)  # Between sqrt(1/2) and sqrt(2).
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return 2.0 * ratio * series + np.int32(doublings) * _LN2


@vector_helper
def total(values: Array) -> float:
    result = 0.0
    for t in range(len(values)):
        result += values[t]
    return result


@vector_helper
def dot(left: Array, right: Array) -> float:
    result = 0.0
    for t in range(len(left)):
        result += left[t] * right[t]
    return result


@vector_helper
def copy_row(source: Array, target: Array) -> None:
    """To the start of `target`. numba's `target[:] = source` takes several times as long."""
    for d in range(len(source)):
        target[d] = source[d]


@fused_helper
def load_centred(utterance: Array, column: int, values: Array) -> None:
    """Copy a column to `values`, less its mean."""
    # Measuring from the first frame keeps a large mean out of the sum, and makes a constant column exactly zero.
    origin = np.float64(utterance[0, column])
    for t in range(len(values)):
        values[t] = utterance[t, column] - origin
    mean = total(values) / len(values)
    for t in range(len(values)):
        values[t] -= mean


@fused_helper
def load_standardized(utterance: Array, column: int, values: Array) -> None:
    """Copy a column to `values`, with mean 0 and variance 1."""
    load_centred(utterance, column, values)
    scale = 1.0 / math.sqrt(max(dot(values, values) / len(values), VARIANCE_FLOOR))
    for t in range(len(values)):
        values[t] *= scale
