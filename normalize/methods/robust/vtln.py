"""Vocal tract length normalization of cepstra, with no transcript, speaker or second pass."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.kernel_method import Arguments, KernelMethod
from normalize.methods.layout import FeatureLayout
from normalize.methods.layout_aware import LayoutAware
from normalize.methods.mixins import Learner
from normalize.methods.numerics.mixture import Mixture, fit_mixture
from normalize.methods.numerics.projection import cosine_basis, lifter_erases, lifter_weights
from normalize.methods.robust.warping import (
    WARPS,
    WarpScorer,
    expected_warps,
    warp_frames,
    warp_live,
    warp_through_pauses,
    weigh_frames,
)
from normalize.methods.sample import PieceSample
from normalize.methods.streaming import Reach
from normalize.support.arrays import Array
from normalize.support.compiling.jit import Kernel
from normalize.support.errors import MethodError
from normalize.support.options import option
from normalize.support.threads import one_blas_thread

_USUAL_FILTERS = (23, 20, 4000)  # Their number and their two edges in Hz, in a model that lists no others.
_JACOBIAN_WEIGHT = 0.5  # Of a warp's log determinant. At 1 the warps stay too near 0, and at 0 they are biased.
_GAUSSIANS = 64
_FRAMES_PER_GAUSSIAN = 100
_LARGEST = 1e12  # Sums of squares must fit float32.


@functools.lru_cache(maxsize=16)
def warp_matrices(dims: int, lifter: float, filters: tuple[float, ...] = _USUAL_FILTERS) -> Array:
    """Warps x dims x dims. Each takes a row of cepstra to bands, reads those at scaled frequencies, and goes back."""
    count, low_hertz, high_hertz = filters
    bands = max(int(count), dims)
    mels = np.linspace(np.log1p(low_hertz / 700), np.log1p(high_hertz / 700), bands + 2)[1:-1]
    basis = cosine_basis(bands, dims)
    weights = lifter_weights(dims, lifter)
    matrices = []
    for warp in WARPS:
        warped_mels = np.log1p(np.expm1(mels) * np.exp(warp))
        warped_cosines = [np.interp(warped_mels, mels, cosine) for cosine in basis.T]
        unliftered = warped_cosines @ basis
        matrices.append(unliftered * weights / weights[:, None])
    return np.array(matrices)


@dataclass(kw_only=True, eq=False)
class Vtln(Learner, LayoutAware, KernelMethod):
    """Vocal tract length normalization: the cepstra of the spectrum with its frequencies scaled by up to 12 %.

    Fitting learns a mixture of Gaussians over the loudest frames. An utterance's warp is the mean of its
    posterior under that. It takes cepstra without their mean, and their deltas if there are any.
    VTLN is a known method, in none of the five papers; this form of it is ours.
    """

    name = "vtln"
    skips_empty = True
    adapts = True
    dims: int = option(13, "cepstra in each block of columns: the statics, and each order of deltas", low=2, high=128)
    lifter: float = option(0.0, "the cepstra's liftering: 0 after dct, 22 in Kaldi's MFCC", low=0)
    live: bool = option(False, "estimate the warp from the past alone")
    share: float = option(0.5, "of the training frames that count as loud", above=0, high=1)
    pauses: bool = option(False, "with live, let speech soon overturn the warp that a pause's sounds have set")

    def check_options(self) -> None:
        if self.pauses and not self.live:
            raise MethodError("pauses=true is for live audio, and needs live=true")
        if lifter_erases(self.dims, self.lifter):
            raise MethodError(f"lifter={self.lifter:g} leaves nothing of one of {self.dims} cepstra")

    @property
    def stream_kernel(self) -> Kernel:  # type: ignore[override]
        return warp_through_pauses if self.pauses else warp_live

    def transformed_dim(self, dim: int) -> int:
        if dim % self.dims:
            raise MethodError(f"vtln takes blocks of {self.dims} cepstra, not {dim} columns; give dims=, or dct first")
        return dim

    def options_for(self, layout: FeatureLayout) -> dict[str, Any]:
        if not layout.cepstra:
            return {}
        return {"dims": layout.cepstra, "lifter": layout.lifter}

    def _modelled_columns(self, dim: int) -> int:
        """The mixture models the statics, and the first deltas if there are any."""
        return min(dim, 2 * self.dims)

    @property
    def _matrices(self) -> Array:
        filters = tuple(self.learned.get("filters", _USUAL_FILTERS))
        return warp_matrices(self.dims, self.lifter, filters)

    def scored_frames(self, frames: Array, numbers: Array) -> Array:
        """The places of the frames that a warp is chosen by: every other frame, if it is loud.

        `numbers` counts the frames, and the even ones are taken. A frame is loud if its C0 reaches the fitted level.
        """
        is_loud = frames[:, 0] >= self.learned["loud"][0]
        return np.flatnonzero(is_loud & (numbers % 2 == 0))

    def _scorer(self, dim: int) -> WarpScorer:
        used = self.learned["weights"] > 0
        mixture = Mixture(*(self.learned[name][used] for name in Mixture._fields))
        blocks = self._modelled_columns(dim) // self.dims
        volumes = _JACOBIAN_WEIGHT * blocks * np.linalg.slogdet(self._matrices)[1]
        matrices = np.ascontiguousarray(self._matrices.transpose(1, 2, 0), np.float32)
        return WarpScorer(matrices, mixture.coefficients(), volumes)

    def evidence(self, frames: Array) -> Array:
        """How well each warp explains each frame, as weighted log likelihoods: frames x warps."""
        out = np.empty((len(frames), len(WARPS)))
        weigh_frames(frames, self._scorer(frames.shape[1]), out)
        return out

    def warped(self, frames: Array, warps: Array) -> Array:
        out = np.empty_like(frames)
        warp_frames(frames, warps, self._matrices, out)
        return out

    def _utterance_warps(self, batch: Batch) -> Array:
        # Each utterance counts its own frames, so that its warp does not depend on its place in the batch.
        numbers = np.arange(len(batch.frames)) - np.repeat(batch.bounds[:-1], batch.lengths)
        places = self.scored_frames(batch.frames, numbers)
        evidence = self.evidence(batch.frames[places])
        warps = np.empty(len(batch))
        expected_warps(evidence, np.searchsorted(places, batch.bounds), warps)
        return warps

    def transform(self, batch: Batch) -> Array:
        if self.live:
            return super().transform(batch)
        warps = np.repeat(self._utterance_warps(batch), batch.lengths)
        return self.warped(batch.frames, warps)

    def reach(self) -> Reach | None:
        return Reach() if self.live else None

    def kernel_constants(self, dim: int) -> Arguments:
        return self._scorer(dim), self._matrices, float(self.learned["loud"][0])

    def initial_state(self, frames: Array) -> Arguments:
        seen = np.zeros(1, np.int64)
        totals = np.zeros(len(WARPS))
        return seen, totals

    def _fit_mixture(self, batch: Batch, warps: Array, gaussians: int) -> None:
        """On the scored frames, with each utterance warped by its distance from the mean of the `warps`."""
        places = self.scored_frames(batch.frames, np.arange(len(batch.frames)))
        frame_warps = np.repeat(warps - warps.mean(), batch.lengths)
        frames = self.warped(batch.frames[places], frame_warps[places])

        # The number of Gaussians is a power of two, and no more than the data can afford.
        most = max(len(places) // _FRAMES_PER_GAUSSIAN, 1)
        affordable = 1 << (most.bit_length() - 1)
        with one_blas_thread():
            mixture = fit_mixture(frames[:, : self._modelled_columns(batch.dim)], min(gaussians, affordable))

        # A model's arrays have a fixed size. So repeat the Gaussians to fill them, and give the copies no weight.
        for name, array in mixture._asdict().items():
            self.learned[name] = np.resize(array, (_GAUSSIANS, *array.shape[1:]))
        self.learned["weights"][len(mixture.weights) :] = 0

    def learn(self, statistics: PieceSample) -> list[str]:
        batch = Batch.of(statistics.pieces())
        if np.abs(batch.frames).max() > _LARGEST:
            raise MethodError(f"vtln takes cepstra, and these features reach past {_LARGEST:g}")
        loud = np.quantile(batch.frames[::2, 0], 1 - self.share, method="lower")
        self.learned = {"loud": np.array([loud], float)}
        bank = self.filter_bank
        filters = (bank.bands, bank.low, bank.high)
        if filters != _USUAL_FILTERS:
            self.learned["filters"] = np.array(filters, float)

        # A coarse mixture warps the training data, and the fine one is fitted on the result.
        self._fit_mixture(batch, np.zeros(len(batch)), _GAUSSIANS // 4)
        self._fit_mixture(batch, self._utterance_warps(batch), _GAUSSIANS)
        return []

    def learned_shapes(self, dim: int) -> dict[str, tuple[int, ...]]:
        shape = (_GAUSSIANS, self._modelled_columns(dim))
        shapes = {"loud": (1,), "weights": (_GAUSSIANS,), "means": shape, "variances": shape}
        if "filters" in self.learned:
            shapes["filters"] = (3,)
        return shapes

    def check_learned(self) -> None:
        bands, low, high = self.learned.get("filters", _USUAL_FILTERS)
        if not (1 <= bands <= 1000 and 0 <= low < high):
            raise MethodError("vtln's filters must be their number, and then their lower and upper edge")
        weights = self.learned["weights"]
        if weights.min() < 0 or not weights.any() or self.learned["variances"].min() <= 0:
            raise MethodError("vtln's mixture needs positive variances, and weights that are not negative or all zero")
