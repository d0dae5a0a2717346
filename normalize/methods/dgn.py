"""Double-Gaussian normalization."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch, longest
from normalize.methods.vector_math import exp, load_standardized
from normalize.support.arrays import Array
from normalize.support.jit import fused_helper, vector_helper, vector_kernel
from normalize.support.options import option

_START = (0.5, 0.8, 0.36)  # Weight, mean and variance; the other Gaussian has the opposite mean.
_VARIANCE_FLOOR = 0.01
_CLIP = 1e-6
Gaussian = tuple[float, float, float]


@fused_helper
def _maximize(count: float, first: float, second: float, length: int) -> Gaussian:
    count = max(count, 1e-300)
    mean = first / count
    return count / length, mean, max(second / count - mean * mean, _VARIANCE_FLOOR)


@vector_helper
def _em_step(values: Array, lower: Gaussian, upper: Gaussian) -> tuple[Gaussian, Gaussian]:
    bias = math.log(upper[0]) - math.log(lower[0]) + 0.5 * math.log(lower[2] / upper[2])
    lower_rate, upper_rate = 0.5 / lower[2], 0.5 / upper[2]
    lower_count = lower_first = lower_second = upper_count = upper_first = upper_second = 0.0
    for t in range(len(values)):
        y = values[t]
        odds = exp(bias + lower_rate * (y - lower[1]) ** 2 - upper_rate * (y - upper[1]) ** 2)
        lower_share = 1.0 / (1.0 + odds)
        upper_share = odds * lower_share
        lower_count += lower_share
        lower_first += lower_share * y
        lower_second += lower_share * y * y
        upper_count += upper_share
        upper_first += upper_share * y
        upper_second += upper_share * y * y
    return (
        _maximize(lower_count, lower_first, lower_second, len(values)),
        _maximize(upper_count, upper_first, upper_second, len(values)),
    )


@vector_kernel
def _mixture_probabilities(frames: Array, bounds: Array, iterations: int, out: Array) -> None:
    scratch = np.empty(longest(bounds))
    for u in range(len(bounds) - 1):
        x, probabilities = frames[bounds[u] : bounds[u + 1]], out[bounds[u] : bounds[u + 1]]
        values = scratch[: len(x)]
        for d in range(frames.shape[1]):
            load_standardized(x, d, values)
            lower, upper = (_START[0], -_START[1], _START[2]), _START
            for _ in range(iterations):
                lower, upper = _em_step(values, lower, upper)
            lower_scale, upper_scale = 1 / math.sqrt(2 * lower[2]), 1 / math.sqrt(2 * upper[2])
            for t in range(len(x)):
                below = lower[0] * math.erfc((lower[1] - values[t]) * lower_scale)
                below += upper[0] * math.erfc((upper[1] - values[t]) * upper_scale)
                probabilities[t, d] = min(max(0.5 * below, _CLIP), 1 - _CLIP)


@dataclass(kw_only=True, eq=False)
class Dgn(Method):
    """Double-Gaussian normalization: the normal quantile of the CDF of two Gaussians fitted to cmvn(x) by EM.

    EM starts from weights 0.5, means -0.8 and 0.8 and variances 0.36, and floors variances at 0.01. The CDF is
    clipped to [1e-6, 1 - 1e-6].
    A baseline of the CSN paper, after Liu, Dai, Li and Wang; reconstructed from descriptions of the method.
    """

    name = "dgn"
    iterations: int = option(5, "EM iterations", low=0, high=1000)

    def transform(self, batch: Batch) -> Array:
        from scipy.special import ndtri

        probabilities = np.empty(batch.frames.shape)
        _mixture_probabilities(batch.frames, batch.bounds, self.iterations, probabilities)
        return ndtri(probabilities, out=probabilities).astype(batch.frames.dtype, copy=False)
