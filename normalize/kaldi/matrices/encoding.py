"""One matrix as Kaldi stores it: binary, text or compressed."""

import functools

import numpy as np

from normalize.kaldi.matrices.matrix import (
    BY_COLUMN,
    COMPRESSED_HEADER,
    COMPRESSED_TOKENS,
    DOUBLE,
    FLOAT,
    PLAIN_HEADER,
    PLAIN_TOKENS,
    TWO_BYTE,
)
from normalize.support.arrays import Array
from normalize.support.errors import KaldiError

_TOKENS = {kind: token for token, kind in (PLAIN_TOKENS | COMPRESSED_TOKENS).items()}
_FEWEST_ROWS_BY_COLUMN = 9
_FIRST_CODES, _CODE_STEPS = np.array([0, 64, 192]), np.array([64, 128, 63], np.float32)


@functools.lru_cache(4096)
def binary_header(rows: int, columns: int, double: bool = False) -> bytes:
    """What stands before the values. Kaldi reads no empty shape but 0 x 0."""
    rows, columns = (rows, columns) if rows and columns else (0, 0)
    return PLAIN_HEADER.pack(_TOKENS[DOUBLE if double else FLOAT], rows, 4, columns)


def as_text(matrix: Array) -> bytes:
    """With nine digits, which give back the same float32."""
    if matrix.size == 0:
        return b" [ ]\n"
    row = b"\n  " + b"%.9g " * matrix.shape[1]
    return b" [" + b"".join(row % tuple(values.tolist()) for values in matrix) + b"]\n"


def compressed(matrix: Array) -> bytes:
    """The bytes of `copy-feats --compress=true`: one byte a value, or two where there are few rows."""
    if matrix.size == 0:
        return binary_header(0, 0)
    minimum, maximum = float(matrix.min()), float(matrix.max())
    if maximum - minimum > 1e36 or abs(minimum) > 1e36:
        raise KaldiError(f"values from {minimum:g} to {maximum:g} are too far apart to compress")
    top = np.float32(maximum if maximum > minimum else minimum + (1 + abs(minimum)))
    low, span = np.float32(minimum), top - np.float32(minimum)
    header = COMPRESSED_HEADER.pack(low, span, *matrix.shape)

    def two_bytes(values: Array) -> Array:
        return ((np.clip((values - low) / span, 0, 1) * np.float32(65535)).astype(float) + 0.499).astype(int)

    rows = len(matrix)
    if rows < _FEWEST_ROWS_BY_COLUMN:
        return _TOKENS[TWO_BYTE] + header + two_bytes(matrix).astype("<u2").tobytes()
    columns = matrix.T
    marks = two_bytes(np.sort(columns, axis=1)[:, [0, rows // 4, 3 * (rows // 4), -1]])
    # The four percentiles of a column must rise strictly, and still fit 16 bits.
    marks = np.minimum(np.maximum.accumulate(marks - np.arange(4), axis=1), 65532) + np.arange(4)
    levels = low + span * np.float32(1 / 65535) * marks.astype(np.float32)
    part = (columns >= levels[:, 1:2]).astype(int) + (columns >= levels[:, 2:3])
    below, above = np.take_along_axis(levels, part, 1), np.take_along_axis(levels, part + 1, 1)
    fraction = np.divide(columns - below, above - below, out=np.zeros_like(below), where=above > below)
    codes = _FIRST_CODES[part] + ((np.clip(fraction, 0, 1) * _CODE_STEPS[part]).astype(float) + 0.5).astype(int)
    return _TOKENS[BY_COLUMN] + header + marks.astype("<u2").tobytes() + codes.astype(np.uint8).tobytes()
