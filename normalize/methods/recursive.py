"""Normalization by running estimates: the cepstral and the spectral layer of MLCN.

Wang, Zhu and Liu, "Multi-layer channel normalization for frequency-dynamic feature extraction".
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.moments import utterance_moments
from normalize.methods.streaming import Reach, Stage
from normalize.methods.vector_math import total
from normalize.methods.windows import MAX_WINDOW
from normalize.support.arrays import Array
from normalize.support.jit import kernel
from normalize.support.options import option

_VARIANCE_FLOOR = 1e-10
_MOST_DEVIATIONS = 100.0
_CEPSTRA = (
    "smn: the input looks like cepstra (one large column, the rest around zero and unrelated to their neighbours). "
    "smn needs log mel filter banks: extract them with --type fbank, or give smn:check=false"
)


@kernel
def _track(
    frames: Array, bounds: Array, means: Array, variances: Array, decay: float, floor: float, out: Array
) -> None:
    """Eq. 4 on each frame, then eqs. 8 and 9. `means` and `variances` hold each utterance's state."""
    # What the first frame after digital silence gets from estimates that already include it.
    fresh = min(1 / math.sqrt(max(decay * (1 - decay), _VARIANCE_FLOOR)), _MOST_DEVIATIONS)
    for u in range(len(bounds) - 1):
        mean, variance = means[u], variances[u]
        for t in range(bounds[u], bounds[u + 1]):
            for d in range(frames.shape[1]):
                deviation = frames[t, d] - mean[d]
                numerator = max(deviation, floor * frames[t, d]) if floor > 0 else deviation
                scaled = numerator / math.sqrt(max(variance[d], _VARIANCE_FLOOR))
                out[t, d] = math.copysign(fresh, scaled) if floor == 0 and abs(scaled) > _MOST_DEVIATIONS else scaled
                mean[d] += (1 - decay) * deviation
                # S - u^2 of the updated S and u, without the cancellation.
                variance[d] = decay * (variance[d] + (1 - decay) * deviation * deviation)


@dataclass(kw_only=True, eq=False)
class Recursive(Method):
    """Recursive mean and variance normalization, for real-time use: y = (x - u) / sqrt(max(S - u^2, 1e-10)).

    u and S start as the means of x and x^2 over the first `init` frames. After each frame,
    u = decay u + (1 - decay) x and S = decay S + (1 - decay) x^2.
    A y beyond +-100, as after digital silence, becomes +-1 / sqrt(decay (1 - decay)), and at most +-100.
    Wang, Zhu and Liu, "Multi-layer channel normalization ...", eqs. 4 and 6-9. The bound is ours.
    """

    name = "recursive"
    init: int = option(100, "frames that give the starting estimates", low=1, high=MAX_WINDOW)
    decay: float = option(0.99, "share of the estimates kept at each frame", above=0, high=1)

    def transform(self, batch: Batch) -> Array:
        return self.advance(batch, *self.start(batch))

    def start(self, batch: Batch) -> tuple[Array, Array]:
        """Eqs. 6 and 7."""
        heads = Batch.of([utterance[: self.init] for utterance in batch.matrices()])
        means, scatters = utterance_moments(heads.with_frames(self._tracked(heads.frames)))
        return means, scatters / heads.lengths[:, None]

    def _tracked(self, frames: Array) -> Array:
        return frames

    def advance(self, batch: Batch, means: Array, variances: Array) -> Array:
        out = np.empty_like(batch.frames)
        _track(batch.frames, batch.bounds, means, variances, self.decay, 0.0, out)
        return out

    def reach(self) -> Reach:
        return Reach(warm_up=self.init)

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        return _RecursiveStage(self)


class _RecursiveStage:
    def __init__(self, method: Recursive) -> None:
        self._method = method
        self._waiting: list[Array] = []
        self._state: tuple[Array, Array] | None = None

    def push(self, frames: Array, last: bool) -> Array | None:
        self._waiting.append(frames.copy())
        count = sum(map(len, self._waiting))
        if count == 0 or (self._state is None and count < self._method.init and not last):
            return None
        batch = Batch.of([np.concatenate(self._waiting)])
        self._waiting = []
        self._state = self._state or self._method.start(batch)
        return self._method.advance(batch, *self._state)


@kernel
def _count_cepstral(frames: Array, bounds: Array, means: Array, scatters: Array) -> int:
    """How many utterances have the marks of cepstra. Neighbouring filter banks rise and fall together."""
    dim = frames.shape[1]
    found = 0
    for u in range(len(bounds) - 1):
        length, inner = bounds[u + 1] - bounds[u], total(means[u, 1:-1]) / max(dim - 2, 1)
        if length < 10 or dim < 5 or max(means[u, 0], means[u, -1]) < 5 + max(inner, 0.0):
            continue
        negatives, correlation = 0, 0.0
        for d in range(1, dim - 2):
            covariance = 0.0
            for t in range(bounds[u], bounds[u + 1]):
                negatives += frames[t, d] < 0
                covariance += (frames[t, d] - means[u, d]) * (frames[t, d + 1] - means[u, d + 1])
            correlation += covariance / math.sqrt(max(scatters[u, d] * scatters[u, d + 1], 1e-300))
        found += negatives > 0.2 * length * (dim - 3) and correlation < 0.5 * (dim - 3)
    return found


@dataclass(kw_only=True, eq=False)
class Smn(Recursive):
    """Spectral mean normalization, on log mel filter banks: y = ln(max(e - u, floor e) / sigma), e = exp(x).

    u and sigma are the running mean and deviation of e, as in `recursive`. MLCN is smn+dct+recursive.
    Wang, Zhu and Liu, "Multi-layer channel normalization ...", eqs. 4 and 10. The floor is ours.
    """

    name = "smn"
    floor: float = option(0.1, "least share of a band's energy that is kept", above=0, high=1)
    check: bool = option(True, "refuse input that looks like cepstra")

    def transform(self, batch: Batch) -> Array:
        if self.check:
            batch.warn_of_input(_CEPSTRA, _count_cepstral(batch.frames, batch.bounds, *utterance_moments(batch)))
        return super().transform(batch)

    def _tracked(self, frames: Array) -> Array:
        return np.exp(frames, dtype=np.float64)

    def advance(self, batch: Batch, means: Array, variances: Array) -> Array:
        energies = self._tracked(batch.frames)
        quotients = np.empty_like(energies)
        _track(energies, batch.bounds, means, variances, self.decay, self.floor, quotients)
        return np.log(quotients, out=quotients).astype(batch.frames.dtype, copy=False)
