"""Text files as people save them: any byte-order mark, UTF-16, any line ending, tabs and blank lines.

Kaldi treats text as bytes. So bytes that are not UTF-8 are kept as they are, only ASCII spaces separate fields,
and keys sort by their bytes.
"""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from normalize.kaldi.access import Access
from normalize.kaldi.limits import MAX_KEY_BYTES, MAX_LINE_BYTES
from normalize.kaldi.notices import ProblemHandler, fail
from normalize.kaldi.source import Source, open_source
from normalize.kaldi.specifier import parse_rspecifier
from normalize.support.errors import KaldiError
from normalize.support.text_file import BYTE_ORDER_MARKS, wide_encoding

_NOT_IN_KEY = re.compile("[\0- \x7f\udcff]")
_PLAIN_RECORDS = re.compile(rb"(?:[!-~]{1,%d} [!-~]+\n)*" % MAX_KEY_BYTES)
_FIELD = re.compile(r"[^ \t-\r]+")


def decode(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def fields(text: str) -> list[str]:
    return _FIELD.findall(text)


def check_key(key: str) -> None:
    if not key or _NOT_IN_KEY.search(key):
        raise KaldiError(f"{key[:60]!r} cannot be a key: it is empty, or holds white space or a control character")
    if len(key) > MAX_KEY_BYTES // 4 and len(encode(key)) > MAX_KEY_BYTES:
        raise KaldiError(f"the key {key[:60]!r}... is longer than the limit of {MAX_KEY_BYTES} bytes")


def _utf8_pieces(source: Source) -> Iterator[bytes]:
    encoding = wide_encoding(source.peek(4))
    try:
        yield from map(encode, codecs.iterdecode(source.pieces(), encoding)) if encoding else source.pieces()
    except UnicodeError as error:
        raise KaldiError(f"{source.name} starts as {encoding} but is not: {error}") from None


@contextmanager
def as_utf8(source: Source) -> Iterator[Source]:
    """For matrices, which may be binary or text. Only text with a byte-order mark is converted, in a temporary file."""
    if not source.peek(4).startswith((codecs.BOM_UTF8, *(mark for mark, _ in BYTE_ORDER_MARKS))):
        yield source
    elif source.peek(3) == codecs.BOM_UTF8:
        source.position += 3
        yield source
    else:
        import tempfile

        with tempfile.TemporaryFile() as file:
            file.writelines(_utf8_pieces(source))
            file.flush()
            with open_source(f"/dev/fd/{file.fileno()}", Access()) as converted:
                converted.name = source.name
                yield converted


def source_lines(source: Source, limit: int = MAX_LINE_BYTES) -> Iterator[list[bytes]]:
    """Blocks of lines in UTF-8, blank ones included, without their endings."""
    unfinished: list[bytes] = []
    after_return = False
    for piece in itertools.chain(_utf8_pieces(source), [b"\n"]):
        if piece.startswith(b"\x1f\x8b\x08"):
            raise KaldiError(f"{source.name} is gzipped; unpack it, or in a specifier give `gunzip -c FILE |`")
        if b"\0" in piece:
            raise KaldiError(f"{source.name} is binary, but text was expected; an archive is read with ark:")
        piece, after_return = piece.removeprefix(b"\n") if after_return else piece, piece.endswith(b"\r")
        end = max(piece.rfind(b"\n"), piece.rfind(b"\r")) + 1
        if end:
            # Joining files leaves their byte-order marks at the start of any line.
            text = b"".join([*unfinished, piece[:end]])
            yield (
                text.splitlines()
                if text.isascii()
                else [line.removeprefix(codecs.BOM_UTF8) for line in text.splitlines()]
            )
            unfinished = []
        unfinished.append(piece[end:])
        if sum(map(len, unfinished)) > limit:
            raise KaldiError(f"{source.name} has a line longer than the limit of {limit} bytes")


def read_lines(location: str, access: Access | None = None) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, trimmed, with their numbers."""
    with open_source(location, access or Access(False, "a plain file is expected")) as source:
        for number, line in enumerate(itertools.chain.from_iterable(source_lines(source)), 1):
            if trimmed := line.strip():
                yield number, decode(trimmed)


def split_records(
    lines: Iterable[bytes], first_number: int, name: str, problem: ProblemHandler, values: bool = True
) -> list[tuple[int, str, str]]:
    """Number, key and the rest of each line that is not blank. With `values`, the rest may not be empty."""
    lines = list(lines)
    if _PLAIN_RECORDS.fullmatch(text := b"\n".join([*lines, b""])):  # As in most scp files, and many times faster.
        words = text.decode().split()
        return list(zip(itertools.count(first_number), words[::2], words[1::2]))
    records = []
    for number, line in enumerate(lines, first_number):
        if not (parts := line.split(None, 1)):
            continue
        key = parts[0].decode("utf-8", "surrogateescape")
        try:
            if len(parts[0]) > MAX_KEY_BYTES or not key.isprintable():
                check_key(key)
            if len(parts) == 1 and values:
                raise KaldiError(f"nothing follows the key {key}")
        except KaldiError as error:
            problem(f"{name}, line {number}: {error}")
            continue
        records.append((number, key, parts[1].rstrip().decode("utf-8", "surrogateescape") if len(parts) > 1 else ""))
    return records


def table_records(
    location: str,
    access: Access | None = None,
    problem: ProblemHandler = fail,
    values: bool = True,
    width: int | None = None,
) -> Iterator[tuple[int, str, str]]:
    """Number, key and value of each `key value` line. `width` is how many fields a value must have."""
    with open_source(location, access or Access(False, "a plain file is expected")) as source:
        first_number = 1
        for lines in source_lines(source):
            for record in split_records(lines, first_number, source.name, problem, values):
                number, key, value = record
                if width is None or len(fields(value)) == width:
                    yield record
                else:
                    problem(
                        f"{source.name}, line {number}: expected {width} field(s) after {key}, found {value[:80]!r}"
                    )
            first_number += len(lines)


def read_table(
    location: str,
    access: Access | None = None,
    problem: ProblemHandler = fail,
    values: bool = True,
    width: int | None = None,
) -> dict[str, str]:
    """The same as a dictionary, in the file's order."""
    table: dict[str, str] = {}
    for number, key, value in table_records(location, access, problem, values, width):
        if key in table:
            problem(f"{location}, line {number}: duplicate key {key}")
        else:
            table[key] = value
    return table


def read_token_table(rspecifier: str, access: Access) -> dict[str, str]:
    """One field for each key: from `ark:utt2spk` as Kaldi's programs take it, or from the plain path."""
    if "ark" in re.split("[, ]", rspecifier.partition(":")[0]) and ":" in rspecifier:
        return read_table(parse_rspecifier(rspecifier).source, access, width=1)
    return read_table(rspecifier.removeprefix("scp:"), access, width=1)


def lines_text(pairs: Iterable[tuple[str, str]]) -> str:
    return "".join(f"{key} {value}\n" if value else f"{key}\n" for key, value in pairs)


def table_text(table: Mapping[str, str]) -> str:
    """A table as Kaldi wants it: sorted by the bytes of its keys, each line ended."""
    return lines_text((key, table[key]) for key in sorted(table, key=encode))
