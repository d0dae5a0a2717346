"""Vocal tract length normalization of cepstra, with no transcript, speaker or second pass."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.mixins import Learner
from normalize.methods.numerics.mixture import Mixture, fit_mixture
from normalize.methods.numerics.projection import cosine_basis, lifter_erases, lifter_weights
from normalize.methods.robust.warping import WARPS, Judge, expected_warps, warp_frames, warp_live, weigh_frames
from normalize.methods.sample import PieceSample
from normalize.methods.streaming import KernelStage, Loop, Reach, Stage, each_as_a_stream
from normalize.support.arrays import Array
from normalize.support.errors import MethodError
from normalize.support.options import option
from normalize.support.threads import one_blas_thread

_USUAL_FILTERS = (23, 20, 4000)  # Their number and their two edges in Hz, where the front end is not known.
_VOLUME = 0.5  # The weight of a warp's log determinant. At 1 the warps stay too near 0, and at 0 they are biased.
_GAUSSIANS, _FRAMES_PER_GAUSSIAN = 64, 100
_LARGEST = 1e12  # Sums of squares must fit float32.


@functools.lru_cache(maxsize=16)
def warp_matrices(dims: int, lifter: float, filters: tuple[float, ...] = _USUAL_FILTERS) -> Array:
    """Warps x dims x dims. Each takes a row of cepstra to bands, reads those at scaled frequencies, and goes back."""
    bands = max(int(filters[0]), dims)
    mels = np.linspace(np.log1p(filters[1] / 700), np.log1p(filters[2] / 700), bands + 2)[1:-1]
    basis, weights, matrices = cosine_basis(bands, dims), lifter_weights(dims, lifter), []
    for warp in WARPS:
        warped = [np.interp(np.log1p(np.expm1(mels) * np.exp(warp)), mels, cosine) for cosine in basis.T]
        matrices.append(warped @ basis * weights / weights[:, None])
    return np.array(matrices)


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

    def _judge(self, dim: int) -> Judge:
        mixture, matrices = Mixture(*(self.learned[name] for name in Mixture._fields)), self._matrices
        used = Mixture(*(array[mixture.weights > 0] for array in mixture))
        volumes = _VOLUME * (self._modelled(dim) // self.dims) * np.linalg.slogdet(matrices)[1]
        return Judge(np.ascontiguousarray(matrices.transpose(1, 2, 0), np.float32), used.coefficients(), volumes)

    def evidence(self, frames: Array) -> Array:
        """How well each warp explains each frame, as weighted log likelihoods: frames x warps."""
        out = np.empty((len(frames), len(WARPS)))
        weigh_frames(frames, self._judge(frames.shape[1]), out)
        return out

    def warped(self, frames: Array, warps: Array) -> Array:
        out = np.empty_like(frames)
        warp_frames(frames, warps, self._matrices, out)
        return out

    def _utterance_warps(self, batch: Batch) -> Array:
        numbers = np.arange(len(batch.frames)) - np.repeat(batch.bounds[:-1], batch.lengths)
        places, warps = self.telling(batch.frames, numbers), np.empty(len(batch))
        expected_warps(self.evidence(batch.frames[places]), np.searchsorted(places, batch.bounds), warps)
        return warps

    def transform(self, batch: Batch) -> Array:
        if self.live:
            return each_as_a_stream(batch, functools.partial(self._loop, self._judge(batch.dim)))
        return self.warped(batch.frames, np.repeat(self._utterance_warps(batch), batch.lengths))

    def reach(self) -> Reach | None:
        return Reach() if self.live else None

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        return KernelStage(self._start_loop, reach)

    def _start_loop(self, frames: Array) -> Loop:
        return self._loop(self._judge(frames.shape[1]), frames)

    def _loop(self, judge: Judge, frames: Array) -> Loop:
        seen, totals = np.zeros(1, np.int64), np.zeros(len(WARPS))
        return Loop(warp_live, frames.shape[1], (judge, self._matrices, float(self.learned["loud"][0]), seen, totals))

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
