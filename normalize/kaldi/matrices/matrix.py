"""Finding one matrix in a source: its header is checked, and its bytes are left for `decoding` to convert."""

from __future__ import annotations

import re
import struct
from typing import NamedTuple

import numpy as np

from normalize.kaldi.limits import MAX_DIM, MAX_FRAMES, MAX_VALUES
from normalize.kaldi.source import Source
from normalize.support.arrays import Array
from normalize.support.errors import KaldiError

FLOAT, DOUBLE, BY_COLUMN, TWO_BYTE, ONE_BYTE = range(5)
PLAIN_HEADER = struct.Struct("<6siBi")  # Marker, type and a 4; rows; a 4; columns.
COMPRESSED_HEADER = struct.Struct("<ffii")  # Minimum, range, rows, columns.
PLAIN_TOKENS = {b"\0BFM \4": FLOAT, b"\0BDM \4": DOUBLE}
COMPRESSED_TOKENS = {b"\0BCM ": BY_COLUMN, b"\0BCM2 ": TWO_BYTE, b"\0BCM3 ": ONE_BYTE}
VALUE_BYTES = (4, 8, 1, 2, 1)
_LONGEST_HEADER = 22
_OTHER_OBJECTS = {
    (b"\0BFV", b"\0BDV"): "a vector, where a matrix is expected",
    (b"\0B\4",): "an integer vector such as an alignment, where a matrix is expected",
    (b"PKL",): "a Python pickle, which is never loaded; write the features as Kaldi matrices",
    (b"NPY", b"\x93NUMPY"): "a NumPy file, not a Kaldi matrix",
    (b"RIFF", b"RIFX", b"fLaC", b"AUDIO"): "audio, not features; run `kaldi-normalize features` on it first",
}
_NOT_NUMERIC = re.compile(rb"[^\s;0-9eE+.\-infatyINFATY]")
_LONGEST_TEXT_ROW = 64 * MAX_DIM


class HtkHeader(NamedTuple):
    """What an HTK file says of its frames. `kind` is None once the columns have lost that meaning."""

    kind: int | None
    period: int


class Stored(NamedTuple):
    """A matrix whose values, or whose compression header, start at `block[start]`."""

    key: str
    kind: int
    rows: int
    columns: int
    block: memoryview
    start: int
    file: str
    offset: int
    htk_header: HtkHeader | None = None

    @classmethod
    def of(cls, key: str, matrix: Array, file: str, offset: int) -> Stored:
        """A float32 or float64 array, as if it had been read."""
        block = np.ascontiguousarray(matrix).reshape(-1).view(np.uint8).data
        return cls(key, FLOAT if matrix.itemsize == 4 else DOUBLE, len(matrix), matrix.shape[1], block, 0, file, offset)

    @property
    def place(self) -> str:
        return describe_place(self.file, self.key, self.offset)


def describe_place(file: str, key: str, offset: int) -> str:
    return f"{file}, key {key}, offset {offset}" if key else f"{file}, offset {offset}"


def check_shape(rows: int, columns: int) -> None:
    if rows < 0 or columns < 0 or (rows > 0 and columns == 0):
        raise KaldiError(f"the header claims {rows} x {columns} values, which no matrix has")
    if rows > MAX_FRAMES or columns > MAX_DIM or rows * columns > MAX_VALUES:
        raise KaldiError(
            f"a matrix of {rows} x {columns} is past the limits of {MAX_FRAMES} frames, {MAX_DIM} columns and "
            f"{MAX_VALUES} values; the file is probably damaged"
        )


def require_bytes(source: Source, count: int, what: str) -> None:
    left = source.available(count) if source.size is None else source.size - source.offset
    if left < count or source.available(count) < count:
        raise KaldiError(f"truncated: {what} needs {count} bytes, and only {left} are left")


def read_matrix(source: Source, key: str) -> Stored:
    """The matrix at the source's position, which moves past it."""
    offset = source.offset
    try:
        ready = source.available(_LONGEST_HEADER)
        if ready >= PLAIN_HEADER.size:
            token, rows, size_of_int, columns = PLAIN_HEADER.unpack_from(source.block, source.position)
            kind = PLAIN_TOKENS.get(token)
        else:
            token, kind = source.peek(6), None
        if kind is not None and size_of_int == 4:
            header, start, extra = PLAIN_HEADER.size, PLAIN_HEADER.size, 0
        elif (kind := COMPRESSED_TOKENS.get(token[:5], COMPRESSED_TOKENS.get(token))) is not None:
            start = 5 if kind == BY_COLUMN else 6
            header = start + COMPRESSED_HEADER.size
            if ready < header:
                raise KaldiError("truncated inside the matrix's header")
            rows, columns = COMPRESSED_HEADER.unpack_from(source.block, source.position + start)[2:]
            extra = 8 * columns if kind == BY_COLUMN else 0
            if rows == columns == 0 and source.peek(header + 4)[header:] == bytes(4):
                extra = 4  # Kaldi writes four bytes too many for an empty compressed matrix.
        else:
            return Stored.of(key, _read_text(source), source.name, offset)
        check_shape(rows, columns)
        size = header + extra + rows * columns * VALUE_BYTES[kind]
        if ready < size:
            require_bytes(source, size, f"a matrix of {rows} x {columns}")
    except KaldiError as error:
        raise KaldiError(f"{describe_place(source.name, key, offset)}: {error}") from None
    start += source.position
    source.position += size
    return Stored(key, kind, rows, columns, source.block, start, source.name, offset)


def _not_a_matrix(head: bytes) -> KaldiError:
    for starts, what in _OTHER_OBJECTS.items():
        if head.startswith(starts):
            return KaldiError(f"the entry is {what}")
    if not head or (len(head) < PLAIN_HEADER.size and head.startswith(b"\0")):
        return KaldiError("truncated before the end of the matrix's header")
    return KaldiError(
        f"expected a matrix, found {head[:24]!r}. Is the offset right, and is an scp file being read with scp:?"
    )


def _read_text(source: Source) -> Array:
    while source.peek(1).isspace():
        source.position += 1
    if source.peek(1) != b"[":
        raise _not_a_matrix(source.peek(24))
    source.position += 1
    blocks: list[Array] = []
    rows = columns = 0
    step = 1 << 14
    while True:
        text = source.peek(step)
        closing = text.find(b"]")
        end = closing + 1 or max(map(text.rfind, b"\n\r;")) + 1
        if end == 0 and len(text) < step:
            raise KaldiError("truncated: the text matrix has no closing ]")
        if end == 0 and step > _LONGEST_TEXT_ROW:
            raise KaldiError(f"row {rows} of the text matrix is longer than the limit of {MAX_DIM} columns allows")
        source.position += end
        step = step * 2 if end == 0 or step < 1 << 20 else step
        text = text[: max(end - 1, 0)]
        lines = [words for line in text.replace(b";", b"\n").splitlines() if (words := line.split())]
        if lines:
            columns = columns or len(lines[0])
            blocks.append(_parse_rows(text, lines, rows, columns))
            rows += len(lines)
            check_shape(rows, columns)
        if closing >= 0:
            return np.concatenate(blocks) if blocks else np.empty((0, 0))


def _parse_rows(text: bytes, lines: list[list[bytes]], first_row: int, columns: int) -> Array:
    try:
        if not _NOT_NUMERIC.search(text) and len(lines[0]) == columns:
            return np.array([list(map(float, words)) for words in lines])
    except ValueError:
        pass
    for row, words in enumerate(lines, first_row):
        for word in words:
            try:
                float(b"?" if _NOT_NUMERIC.search(word) else word)
            except ValueError:
                raise KaldiError(f"row {row} of the text matrix holds {word[:24]!r}, which is no number") from None
        if len(words) != columns:
            break
    raise KaldiError(f"row {row} of the text matrix has {len(words)} values, but the rows before it have {columns}")
