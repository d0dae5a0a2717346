"""HTK feature files: a big-endian header of 12 bytes, and then the frames."""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from normalize.kaldi.access import Access
from normalize.kaldi.errors import KaldiError, ProblemHandler, cause
from normalize.kaldi.matrix import Array, Stored, check_shape, describe_place, require_bytes
from normalize.kaldi.source import Source
from normalize.kaldi.text import check_key, encode, fields, read_lines

_HEADER = struct.Struct(">iiHH")  # Frames, period in units of 100 ns, bytes a frame, kind.
_BASE_KINDS = {"LPC": 1, "LPREFC": 2, "LPCEPSTRA": 3, "LPDELCEP": 4, "MFCC": 6, "FBANK": 7, "MELSPEC": 8}
_BASE_KINDS |= {"USER": 9, "PLP": 11}
_QUALIFIERS = {"E": 0o100, "N": 0o200, "D": 0o400, "A": 0o1000, "Z": 0o4000, "0": 0o20000, "T": 0o100000}
_COMPRESSED, _CHECKSUM, _QUANTIZED = 0o2000, 0o10000, 0o40000


def read_htk(source: Source, key: str) -> Stored:
    offset = source.offset
    try:
        require_bytes(source, _HEADER.size, "an HTK header")
        rows, _, frame_bytes, kind = _HEADER.unpack(source.take(_HEADER.size))
        value_bytes = 2 if kind & _COMPRESSED else 4
        if kind & 0o77 not in _BASE_KINDS.values() or kind & _QUANTIZED or frame_bytes % value_bytes:
            raise KaldiError(f"not a big-endian HTK feature file (kind {kind:#o}, {frame_bytes} bytes a frame)")
        columns = frame_bytes // value_bytes
        check_shape(rows - 4 if kind & _COMPRESSED else rows, columns)
        require_bytes(source, rows * frame_bytes, f"an HTK file of {rows} frames")
        data = source.take(rows * frame_bytes)
        # Some writers set the checksum flag and leave the checksum out.
        if offset == 0 and len(source.peek(3)) not in ((0, 2) if kind & _CHECKSUM else (0,)):
            raise KaldiError(f"the file is longer than the {rows} frames that its HTK header claims")
    except KaldiError as error:
        raise KaldiError(f"{describe_place(source.name, key, offset)}: {error}") from None
    if not kind & _COMPRESSED:
        return Stored.of(key, np.frombuffer(data, ">f4").astype(np.float32).reshape(rows, columns), source.name, offset)
    scale, bias = np.frombuffer(data, ">f4", 2 * columns).reshape(2, columns)
    with np.errstate(all="ignore"):  # What is not finite is reported with its frame later.
        frames = (np.frombuffer(data[8 * columns :], ">i2").reshape(rows - 4, columns) + bias) / scale
    return Stored.of(key, frames.astype(np.float32), source.name, offset)


def _stem(path: str) -> str:
    return os.path.splitext(os.path.basename(path))[0]


def htk_locations(listing: str, access: Access, problem: ProblemHandler) -> Iterator[tuple[str, str]]:
    """The files of a folder, or of a list whose lines are `path`, `key path` or `key=path`."""
    if os.path.isdir(listing):
        try:
            names = sorted((name for name in os.listdir(listing) if name[0] != "."), key=lambda n: encode(_stem(n)))
        except OSError as error:
            raise KaldiError(f"cannot read {listing}: {cause(error)}") from None
        entries = iter([(listing, _stem(name), os.path.join(listing, name)) for name in names])
    else:
        entries = ((f"{listing}, line {number}", *_split_line(line)) for number, line in read_lines(listing, access))
    seen = set()
    for place, key, path in entries:
        try:
            check_key(key)
        except KaldiError as error:
            problem(f"{place}: {error}")
            continue
        if key in seen:
            problem(f"{place}: duplicate key {key}; list the files as `key path`, each with its own key")
        seen.add(key)
        yield key, path


def _split_line(line: str) -> tuple[str, str]:
    if os.path.isfile(line) or (len(fields(line)) == 1 and "=" not in line):
        return _stem(line), line
    key, path = re.split(r"[ \t]+" if len(fields(line)) > 1 else "=", line, maxsplit=1)
    return key, path


@dataclass(frozen=True)
class HtkFormat:
    extension: str
    kind: int
    period: int

    @classmethod
    def parse(cls, settings: tuple[str, ...]) -> HtkFormat:
        """From a wspecifier's `ext=mfc`, `kind=MFCC_E_0` and `period=100000`."""
        given = {"ext": "mfc", "kind": "USER", "period": "100000"} | dict(s.split("=", 1) for s in settings)
        base, *qualifiers = given["kind"].upper().split("_")
        if base not in _BASE_KINDS or not set(qualifiers) <= set(_QUALIFIERS):
            valid = f"{'|'.join(_BASE_KINDS)}, with _{' _'.join(_QUALIFIERS)}"
            raise KaldiError(f"unknown HTK kind {given['kind']!r}; valid: {valid}")
        if not re.fullmatch("[1-9][0-9]{0,8}", given["period"]) or not given["ext"].isalnum():
            raise KaldiError("in htk:, period is a whole number of 100 ns, and ext has only letters and digits")
        return cls(
            given["ext"], _BASE_KINDS[base] + sum(map(_QUALIFIERS.__getitem__, set(qualifiers))), int(given["period"])
        )

    def encode(self, matrix: Array) -> bytes:
        if matrix.shape[1] > 8191:
            raise KaldiError(f"an HTK file holds at most 8191 columns, not {matrix.shape[1]}")
        return _HEADER.pack(len(matrix), self.period, 4 * matrix.shape[1], self.kind) + matrix.astype(">f4").tobytes()
