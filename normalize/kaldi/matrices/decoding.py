"""From stored matrices to checked float32 frames. This is the part of reading that runs in parallel."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from normalize.kaldi.matrices import kernels
from normalize.kaldi.matrices.matrix import DOUBLE, FLOAT, HtkHeader, Stored
from normalize.kaldi.matrices.runs import Run
from normalize.kaldi.notices import Notice
from normalize.support.arrays import Array
from normalize.support.errors import KaldiError

Other = TypeVar("Other")


@dataclass
class Matrices:
    """Matrix u is `frames[bounds[u]:bounds[u + 1]]`. `notices` are about what was read along with them."""

    keys: list[str]
    frames: Array
    bounds: Array
    notices: list[Notice] = field(default_factory=list)
    htk_headers: dict[str, HtkHeader] = field(default_factory=dict)

    @classmethod
    def of(cls, pairs: Sequence[tuple[str, Array]]) -> Matrices:
        frames = np.concatenate([matrix for _, matrix in pairs]) if pairs else np.empty((0, 0), np.float32)
        return cls([key for key, _ in pairs], frames, np.cumsum([0, *(len(matrix) for _, matrix in pairs)]))

    def items(self) -> Iterator[tuple[str, Array]]:
        for key, (start, end) in zip(self.keys, itertools.pairwise(self.bounds.tolist()), strict=True):
            yield key, self.frames[start:end]

    def not_finite(self) -> Iterator[tuple[int, str]]:
        """The matrices that hold NaN or infinity, each with where the first one is."""
        if kernels.all_finite(self.frames.ravel()):
            return
        for index, (_, matrix) in enumerate(self.items()):
            finite = np.isfinite(matrix)
            if not finite.all():
                frame, column = divmod(int(finite.argmin()), matrix.shape[1])
                what = "NaN" if np.isnan(matrix[frame, column]) else "infinity"
                yield index, f"{what} at frame {frame}, column {column}"

    def first_not_finite(self) -> tuple[str, str] | None:
        """The key of the first such matrix, and where in it."""
        return next(((self.keys[index], fault) for index, fault in self.not_finite()), None)


def one_by_one(entries: Iterable[Stored | Run | Other]) -> Iterator[Stored | Other]:
    for entry in entries:
        yield from entry.matrices() if isinstance(entry, Run) else [entry]


def expand(stored: Sequence[Stored | Run]) -> Matrices:
    """Matrices with the same number of columns, as float32."""
    if not stored:
        return Matrices.of([])
    keys: list[str] = []
    kinds: list[int] = []
    rows, starts, htk_headers = [0], [], {}
    blocks: list[tuple[memoryview, int]] = []  # Each with the first matrix that is in it.
    for entry in stored:
        like = entry.like if isinstance(entry, Run) else entry
        if not blocks or blocks[-1][0] is not like.block:
            blocks.append((like.block, len(keys)))
        if isinstance(entry, Run):
            keys += entry.keys
            rows += entry.rows.tolist()
            starts += entry.starts.tolist()
        else:
            keys.append(entry.key)
            rows.append(entry.rows)
            starts.append(entry.start)
            if entry.htk_header:
                htk_headers[entry.key] = entry.htk_header
        kinds += [like.kind] * (len(keys) - len(kinds))
    bounds, (all_kinds, all_starts) = np.cumsum(rows), np.array([kinds, starts])
    frames = np.empty((bounds[-1], like.columns), np.float32)
    for (block, first), end in zip(blocks, [first for _, first in blocks[1:]] + [len(keys)], strict=True):
        data = np.frombuffer(block.toreadonly(), np.uint8)  # One type for the kernel, whatever the block came from.
        kernels.expand(data, all_kinds[first:end], all_starts[first:end], bounds[first : end + 1], frames)
    return Matrices(keys, frames, bounds, htk_headers=htk_headers)


def to_array(stored: Stored) -> Array:
    """One matrix, unchecked. Doubles stay doubles, as statistics need."""
    if stored.kind not in (FLOAT, DOUBLE):
        return expand([stored]).frames
    dtype = "<f4" if stored.kind == FLOAT else "<f8"
    values = np.frombuffer(stored.block, dtype, stored.rows * stored.columns, stored.start)
    return values.reshape(stored.rows, stored.columns)


@dataclass
class Chunk:
    """Matrices as they were read, about two megabytes of them."""

    stored: list[Stored | Run]
    notices: list[Notice]
    permissive: bool

    def decode(self) -> Matrices:
        matrices, notices = expand(self.stored), list(self.notices)
        if faults := dict(matrices.not_finite()):
            stored = list(one_by_one(self.stored))
            for index, fault in faults.items():
                message = f"{stored[index].place}: {fault}"
                if not self.permissive:
                    raise KaldiError(f"{message}. The option p, as in scp,p:, skips such utterances")
                notices.append(Notice(stored[index].key, message))
            matrices = expand([matrix for index, matrix in enumerate(stored) if index not in faults])
        matrices.notices = notices
        return matrices
