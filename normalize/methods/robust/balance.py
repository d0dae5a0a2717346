"""Mean removal that does not depend on how much of an utterance is silence."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.mixins import Learner
from normalize.methods.numerics.moments import shift_and_scale
from normalize.methods.sample import PieceSample
from normalize.methods.streaming import KernelStage, Loop, Reach, Stage, each_as_a_stream
from normalize.support.arrays import Array
from normalize.support.compiling.jit import kernel
from normalize.support.options import option

_MEMORY_FRAMES = 300
_LEAST_RANGE = 0.4  # A stream's range of levels counts as at least this share of that in the training data.


@kernel
def _mean_of_ends(frames: Array, order: Array, count: int, means: Array) -> None:
    """Of the first `count` frames in that `order`, and of as many of the last."""
    for group in range(2):
        for place in range(count):
            t = order[place + group * (len(order) - count)]
            for d in range(frames.shape[1]):
                means[group, d] += frames[t, d]
        for d in range(frames.shape[1]):
            means[group, d] /= count


@kernel
def _follow_groups(
    frames: Array, out: Array, last: bool, least_range: float, extremes: Array, counts: Array, means: Array
) -> int:
    """`extremes`, `counts` and `means` are the state, each for the quiet group and then the loud one."""
    for t in range(len(frames)):
        level = frames[t, 0]
        extremes[0] = min(level, extremes[0] + (level - extremes[0]) / _MEMORY_FRAMES)
        extremes[1] = max(level, extremes[1] + (level - extremes[1]) / _MEMORY_FRAMES)
        height = (level - extremes[0]) / max(extremes[1] - extremes[0], least_range)
        for group in range(2):
            weight = max(2 * height - 1 if group else 1 - 3 * height, 0.0)
            counts[group] = min(counts[group] + weight, _MEMORY_FRAMES)
            share = weight / counts[group]
            for d in range(frames.shape[1]):
                means[group, d] += share * (frames[t, d] - means[group, d])
        for d in range(frames.shape[1]):
            out[t, d] = frames[t, d] - (means[0, d] + means[1, d]) / 2
    return len(frames)


@dataclass(kw_only=True, eq=False)
class Balance(Learner):
    """Balanced mean removal: y = x - (the mean of the quietest frames + the mean of the loudest) / 2.

    Each group has ceil(share T) frames, ranked by the first column, which is C0 or the log energy. The plain mean
    of `cmn` moves with the share of silence, and so differs between a word and a sentence. With `prior`, for live
    audio, both are running means that start from the training data's. This one is ours.
    """

    name = "balance"
    skips_empty = True
    share: float = option(0.25, "of the frames, in each of the two groups", above=0, high=1)
    prior: float | None = option(
        None, "frames that the fitted means count as, in running ones", kind=float, above=0, high=_MEMORY_FRAMES
    )

    def _group_means(self, frames: Array) -> Array:
        means = np.zeros((2, frames.shape[1]))
        _mean_of_ends(frames, frames[:, 0].argsort(kind="stable"), math.ceil(self.share * len(frames)), means)
        return means

    def transform(self, batch: Batch) -> Array:
        if self.prior:
            return each_as_a_stream(batch, self._start_loop)
        return shift_and_scale(batch, np.mean([self._group_means(frames) for frames in batch.matrices()], axis=1), 1.0)

    def _start_loop(self, frames: Array) -> Loop:
        means, extremes = self.learned["means"].copy(), np.full(2, float(frames[0, 0]))
        least_range = max(_LEAST_RANGE * float(means[1, 0] - means[0, 0]), 1e-10)
        return Loop(_follow_groups, frames.shape[1], (least_range, extremes, np.full(2, self.prior), means))

    def reach(self) -> Reach | None:
        return Reach() if self.prior else None

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        return KernelStage(self._start_loop, reach)

    @property
    def learns(self) -> bool:
        return self.prior is not None

    def learn(self, statistics: PieceSample) -> list[str]:
        self.learned = {"means": np.mean([self._group_means(piece) for piece in statistics.pieces()], axis=0)}
        return []

    def learned_shapes(self, dim: int) -> dict[str, tuple[int, ...]]:
        return {"means": (2, dim)} if self.learns else {}
