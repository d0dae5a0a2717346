"""The matrices that the lines of an scp file point at."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

import numpy as np

from normalize.kaldi.access import Access
from normalize.kaldi.matrices.decoding import one_by_one, to_array
from normalize.kaldi.matrices.matrix import Stored, read_matrix
from normalize.kaldi.matrices.offsets import read_at
from normalize.kaldi.matrices.runs import LONGEST_RUN, Run, can_lead, run_at
from normalize.kaldi.notices import Notice
from normalize.kaldi.source import Source, SourcePool
from normalize.kaldi.specifier import parse_range, split_range
from normalize.support.arrays import Array
from normalize.support.errors import KaldiError, Refusal

_ROW_TOLERANCE = 3  # Kaldi's: a range made from rounded segment times may end this far past the last row.
_IN_ONE_FILE = re.compile(r"(.+:)[0-9]{1,18}\n(?:\1[0-9]{1,18}\n)+")
Reader = Callable[[Source, str], Stored]
Entries = Iterator[Stored | Notice]
Runs = Iterator[Stored | Run | Notice]


def _cut(whole: Stored, matrix: Array, key: str, ranges: str) -> Entries:
    rows, columns = parse_range(ranges)
    (top, bottom), (left, right) = rows or (0, whole.rows - 1), columns or (0, whole.columns - 1)
    where = f"{whole._replace(key=key).place}: the range {ranges}"
    if not (top <= bottom < whole.rows + _ROW_TOLERANCE and top < whole.rows and left <= right < whole.columns):
        raise KaldiError(f"{where} does not fit a matrix of {whole.rows} x {whole.columns}")
    if bottom >= whole.rows:
        yield Notice(key, f"{where} is clipped to the matrix's {whole.rows} rows", skipped=False)
    part = Stored.of(key, matrix[top : bottom + 1, left : right + 1].copy(), whole.file, whole.offset)
    header = whole.htk_header
    if header and part.columns < whole.columns:
        header = header._replace(kind=None)
    yield part._replace(htk_header=header)


def _by_file(lines: Iterable[tuple[str, str]]) -> Iterator[tuple[list[str], list[str], Array | None]]:
    """Keys and locations of neighbouring lines, and their offsets if they are all `FILE:OFFSET` in one file."""
    remaining = iter(lines)
    while pairs := list(itertools.islice(remaining, LONGEST_RUN)):
        keys, locations = [key for key, _ in pairs], [location for _, location in pairs]
        text, position, first = "\n".join([*locations, ""]), 0, 0
        whole_lines = text.count("\n") == len(pairs)
        while first < len(pairs):
            if whole_lines and (match := _IN_ONE_FILE.match(text, position)):
                digits = f"\n{match[0]}".replace(f"\n{match[1]}", " ")
                offsets = np.fromstring(digits, np.int64, sep=" ")
                own, position = slice(first, first + len(offsets)), match.end()
                yield keys[own], locations[own], offsets
                first = own.stop
            else:
                yield [keys[first]], [locations[first]], None
                position, first = position + len(locations[first]) + 1, first + 1


def _read_at(pool: SourcePool, read: Reader, key: str, location: str) -> tuple[Stored, Source]:
    if not location:
        raise KaldiError("nothing follows the key")
    stored, source = read_at(pool, location, lambda source: read(source, key))
    source.finish()
    return stored, source


class _Ranges:
    """Many ranges often cut up one long recording, so the last one is kept."""

    def __init__(self, pool: SourcePool, read: Reader) -> None:
        self._pool, self._read = pool, read
        self._last: tuple[str, Stored, Array] | None = None

    def cut(self, key: str, location: str, ranges: str) -> Entries:
        if self._last is None or self._last[0] != location:
            stored, _ = _read_at(self._pool, self._read, key, location)
            self._last = location, stored, to_array(stored)
        return _cut(self._last[1], self._last[2], key, ranges)


def located_runs(
    lines: Iterable[tuple[str, str]],
    name: str,
    access: Access,
    permissive: bool = False,
    read: Reader = read_matrix,
) -> Runs:
    """The matrices that the lines of the scp file `name` point at."""
    with closing(SourcePool(access)) as pool:
        ranges = _Ranges(pool, read)
        for keys, locations, offsets in _by_file(lines):
            done = 0
            while done < len(keys):
                key, line, done = keys[done], locations[done], done + 1
                try:
                    location, part = split_range(line)
                    if part:
                        yield from ranges.cut(key, location, part)
                        continue
                    stored, source = _read_at(pool, read, key, location)
                except KaldiError as error:
                    message = str(error) if f", key {key}," in str(error) else f"{name}, key {key}: {error}"
                    if not permissive or isinstance(error, Refusal):
                        raise KaldiError(message) from None
                    yield Notice(key, message)
                    continue
                yield stored
                # In a shuffled scp, looking for a run would only cost time.
                near = offsets is not None and done < len(keys) and source.holds(offsets[done])
                if offsets is not None and near and read is read_matrix and can_lead(stored, source):
                    yield (run := run_at(stored, source, keys, offsets, done))
                    done += len(run.keys)


def located_entries(
    lines: Iterable[tuple[str, str]],
    name: str,
    access: Access,
    permissive: bool = False,
    read: Reader = read_matrix,
) -> Entries:
    return one_by_one(located_runs(lines, name, access, permissive, read))
