"""Reading a table of matrices in order: an archive, an scp file or HTK files."""

from __future__ import annotations

import codecs
import os
import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

from normalize.kaldi.access import Access
from normalize.kaldi.decoding import Chunk, to_array
from normalize.kaldi.htk import htk_locations, read_htk
from normalize.kaldi.limits import MAX_KEY_BYTES
from normalize.kaldi.matrix import Stored, read_matrix
from normalize.kaldi.notices import Notice, ProblemHandler, fail
from normalize.kaldi.script import script_lines
from normalize.kaldi.source import Source, SourcePool, open_source
from normalize.kaldi.specifier import ReadSpec, parse_range, parse_rspecifier, split_offset, split_range
from normalize.kaldi.text import as_utf8, decode
from normalize.support.arrays import Array
from normalize.support.errors import KaldiError, Refusal

# Large enough that Python's share is small, and small enough for a chunk to stay in the processor's cache.
CHUNK_VALUES = 1 << 19
_CHUNK_ENTRIES = 1024
_ROW_TOLERANCE = 3  # Kaldi's: a range made from rounded segment times may end this far past the last row.
_SPACE = re.compile(rb"(?:\s|\xef\xbb\xbf)*")
_KEY = re.compile(rb"([^\0- \x7f\xff]{1,%d})[ \t\r\n]" % MAX_KEY_BYTES)
Entries = Iterator[Stored | Notice]


def read_key(source: Source) -> str | None:
    """The next key of an archive, or None at its end."""
    while True:
        ready = source.available(len(codecs.BOM_UTF8))
        space = _SPACE.match(source.block, source.position, source.end)
        if not ready:
            return None
        if space is None or space.end() == source.position:
            break
        source.position = space.end()
    while not (match := _KEY.match(source.block, source.position, source.end)):
        searched = ready
        ready = source.available(searched + 1)
        if searched > MAX_KEY_BYTES or ready == searched:
            raise KaldiError(f"{source.name}, offset {source.offset}: {_why_no_key(source)}")
    source.position = match.end()
    return decode(match[1])


def _why_no_key(source: Source) -> str:
    head = source.peek(MAX_KEY_BYTES + 1)
    if head.startswith(b"\x1f\x8b"):
        return f"the file is gzipped; read it as {shlex.quote(f'ark:gunzip -c {shlex.quote(source.name)} |')}"
    if head.startswith(b"\0B"):
        return "a matrix without a key, where an archive is expected"
    if head.startswith(b"\0\0") and source.offset == 0:
        return f"expected a key, found zeros; if this is an HTK file, read it as {shlex.quote(f'htk:{source.name}')}"
    if not _KEY.fullmatch(head[:MAX_KEY_BYTES] + b" "):
        return f"expected a key, found {head[:24]!r}; this is not a Kaldi archive, or it is damaged"
    if len(head) > MAX_KEY_BYTES:
        return f"the key {decode(head[:24])}... is longer than the limit of {MAX_KEY_BYTES} bytes"
    return f"truncated after the key {decode(head)}"


def _archive_entries(spec: ReadSpec, access: Access) -> Entries:
    with open_source(spec.source, access) as opened, as_utf8(opened) as source:
        try:
            while (key := read_key(source)) is not None:
                yield read_matrix(source, key)
        except KaldiError as error:
            if not spec.permissive:
                raise
            # An archive has no index, so as in Kaldi nothing after a fault can be found.
            yield Notice("the rest of the archive", str(error))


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


def located_entries(
    lines: Iterable[tuple[str, str]],
    name: str,
    access: Access,
    permissive: bool = False,
    read: Callable[[Source, str], Stored] = read_matrix,
) -> Entries:
    """The matrices that the lines of the scp file `name` point at."""
    last: tuple[str, Stored, Array] | None = None  # Many ranges often cut up one long recording.
    with closing(SourcePool(access)) as pool:

        def whole(key: str, location: str) -> Stored:
            source = pool.at(location)
            stored = read(source, key)
            source.finish()
            return stored

        for key, line in lines:
            try:
                location, ranges = split_range(line)
                if not location:
                    raise KaldiError("nothing follows the key")
                if not ranges:
                    yield whole(key, location)
                    continue
                if last is None or last[0] != location:
                    stored = whole(key, location)
                    last = location, stored, to_array(stored)
                yield from _cut(last[1], last[2], key, ranges)
            except KaldiError as error:
                message = str(error) if f", key {key}," in str(error) else f"{name}, key {key}: {error}"
                if not permissive or isinstance(error, Refusal):
                    raise KaldiError(message) from None
                yield Notice(key, message)


def entries(spec: ReadSpec, access: Access, problem: ProblemHandler = fail) -> Entries:
    if spec.kind == "ark":
        return _archive_entries(spec, access)
    if spec.kind == "htk":
        lines = htk_locations(spec.source, access, problem)
        return located_entries(lines, spec.source, access, spec.permissive, read_htk)
    lines = script_lines(spec.source, access, problem, spec.permissive)
    return located_entries(lines, spec.source, access, spec.permissive)


def dimension_clash(place: str, columns: int, first_key: str, first_columns: int) -> str:
    return f"{place}: {columns} columns, but {first_key} has {first_columns}; all features need the same dimension"


@dataclass(frozen=True)
class Table:
    """Matrices of one dimension. They can be read more than once if `rereadable`."""

    name: str
    entries: Callable[[], Entries]
    permissive: bool = False
    rereadable: bool = True

    @classmethod
    def open(cls, rspecifier: str, access: Access | None = None) -> Table:
        spec = parse_rspecifier(rspecifier)
        path = split_offset(spec.source)[0]
        rereadable = path != "-" and not path.startswith("/dev/std") and (os.path.isfile(path) or os.path.isdir(path))
        return cls(rspecifier, lambda: entries(spec, access or Access()), spec.permissive, rereadable)

    def chunks(self) -> Iterator[Chunk]:
        chunk, values = Chunk([], [], self.permissive), 0
        first: tuple[str, int] | None = None
        for entry in self.entries():
            if isinstance(entry, Notice):
                chunk.notices.append(entry)
            elif entry.rows == 0:
                chunk.notices.append(Notice(entry.key, f"{entry.place}: no frames"))
            else:
                first = first or (entry.key, entry.columns)
                if entry.columns != first[1]:
                    raise KaldiError(dimension_clash(entry.place, entry.columns, *first))
                chunk.stored.append(entry)
                values += entry.rows * entry.columns
            if values >= CHUNK_VALUES or len(chunk.stored) + len(chunk.notices) >= _CHUNK_ENTRIES:
                yield chunk
                chunk, values = Chunk([], [], self.permissive), 0
        if chunk.stored or chunk.notices:
            yield chunk
