"""Utterances that a Python caller holds in memory, fed through a chain in batches."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from normalize.chain.base import BaseChain
from normalize.methods.batch import Batch
from normalize.support.arrays import Array, as_array, as_frames, as_items
from normalize.support.errors import NormalizeError

_BATCH_FRAMES = 50_000
_USUAL_BANDS = (12, 13, 14, 20, 23, 24, 26, 30, 32, 39, 40, 43, 60, 64, 80, 83, 96, 128)
_USUAL_WIDTHS = (91, 117, 120, 123, 129, 143, 192, 240, 256, 257, 384, 440, 512, 513, 560, 768, 1024, 1025, 1280)
_FEWEST_FRAMES = 90


def as_speaker(speaker: Any, used: bool) -> str:
    """The speaker's name. If the chain has no use for speakers, a number is refused: it was meant as a length."""
    if isinstance(speaker, str):
        return speaker
    if not used:
        raise NormalizeError(
            f"{speaker!r:.80} was given as a speaker, but this chain uses no speakers; "
            "lengths go to chain.apply_padded(batch, lengths)"
        )
    if not isinstance(speaker, int | np.integer):
        raise NormalizeError(f"a speaker is a name or a whole number, not {speaker!r:.80}")
    return str(speaker)


def is_transposed(time_axis: Any) -> bool:
    """Whether a matrix with this time axis has a column for each frame."""
    if time_axis not in (None, 0, 1, -1, -2):
        raise NormalizeError(f"time_axis is 0 for frames x columns and 1 for columns x frames, not {time_axis!r:.80}")
    return time_axis in (1, -1)


def looks_transposed(rows: int, columns: int) -> bool:
    return (
        rows in _USUAL_BANDS and columns > max(rows, _FEWEST_FRAMES) and columns not in (*_USUAL_BANDS, *_USUAL_WIDTHS)
    )


def without_padding(batch: Any, lengths: Any, time_axis: Any) -> tuple[list[Array], tuple[int, ...]]:
    """The frames that `lengths` marks as real, whatever the padding holds, and the batch's shape."""
    padded = as_array(getattr(batch, "data", batch) if type(batch).__name__ == "MaskedArray" else batch, "the batch")
    if padded.ndim != 3:
        raise NormalizeError(f"the batch must be utterances x frames x columns, not of shape {padded.shape}")
    if time_axis not in (None, 1, 2, -1, -2):
        raise NormalizeError(f"a batch's time_axis is 1, or 2 for utterances x columns x frames, not {time_axis!r:.80}")
    if time_axis in (2, -1):
        padded = padded.swapaxes(1, 2)
    counts = as_array(lengths, "lengths")
    if counts.shape != padded.shape[:1]:
        raise NormalizeError(f"there are {len(padded)} utterances, but lengths has the shape {counts.shape}")
    if counts.dtype.kind == "f" and len(counts):
        raise NormalizeError("lengths are whole numbers of frames; multiply relative ones by the frames, and round")
    if ((counts < 0) | (counts > padded.shape[1])).any():
        raise NormalizeError(
            f"lengths must lie from 0 to the batch's {padded.shape[1]} frames, not {counts.tolist()[:20]}; "
            "if frames are on its last axis, give time_axis=2"
        )
    return [matrix[:count] for matrix, count in zip(padded, counts.tolist(), strict=True)], padded.shape


class MemoryInput:
    """The caller's utterances, checked, and ready to be fed through a chain any number of times.

    `keys` is None unless the caller gave some. `input_warnings` are those of the latest pass.
    """

    def __init__(self, matrices: Any, speakers: Any, uses_speakers: bool, time_axis: int | None = None) -> None:
        items = list(as_items(matrices))
        keyed = hasattr(matrices, "items") or (bool(items) and all(key is not None for key, _ in items))
        self.keys = [key for key, _ in items] if keyed else None
        self.names = [f"utterance {number if key is None else key}" for number, (key, _) in enumerate(items)]
        self.matrices = [as_frames(matrix, name) for name, (_, matrix) in zip(self.names, items, strict=True)]
        if is_transposed(time_axis):
            self.matrices = [matrix.T for matrix in self.matrices]
        self.input_warnings: Counter[str] = Counter()
        self._speakers = None if speakers is None else self._speaker_list(speakers, uses_speakers)
        self._spoken = [number for number, matrix in enumerate(self.matrices) if len(matrix)]
        self.dim = self.matrices[self._spoken[0]].shape[1] if self._spoken else None
        for number in self._spoken:
            if (columns := self.matrices[number].shape[1]) != self.dim:
                same_rows = len({len(matrix) for matrix in self.matrices}) == 1
                remedy = "; if they are columns x frames, give time_axis=1" if same_rows else ""
                raise NormalizeError(
                    f"{self.names[number]} has {columns} columns, but those before it have {self.dim}{remedy}"
                )

    def _speaker_list(self, speakers: Any, used: bool) -> list[str]:
        if isinstance(speakers, Mapping):
            keys = range(len(self.matrices)) if self.keys is None else self.keys
            if missing := [key for key in keys if key not in speakers]:
                remedy = "; give the matrices with their keys too" if self.keys is None else ""
                raise NormalizeError(f"speakers has no entry for utterance {missing[0]}{remedy}")
            speakers = [speakers[key] for key in keys]
        if isinstance(speakers, str) or not hasattr(speakers, "__iter__") or getattr(speakers, "ndim", 1) != 1:
            raise NormalizeError("speakers is a list with one for each utterance, or a dictionary such as utt2spk")
        names = [
            as_speaker(speaker, used) for speaker in (speakers.tolist() if hasattr(speakers, "tolist") else speakers)
        ]
        if len(names) != len(self.matrices):
            raise NormalizeError(f"there are {len(self.matrices)} utterances, but {len(names)} speakers for them")
        return names

    def _groups(self) -> Iterator[list[int]]:
        group: list[int] = []
        frames = 0
        for number in self._spoken:
            group.append(number)
            frames += len(self.matrices[number])
            if frames >= _BATCH_FRAMES or number == self._spoken[-1]:
                yield group
                group, frames = [], 0

    def feed(self, chain: BaseChain, consume: Callable[[Batch], None]) -> None:
        self.input_warnings = Counter()
        for group in self._groups():
            speakers = None if self._speakers is None else [self._speakers[number] for number in group]
            keys = None if self.keys is None else [str(self.keys[number]) for number in group]
            batch = chain.apply_batch(Batch.of([self.matrices[number] for number in group], speakers, keys))
            consume(batch)
            self.input_warnings.update(batch.input_warnings)
