"""From stored matrices to checked float32 frames. This is the part of reading that runs in parallel."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from normalize.kaldi import kernels
from normalize.kaldi.matrix import DOUBLE, FLOAT, HtkHeader, Stored
from normalize.kaldi.notices import Notice
from normalize.support.arrays import Array
from normalize.support.errors import KaldiError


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
        if np.isfinite(self.frames).all():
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


def expand(stored: Sequence[Stored]) -> Matrices:
    """Matrices with the same number of columns, as float32."""
    if not stored:
        return Matrices.of([])
    keys, kinds, rows, columns, blocks, starts, _, _, headers = zip(*stored, strict=True)
    bounds = np.cumsum([0, *rows])
    frames = np.empty((bounds[-1], columns[0]), np.float32)
    all_kinds, all_starts = np.array([kinds, starts])
    first = 0
    for _, run in itertools.groupby(blocks, id):
        end = first + len(list(run))
        block = np.frombuffer(blocks[first], np.uint8)
        block.flags.writeable = False  # One type for the kernel, whatever the block came from.
        kernels.expand(block, all_kinds[first:end], all_starts[first:end], bounds[first : end + 1], frames)
        first = end
    htk_headers = dict(zip(keys, headers, strict=True)) if headers[0] else {}
    return Matrices(list(keys), frames, bounds, htk_headers=htk_headers)


def to_array(stored: Stored) -> Array:
    """One matrix, unchecked. Doubles stay doubles, as statistics need."""
    if stored.kind not in (FLOAT, DOUBLE):
        return expand([stored]).frames
    dtype = "<f4" if stored.kind == FLOAT else "<f8"
    values = np.frombuffer(stored.block, dtype, stored.rows * stored.columns, stored.start)
    return values.reshape(stored.rows, stored.columns)


@dataclass
class Chunk:
    """A run of matrices as they were read, about a megabyte of them."""

    stored: list[Stored]
    notices: list[Notice]
    permissive: bool

    def decode(self) -> Matrices:
        matrices, notices = expand(self.stored), list(self.notices)
        faults = dict(matrices.not_finite())
        for index, fault in faults.items():
            message = f"{self.stored[index].place}: {fault}"
            if not self.permissive:
                raise KaldiError(f"{message}. The option p, as in scp,p:, skips such utterances")
            notices.append(Notice(self.stored[index].key, message))
        if faults:
            matrices = expand([stored for index, stored in enumerate(self.stored) if index not in faults])
        matrices.notices = notices
        return matrices
