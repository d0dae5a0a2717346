"""HTK feature files: a big-endian header of 12 bytes, and then the frames."""

from __future__ import annotations

import codecs
import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from normalize.kaldi.access import Access
from normalize.kaldi.matrices.matrix import HtkHeader, Stored, check_shape, describe_place, require_bytes
from normalize.kaldi.notices import ProblemHandler
from normalize.kaldi.source import Source, open_source
from normalize.kaldi.text import check_key, encode, fields, read_lines
from normalize.support.arrays import Array
from normalize.support.errors import KaldiError, cause

_HEADER = struct.Struct(">iiHH")  # Frames, period in units of 100 ns, bytes a frame, kind.
_BASE_KINDS = {"LPC": 1, "LPREFC": 2, "LPCEPSTRA": 3, "LPDELCEP": 4, "MFCC": 6, "FBANK": 7, "MELSPEC": 8}
_BASE_KINDS |= {"USER": 9, "PLP": 11}
_QUALIFIERS = {"E": 0o100, "N": 0o200, "D": 0o400, "A": 0o1000, "Z": 0o4000, "0": 0o20000, "T": 0o100000}
_COMPRESSED, _CHECKSUM, _QUANTIZED = 0o2000, 0o10000, 0o40000
_TEN_MILLISECONDS = 100_000
_SEGMENT = re.compile(r"(.+)\[\s*([0-9]+)\s*,\s*([0-9]+)\s*\]")


def read_htk(source: Source, key: str) -> Stored:
    offset = source.offset
    try:
        require_bytes(source, _HEADER.size, "an HTK header")
        rows, period, frame_bytes, kind = _HEADER.unpack(source.take(_HEADER.size))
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
    if kind & _COMPRESSED:
        scale, bias = np.frombuffer(data, ">f4", 2 * columns).reshape(2, columns)
        with np.errstate(all="ignore"):  # What is not finite is reported with its frame later.
            frames = (np.frombuffer(data[8 * columns :], ">i2").reshape(rows - 4, columns) + bias) / scale
    else:
        frames = np.frombuffer(data, ">f4").reshape(rows, columns)
    header = HtkHeader(kind & ~(_COMPRESSED | _CHECKSUM), period)
    return Stored.of(key, frames.astype(np.float32), source.name, offset)._replace(htk_header=header)


def _is_feature_file(path: str) -> bool:
    """Whether this is one utterance and no list. The count of frames starts with a zero byte, as only UTF-16 does."""
    if not os.path.isfile(path):
        return False
    with open_source(path, Access()) as source:
        head = source.peek(_HEADER.size)
    return head[:1] == b"\0" and not (all(head[1::2]) and not any(head[::2])) and head[:4] != codecs.BOM_UTF32_BE


def _stem(path: str) -> str:
    return os.path.splitext(os.path.basename(path))[0]


def htk_locations(listing: str, access: Access, problem: ProblemHandler) -> Iterator[tuple[str, str]]:
    """One file, those of a folder, or those of a list whose lines are `path`, `key path` or `key=path`."""
    if os.path.isdir(listing):
        try:
            names = sorted((name for name in os.listdir(listing) if name[0] != "."), key=lambda n: encode(_stem(n)))
        except OSError as error:
            raise KaldiError(f"cannot read {listing}: {cause(error)}") from None
        entries = iter([(listing, _stem(name), os.path.join(listing, name)) for name in names])
    elif _is_feature_file(listing):
        entries = iter([(listing, _stem(listing), listing)])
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
    """The key and the location. HTK's frames `[first,last]` become Kaldi's range, and its quotes are dropped."""
    if os.path.isfile(line):
        return _stem(line), line
    quoted = len(line) > 2 and line[0] in "\"'" and line[-1] == line[0]
    text, frames = line[1:-1] if quoted else line, ""
    if segment := _SEGMENT.fullmatch(text):
        text, frames = segment[1], f"[{segment[2]}:{segment[3]}]"
    if os.path.isfile(text) or ("=" not in text and (quoted or len(fields(text)) == 1)):
        return _stem(text), text + frames
    key, path = re.split(r"[ \t]*=[ \t]*|[ \t]+", text, maxsplit=1)
    return key, path + frames


@dataclass(frozen=True)
class HtkFormat:
    """A `kind` or `period` of None is taken from the input, if that is HTK too."""

    extension: str
    kind: int | None
    period: int | None

    @classmethod
    def parse(cls, settings: tuple[str, ...]) -> HtkFormat:
        """From a wspecifier's `ext=mfc`, `kind=MFCC_E_0` and `period=100000`."""
        given = dict(setting.split("=", 1) for setting in settings)
        extension, period = given.get("ext", "mfc"), given.get("period")
        if not extension.isalnum() or (period is not None and not re.fullmatch("[1-9][0-9]{0,8}", period)):
            raise KaldiError("in htk:, period is a whole number of 100 ns, and ext has only letters and digits")
        return cls(extension, _parse_kind(given["kind"]) if "kind" in given else None, int(period) if period else None)

    def encode(self, matrix: Array, original: HtkHeader | None = None) -> bytes:
        if matrix.shape[1] > 8191:
            raise KaldiError(f"an HTK file holds at most 8191 columns, not {matrix.shape[1]}")
        original = original or HtkHeader(None, _TEN_MILLISECONDS)
        kind, period = self.kind or original.kind or _BASE_KINDS["USER"], self.period or original.period
        return _HEADER.pack(len(matrix), period, 4 * matrix.shape[1], kind) + matrix.astype(">f4").tobytes()


def _parse_kind(name: str) -> int:
    base, *qualifiers = name.upper().split("_")
    if base not in _BASE_KINDS or not set(qualifiers) <= set(_QUALIFIERS):
        raise KaldiError(f"unknown HTK kind {name!r}; valid: {'|'.join(_BASE_KINDS)}, with _{' _'.join(_QUALIFIERS)}")
    return _BASE_KINDS[base] + sum(_QUALIFIERS[qualifier] for qualifier in set(qualifiers))
