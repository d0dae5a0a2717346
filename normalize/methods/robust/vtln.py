"""Vocal tract length normalization of cepstra, with no transcript, speaker or second pass."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.mixins import Learner
from normalize.methods.numerics.float32_math import ZERO, exp32
from normalize.methods.numerics.mixture import Mixture, fit_mixture
from normalize.methods.numerics.projection import cosine_basis, lifter_erases, lifter_weights
from normalize.methods.sample import PieceSample
from normalize.methods.streaming import Reach, Stage
from normalize.support.arrays import Array
from normalize.support.compiling.jit import kernel, vector_kernel
from normalize.support.errors import MethodError
from normalize.support.options import option
from normalize.support.threads import one_blas_thread

_WARPS = np.linspace(-0.12, 0.12, 7)  # Logarithms of the factor on frequency.
_USUAL_FILTERS = (23, 20, 4000)  # Their number and their two edges in Hz, where the front end is not known.
_WARP_PRIOR = 100.0  # Half the precision of a Gaussian prior.
_EVIDENCE = 0.1  # Neighbouring frames are much alike, so each counts for this much.
_VOLUME = 0.5  # The weight of a warp's log determinant. At 1 the warps stay too near 0, and at 0 they are biased.
_KEPT_LIVE = 0.998  # In a stream, the share of the past evidence that is kept whenever a frame adds to it.
_GAUSSIANS, _FRAMES_PER_GAUSSIAN = 64, 100
_BLOCK = 256
_LARGEST = 1e12  # Sums of squares must fit float32.


@functools.lru_cache(maxsize=16)
def warp_matrices(dims: int, lifter: float, filters: tuple[float, ...] = _USUAL_FILTERS) -> Array:
    """Warps x dims x dims. Each takes a row of cepstra to bands, reads those at scaled frequencies, and goes back."""
    bands = max(int(filters[0]), dims)
    mels = np.linspace(np.log1p(filters[1] / 700), np.log1p(filters[2] / 700), bands + 2)[1:-1]
    basis, weights, matrices = cosine_basis(bands, dims), lifter_weights(dims, lifter), []
    for warp in _WARPS:
        warped = [np.interp(np.log1p(np.expm1(mels) * np.exp(warp)), mels, cosine) for cosine in basis.T]
        matrices.append(warped @ basis * weights / weights[:, None])
    return np.array(matrices)


@vector_kernel
def _log_likelihoods(frames: Array, matrices: Array, coefficients: Array, out: Array) -> None:
    """Score each frame under each warp. Frames lie along the SIMD lanes, so none depends on its neighbours."""
    dims, columns, gaussians = matrices.shape[1], len(coefficients) // 2, coefficients.shape[1]
    plain, warped = np.zeros((columns, _BLOCK), np.float32), np.empty((columns, _BLOCK), np.float32)
    scores, (highest, total) = np.empty((gaussians, _BLOCK), np.float32), np.empty((2, _BLOCK), np.float32)
    for start in range(0, len(frames), _BLOCK):
        block = frames[start : start + _BLOCK]
        for t in range(len(block)):
            for d in range(columns):
                plain[d, t] = block[t, d]
        for n in range(len(matrices)):
            for d in range(columns):
                target = warped[d]
                target[:] = ZERO
                for k in range(dims):
                    weight, source = np.float32(matrices[n, k, d % dims]), plain[d - d % dims + k]
                    for t in range(_BLOCK):
                        target[t] += weight * source[t]
            highest[:] = -np.inf
            for g in range(gaussians):
                score = scores[g]
                score[:] = coefficients[2 * columns, g]
                for d in range(columns):
                    linear, square, source = coefficients[d, g], coefficients[columns + d, g], warped[d]
                    for t in range(_BLOCK):
                        score[t] += (linear + square * source[t]) * source[t]
                for t in range(_BLOCK):
                    highest[t] = max(highest[t], score[t])
            total[:] = ZERO
            for g in range(gaussians):
                for t in range(_BLOCK):
                    total[t] += exp32(scores[g, t] - highest[t])
            for t in range(len(block)):
                out[start + t, n] = highest[t] + np.log(total[t])


@kernel
def _add_up(evidence: Array, kept: float, totals: Array) -> None:
    """Turn each row into the total so far."""
    for t in range(len(evidence)):
        for n in range(len(totals)):
            totals[n] = evidence[t, n] = kept * totals[n] + evidence[t, n]


@kernel
def _warp(frames: Array, places: Array, matrices: Array, out: Array) -> None:
    """Multiply frame t by the matrix at the fractional index `places[t]`, interpolated between its two neighbours."""
    dims = matrices.shape[1]
    matrix, place = np.empty((dims, dims)), -1.0
    for t in range(len(frames)):
        if places[t] != place:
            place = places[t]
            lower = min(max(int(place), 0), len(matrices) - 2)
            for k in range(dims):
                for d in range(dims):
                    matrix[d, k] = matrices[lower, k, d] + (place - lower) * (
                        matrices[lower + 1, k, d] - matrices[lower, k, d]
                    )
        for first in range(0, frames.shape[1], dims):
            source, target = frames[t, first:], out[t, first:]
            for d in range(dims):
                total = 0.0
                for k in range(dims):
                    total += matrix[d, k] * source[k]
                target[d] = total


def _expected_warps(totals: Array) -> Array:
    """The posterior mean for each row of evidence."""
    logs = totals - _WARP_PRIOR * _WARPS**2
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return (weights * _WARPS).sum(axis=1) / weights.sum(axis=1)


@dataclass(kw_only=True, eq=False)
class Vtln(Learner):
    """Vocal tract length normalization: the cepstra of the spectrum with its frequencies scaled by up to 12 %.

    Fitting learns a mixture of Gaussians over the louder half of the frames. An utterance's warp is the mean of its
    posterior under that. It takes cepstra without their mean, and their deltas if there are any.
    VTLN is a known method, in none of the five papers; this form of it is ours.
    """

    name = "vtln"
    skips_empty = True
    dims: int = option(13, "cepstra in each block of columns: the statics, and each order of deltas", low=2, high=128)
    lifter: float = option(0.0, "the cepstra's liftering: 0 after dct, 22 in Kaldi's MFCC", low=0)
    live: bool = option(False, "estimate the warp from the past alone")

    def check_options(self) -> None:
        if lifter_erases(self.dims, self.lifter):
            raise MethodError(f"lifter={self.lifter:g} leaves nothing of one of {self.dims} cepstra")

    def transformed_dim(self, dim: int) -> int:
        if dim % self.dims:
            raise MethodError(f"vtln takes blocks of {self.dims} cepstra, not {dim} columns; give dims=, or dct first")
        return dim

    def _modelled(self, dim: int) -> int:
        return min(dim, 2 * self.dims)

    @property
    def _matrices(self) -> Array:
        return warp_matrices(self.dims, self.lifter, tuple(self.learned.get("filters", _USUAL_FILTERS)))

    def telling(self, frames: Array, numbers: Array) -> Array:
        """The places of the frames that a warp is judged by: the loud ones with an even number in their utterance."""
        return np.flatnonzero((frames[:, 0] >= self.learned["loud"][0]) & (numbers % 2 == 0))

    def evidence(self, frames: Array) -> Array:
        """How well each warp explains each frame, as weighted log likelihoods: frames x warps."""
        matrices, columns = self._matrices, self._modelled(frames.shape[1])
        mixture = Mixture(*(self.learned[name] for name in Mixture._fields))
        used = Mixture(*(array[mixture.weights > 0] for array in mixture))
        scores = np.empty((len(frames), len(_WARPS)))
        _log_likelihoods(frames, matrices, used.coefficients(), scores)
        return _EVIDENCE * (scores + _VOLUME * (columns // self.dims) * np.linalg.slogdet(matrices)[1])

    def warped(self, frames: Array, warps: Array) -> Array:
        out, places = np.empty_like(frames), (warps - _WARPS[0]) / (_WARPS[1] - _WARPS[0])
        _warp(frames, places, self._matrices, out)
        return out

    def _evidence_by_utterance(self, batch: Batch) -> tuple[list[Array], list[Array]]:
        """For each utterance, the numbers of the frames that its warp is judged by, and their evidence."""
        numbers = np.arange(len(batch.frames)) - np.repeat(batch.bounds[:-1], batch.lengths)
        places = self.telling(batch.frames, numbers)
        cuts = np.searchsorted(places, batch.bounds[1:-1])
        return np.split(numbers[places], cuts), np.split(self.evidence(batch.frames[places]), cuts)

    def _utterance_warps(self, batch: Batch) -> Array:
        return _expected_warps(np.array([rows.sum(axis=0) for rows in self._evidence_by_utterance(batch)[1]]))

    def transform(self, batch: Batch) -> Array:
        if not self.live:
            return self.warped(batch.frames, np.repeat(self._utterance_warps(batch), batch.lengths))
        utterances = zip(batch.lengths, *self._evidence_by_utterance(batch), strict=True)
        return self.warped(batch.frames, np.concatenate([_VtlnStage(self).warps(*parts) for parts in utterances]))

    def reach(self) -> Reach | None:
        return Reach() if self.live else None

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        return _VtlnStage(self)

    def learn(self, statistics: PieceSample) -> list[str]:
        """A coarse mixture warps the training data, and the fine one is fitted on the result."""
        batch = Batch.of(statistics.pieces())
        if np.abs(batch.frames).max() > _LARGEST:
            raise MethodError(f"vtln takes cepstra, and these features reach past {_LARGEST:g}")
        self.learned = {"loud": np.array([np.quantile(batch.frames[::2, 0], 0.5, method="lower")], float)}
        if (bank := self.resources.filter_bank) and bank[1:] != _USUAL_FILTERS:
            self.learned["filters"] = np.array(bank[1:], float)
        places, warps = self.telling(batch.frames, np.arange(len(batch.frames))), np.zeros(len(batch))
        affordable = 1 << (max(len(places) // _FRAMES_PER_GAUSSIAN, 1).bit_length() - 1)
        for gaussians in (_GAUSSIANS // 4, _GAUSSIANS):
            if "weights" in self.learned:
                warps = self._utterance_warps(batch)
            frames = self.warped(batch.frames[places], np.repeat(warps - warps.mean(), batch.lengths)[places])
            with one_blas_thread():
                mixture = fit_mixture(frames[:, : self._modelled(batch.dim)], min(gaussians, affordable))
            for name, array in mixture._asdict().items():  # Gaussians that the data cannot afford get no weight.
                self.learned[name] = np.resize(array, (_GAUSSIANS, *array.shape[1:]))
            self.learned["weights"][len(mixture.weights) :] = 0
        return []

    def learned_shapes(self, dim: int) -> dict[str, tuple[int, ...]]:
        shape = _GAUSSIANS, self._modelled(dim)
        shapes = {"loud": (1,), "weights": shape[:1], "means": shape, "variances": shape}
        return shapes | {"filters": (3,)} if "filters" in self.learned else shapes

    def check_learned(self) -> None:
        bands, low, high = self.learned.get("filters", _USUAL_FILTERS)
        if not (1 <= bands <= 1000 and 0 <= low < high):
            raise MethodError("vtln's filters must be their number, and then their lower and upper edge")
        if (
            self.learned["weights"].min() < 0
            or not self.learned["weights"].any()
            or self.learned["variances"].min() <= 0
        ):
            raise MethodError("vtln's mixture needs positive variances, and weights that are not negative or all zero")


class _VtlnStage:
    def __init__(self, method: Vtln) -> None:
        self._method, self._seen, self._totals = method, 0, np.zeros(len(_WARPS))

    def warps(self, count: int, places: Array, evidence: Array) -> Array:
        """The warp of each of the next `count` frames. Those at `places` gave the rows of `evidence`."""
        before = self._totals.copy()
        _add_up(evidence, _KEPT_LIVE, self._totals)
        self._seen += count
        return _expected_warps(np.vstack([before, evidence]))[np.searchsorted(places, np.arange(count), side="right")]

    def push(self, frames: Array, last: bool) -> Array | None:
        if not len(frames):
            return None
        frames = np.ascontiguousarray(frames)
        places = self._method.telling(frames, np.arange(self._seen, self._seen + len(frames)))
        return self._method.warped(frames, self.warps(len(frames), places, self._method.evidence(frames[places])))
