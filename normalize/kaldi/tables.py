"""Tables for Python callers: keys with their matrices, in and out."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from normalize.kaldi.access import Access
from normalize.kaldi.matrices.decoding import Matrices
from normalize.kaldi.reader import Table
from normalize.kaldi.specifier import specifier_for
from normalize.kaldi.text import check_key
from normalize.kaldi.writer import open_writer
from normalize.support.arrays import Array, as_array, as_items, as_path
from normalize.support.errors import KaldiError, warn_caller

Specifier = str | os.PathLike[str]


class MatrixReader(Iterator[tuple[str, Array]]):
    """What `read_matrices` returns. A copy or a pickle opens the table again, and goes on from the same place."""

    def __init__(self, rspecifier: str, pipes: bool, position: int = 0, closed: bool = False) -> None:
        self._rspecifier, self._pipes, self._position, self._closed = rspecifier, pipes, position, closed
        self._pairs = itertools.islice(_read_pairs(rspecifier, pipes), position, 0 if closed else None)

    def __next__(self) -> tuple[str, Array]:
        pair = next(self._pairs)
        self._position += 1
        return pair

    def close(self) -> None:
        """Release the files and commands of a table that was not read to its end."""
        self._pairs, self._closed = itertools.islice((), 0), True

    def __reduce__(self) -> tuple[Any, ...]:
        return MatrixReader, (self._rspecifier, self._pipes, self._position, self._closed)


def _read_pairs(rspecifier: str, pipes: bool) -> Iterator[tuple[str, Array]]:
    for chunk in Table.open(rspecifier, Access(pipes, "pipes=False was given")).chunks():
        matrices = chunk.decode()
        for notice in matrices.notices:
            warn_caller(str(notice))
        yield from matrices.items()


def _as_specifier(given: object, reading: bool) -> str:
    if isinstance(given, str):
        return given
    path = as_path(given, "a table, unless it is a specifier such as 'ark:feats.ark',")
    if not path.endswith(".scp") or reading:
        return specifier_for(path) if reading else f"ark:{path}"
    raise KaldiError(f"{path} would be an index with no archive; write to 'ark,scp:{path[:-4]}.ark,{path}'")


def read_matrices(rspecifier: Specifier, pipes: bool = True) -> MatrixReader:
    """Read a table of matrices, one at a time.

    Parameters:
        rspecifier: such as "scp:feats.scp", or the `Path` of an archive, scp file or data directory.
        pipes: whether commands in it may run.

    Returns:
        An iterator over pairs of key and float32 matrix.

    Raises:
        Error: while it is iterated, if the table cannot be read or is damaged.
        Warning: for each entry that is skipped.

    >>> from pathlib import Path
    >>> _ = Path("text.ark").write_text("a [ 1 2 ]")
    >>> [(key, matrix.tolist()) for key, matrix in read_matrices("ark:text.ark")]
    [('a', [[1.0, 2.0]])]
    """
    return MatrixReader(_as_specifier(rspecifier, reading=True), pipes)


def write_matrices(
    wspecifier: Specifier, matrices: Mapping[str, Any] | Iterable[tuple[str, Any]], compress: bool = False
) -> None:
    """Write a table of float32 matrices, whole or not at all.

    Parameters:
        wspecifier: such as "ark,scp:feats.ark,feats.scp", or the `Path` of an archive.
        matrices: a dictionary, or pairs of key and matrix.
        compress: whether to write Kaldi's compressed matrices, which lose precision.

    Raises:
        Error: if a key or a matrix is not valid, or the table cannot be written.

    >>> from pathlib import Path
    >>> write_matrices("ark,t:text.ark", {"a": [[1, 2]]})
    >>> Path("text.ark").read_text().split()
    ['a', '[', '1', '2', ']']
    """
    with open_writer(_as_specifier(wspecifier, reading=False), compress=compress) as writer:
        for key, values in as_items(matrices):
            if key is None:
                raise KaldiError("each matrix needs a key: give a dictionary, or pairs of key and matrix")
            if not isinstance(key, str):
                raise KaldiError(f"the key {key!r} is of type {type(key).__name__}, but keys are text; use str(key)")
            check_key(key)
            with np.errstate(over="ignore"):
                matrix = as_array(values, f"key {key}").astype(np.float32, copy=False)
            if matrix.ndim != 2:
                raise KaldiError(f"key {key}: expected frames x columns, found the shape {matrix.shape}")
            single = Matrices.of([(key, matrix)])
            if fault := single.first_not_finite():
                raise KaldiError(f"key {key}: {fault[1]}")
            writer.write(writer.encode(single))
        writer.commit()
