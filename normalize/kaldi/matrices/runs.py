"""Finding many matrices at once: those that follow one just read, lie whole in its block, and have a header like its.

Python would take longer over each of them than normalizing it does. Whatever is unusual ends the run, and is left to
`read_matrix`, which has all the checks and messages.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from normalize.kaldi.limits import MAX_KEY_BYTES
from normalize.kaldi.matrices.matrix import COMPRESSED_HEADER, DOUBLE, FLOAT, PLAIN_HEADER, VALUE_BYTES, Stored
from normalize.kaldi.source import Source
from normalize.kaldi.text import decode
from normalize.support.arrays import Array
from normalize.support.compiling.jit import helper, kernel

LONGEST_RUN = 1024
_MOST_ROWS = 1 << 16  # Far inside the limits.
_SPACE, _DELETE, _BYTE_ORDER_MARK = 0x20, 0x7F, 0xEF


class _Layout(NamedTuple):
    """Of the matrix that leads a run, in bytes. In its header, only the token and what follows the rows must match."""

    position: int
    token: int
    before_rows: int
    header: int
    without_rows: int
    row: int


class Run(NamedTuple):
    """Matrices that differ from `like` only in their key, rows and place in the file."""

    like: Stored
    keys: list[str]
    rows: Array
    offsets: Array

    @property
    def starts(self) -> Array:
        return self.offsets + (self.like.start - self.like.offset)

    def part(self, which: slice) -> Run:
        return Run(self.like, self.keys[which], self.rows[which], self.offsets[which])

    def matrices(self) -> list[Stored]:
        fields = zip(self.keys, self.rows.tolist(), self.starts.tolist(), self.offsets.tolist(), strict=True)
        return [
            self.like._replace(key=key, rows=rows, start=start, offset=offset) for key, rows, start, offset in fields
        ]


def _layout(like: Stored, source: Source) -> _Layout:
    size, row = source.offset - like.offset, like.columns * VALUE_BYTES[like.kind]
    position, without_rows = source.position - size, size - like.rows * row
    if like.kind in (FLOAT, DOUBLE):
        return _Layout(position, 6, 6, PLAIN_HEADER.size, without_rows, row)
    token = like.start - position
    return _Layout(position, token, token + 8, token + COMPRESSED_HEADER.size, without_rows, row)


@helper
def _rows_if_alike(block: Array, at: int, layout: _Layout) -> int:
    """0 unless the whole of such a matrix is at that place."""
    if at < 0 or at + layout.header > len(block):
        return 0
    rows = 0
    for i in range(layout.header):
        if layout.before_rows <= i < layout.before_rows + 4:
            rows += int(block[at + i]) * (1 << 8 * (i - layout.before_rows))
        elif not layout.token <= i < layout.before_rows and block[at + i] != block[layout.position + i]:
            return 0
    return rows if rows <= _MOST_ROWS and at + layout.without_rows + rows * layout.row <= len(block) else 0


@kernel
def _measure(block: Array, layout: _Layout, positions: Array, rows: Array) -> int:
    for u in range(len(positions)):
        rows[u] = _rows_if_alike(block, positions[u], layout)
        if rows[u] == 0:
            return u
    return len(positions)


@kernel
def _walk(block: Array, layout: _Layout, at: int, key_starts: Array, positions: Array, rows: Array) -> int:
    for u in range(len(positions)):
        key_starts[u] = end = at
        while end < len(block) and _SPACE < block[end] < _BYTE_ORDER_MARK and block[end] != _DELETE:
            end += 1
        if not at < end < len(block) or end - at > MAX_KEY_BYTES or block[end] != _SPACE:
            return u
        positions[u], rows[u] = end + 1, _rows_if_alike(block, end + 1, layout)
        if rows[u] == 0:
            return u
        at = end + 1 + layout.without_rows + rows[u] * layout.row
    return len(positions)


def _bytes_read(source: Source) -> Array:
    return np.frombuffer(source.block[: source.end].toreadonly(), np.uint8)


def can_lead(like: Stored, source: Source) -> bool:
    """Whether the matrix that was just read is a binary one with frames, and more has been read behind it."""
    return like.block is source.block and like.rows > 0 and source.position < source.end


def _taken(like: Stored, source: Source, layout: _Layout, keys: list[str], rows: Array, positions: Array) -> Run:
    """The source moves past the last matrix."""
    count, block_offset = len(keys), source.offset - source.position
    if count:
        source.position = int(positions[count - 1] + layout.without_rows + rows[count - 1] * layout.row)
    return Run(like, keys, rows[:count], positions[:count] + block_offset)


def run_at(like: Stored, source: Source, keys: list[str], offsets: Array, first: int) -> Run:
    """As many of an scp's entries from `first` on as can be taken, which may be none."""
    layout, positions = _layout(like, source), offsets[first:] - (source.offset - source.position)
    rows = np.empty_like(positions)
    count = _measure(_bytes_read(source), layout, positions, rows)
    return _taken(like, source, layout, keys[first : first + count], rows, positions)


def run_after(like: Stored, source: Source) -> Run:
    """The same of an archive's next entries."""
    layout, (key_starts, positions, rows) = _layout(like, source), np.empty((3, LONGEST_RUN), np.int64)
    count = _walk(_bytes_read(source), layout, source.position, key_starts, positions, rows)
    spans = zip(key_starts[:count].tolist(), positions[:count].tolist(), strict=True)
    keys = decode(b"".join([source.block[start:end] for start, end in spans])).split(" ")[:-1]
    return _taken(like, source, layout, keys, rows, positions)
