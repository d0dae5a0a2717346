"""The mask's invented noise and rooms, as augmentation for a training loop."""

from __future__ import annotations

import sys
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from normalize.chain.input_checks import review_input_warnings
from normalize.chain.memory_input import is_transposed, looks_transposed
from normalize.methods.batch import Batch
from normalize.methods.empty_frames import find_empty
from normalize.methods.feature_kinds import warn_unless_log_mel
from normalize.methods.mask.invented_noise import BANDS, RoomCorrupter, usual_rate
from normalize.methods.sample import PieceSample
from normalize.support.arrays import Array, as_frames, as_items, as_output
from normalize.support.errors import NormalizeError, warn_caller

_FEWEST_FRAMES, _MOST_FRAMES = 100, 30_000


def _worker_seed() -> int:
    """PyTorch gives each worker of a `DataLoader` a seed of its own, and a new one whenever it starts the workers."""
    loading = sys.modules.get("torch.utils.data")
    worker = loading and loading.get_worker_info()
    return worker.seed + 1 if worker else 0


def _log_power(logs: Array) -> float:
    return float(logs.max() + np.log(np.exp(logs - logs.max()).sum()))


class Augmenter:
    """Puts log mel filter banks into invented noise and rooms, the same that `mask` learns from. It needs no audio.

    Every call draws anew, and so does every worker of a `DataLoader` in every epoch. Use it before any normalization.

    Parameters:
        matrices: training features, as for `Chain.fit`. Five minutes of them are kept, to make babble of.
        seed: of the draws. In a `DataLoader`'s workers they also follow `torch.manual_seed`.
        share: how often an utterance is corrupted. Otherwise it comes back as it is.
        sample_frequency: of the audio behind the features. Unset, it is 8000 for up to 30 bands, and otherwise 16000.
        time_axis: 1 if the `matrices` are bands x frames.

    Raises:
        Error: if the matrices are too few, or are not log mel power.

    >>> speech = 12 + np.random.default_rng(0).normal(0, 0.3, (500, 23)).cumsum(axis=1)
    >>> Augmenter([speech])(speech).shape
    (500, 23)
    """

    def __init__(
        self,
        matrices: Iterable[Any] | Mapping[str, Any],
        seed: int = 0,
        *,
        share: float = 0.75,
        sample_frequency: int | None = None,
        time_axis: int | None = None,
    ) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise NormalizeError(f"seed is a whole number from 0 up, not {seed!r:.80}")
        if not isinstance(share, int | float | np.floating) or not 0 <= share <= 1:
            raise NormalizeError(f"share is a number from 0 to 1, not {share!r:.80}")
        if sample_frequency is not None and sample_frequency not in range(1000, 10**6):
            raise NormalizeError(f"sample_frequency is a whole number of Hz from 1000 up, not {sample_frequency!r:.80}")
        self.seed, self.share, self._calls, self._bands = int(seed), share, 0, 0
        speech = self._sample(matrices, time_axis)
        rate = int(sample_frequency or usual_rate(self._bands))
        self._corrupter = RoomCorrupter(speech, [], np.random.default_rng(self.seed), rate, ())

    def _checked(self, frames: Any, name: str, time_axis: int | None) -> Array:
        logs = as_frames(frames, name)
        logs = logs.T if is_transposed(time_axis) else logs
        bands = logs.shape[1]
        if len(logs) and (bands not in BANDS or self._bands not in (0, bands)):
            expected = self._bands or f"{BANDS[0]} to {BANDS[-1]}"
            remedy = "; if it is bands x frames, give time_axis=1" * (len(logs) in BANDS and time_axis is None)
            raise NormalizeError(f"{name} has {bands} columns, but Augmenter takes {expected} log mel bands{remedy}")
        if time_axis is None and not self._bands and looks_transposed(*logs.shape):
            warn_caller(f"{name} looks transposed; give time_axis=1, or time_axis=0 if it is not")
        return logs

    def _sample(self, matrices: Any, time_axis: int | None) -> list[Array]:
        sample, count, complaints = None, 0, Counter[str]()
        for number, (key, frames) in enumerate(as_items(matrices)):
            if len(logs := self._checked(frames, f"utterance {number if key is None else key}", time_axis)):
                self._bands, batch = logs.shape[1], Batch.of([logs])
                sample = sample or PieceSample(self._bands, _MOST_FRAMES)
                if len(batch := batch.only(~find_empty(batch, log_mel=True))):
                    warn_unless_log_mel("Augmenter", batch, can_be_off=False)
                    sample.add(batch)
                    complaints.update(batch.input_warnings)
                    count += 1
        for message in review_input_warnings(complaints, count):
            warn_caller(message)
        if sample is None or sum(map(len, sample.pieces())) < _FEWEST_FRAMES:
            raise NormalizeError(f"Augmenter needs {_FEWEST_FRAMES} frames, without silent and very short utterances")
        return sample.pieces()

    def __call__(self, frames: Any, *, time_axis: int | None = None) -> Array:
        """Corrupt one utterance.

        Parameters:
            frames: frames x bands, without padding.
            time_axis: 1 for bands x frames, in and out.

        Returns:
            A new float32 array of the same shape. The speech keeps its level and its timing.

        Raises:
            Error: if `frames` is not a matrix of finite numbers with as many bands as the training features.
            Warning: if it does not look like log mel power.

        >>> speech = 12 + np.random.default_rng(0).normal(0, 0.3, (500, 23)).cumsum(axis=1)
        >>> augmenter = Augmenter([speech], share=1)
        >>> np.array_equal(augmenter(speech), augmenter(speech))
        False
        """
        logs = np.array(as_output(self._checked(frames, "the input", time_axis)), order="C")
        # The input enters the draw, so that copies of this object in other processes do not repeat each other.
        rng = np.random.default_rng([self.seed, _worker_seed(), self._calls, zlib.crc32(logs.data)])
        self._calls += 1
        if len(logs) and (logs != logs[0]).any():
            warn_unless_log_mel("Augmenter", batch := Batch.of([logs]), can_be_off=False)
            for message in batch.input_warnings:
                warn_caller(message)
            if rng.random() < self.share:
                clean, heard = self._corrupter.corrupted(logs, rng)
                logs = as_output(heard + (_log_power(logs) - _log_power(clean)))
        return logs.T if is_transposed(time_axis) else logs
