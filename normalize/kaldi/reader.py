"""Reading a table of matrices in order: an archive, an scp file or HTK files."""

from __future__ import annotations

import codecs
import os
import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from normalize.kaldi.access import Access
from normalize.kaldi.limits import MAX_KEY_BYTES
from normalize.kaldi.matrices.decoding import Chunk, one_by_one
from normalize.kaldi.matrices.htk import htk_locations, read_htk
from normalize.kaldi.matrices.located import Entries, Runs, located_runs
from normalize.kaldi.matrices.matrix import Stored, read_matrix
from normalize.kaldi.matrices.runs import Run, can_lead, run_after
from normalize.kaldi.notices import Notice, ProblemHandler, fail
from normalize.kaldi.script import script_lines
from normalize.kaldi.source import Source, open_source
from normalize.kaldi.specifier import ReadSpec, parse_rspecifier, split_offset
from normalize.kaldi.text import as_utf8, decode
from normalize.support.errors import KaldiError

# Large enough that Python's share is small, and small enough for a chunk to stay in the processor's cache.
CHUNK_VALUES = 1 << 19
_CHUNK_ENTRIES = 1024
_SPACE = re.compile(rb"(?:\s|\xef\xbb\xbf)*")
_KEY = re.compile(rb"([^\0- \x7f\xff]{1,%d})[ \t\r\n]" % MAX_KEY_BYTES)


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


def _archive_runs(spec: ReadSpec, access: Access) -> Runs:
    with open_source(spec.source, access) as opened, as_utf8(opened) as source:
        try:
            while (key := read_key(source)) is not None:
                yield (stored := read_matrix(source, key))
                if can_lead(stored, source):
                    yield run_after(stored, source)
        except KaldiError as error:
            if not spec.permissive:
                raise
            # An archive has no index, so as in Kaldi nothing after a fault can be found.
            yield Notice("the rest of the archive", str(error))


def _runs(spec: ReadSpec, access: Access, problem: ProblemHandler = fail) -> Runs:
    if spec.kind == "ark":
        return _archive_runs(spec, access)
    if spec.kind == "htk":
        lines = htk_locations(spec.source, access, problem)
        return located_runs(lines, spec.source, access, spec.permissive, read_htk)
    lines = script_lines(spec.source, access, problem, spec.permissive)
    return located_runs(lines, spec.source, access, spec.permissive)


def entries(spec: ReadSpec, access: Access, problem: ProblemHandler = fail) -> Entries:
    return one_by_one(_runs(spec, access, problem))


def dimension_clash(place: str, columns: int, first_key: str, first_columns: int) -> str:
    return f"{place}: {columns} columns, but {first_key} has {first_columns}; all features need the same dimension"


class _Chunker:
    """Chunks end at the same matrices however those were stored, so that sums over them round alike."""

    def __init__(self, permissive: bool) -> None:
        self._chunk, self._values, self._entries = Chunk([], [], permissive), 0, 0
        self._first: tuple[str, int] | None = None

    def add(self, entry: Stored | Notice) -> list[Chunk]:
        """Returns the chunk if it is now full."""
        if isinstance(entry, Stored) and entry.rows == 0:
            entry = Notice(entry.key, f"{entry.place}: no frames")
        if isinstance(entry, Notice):
            self._chunk.notices.append(entry)
            return self._grown(0, 1)
        self._first = self._first or (entry.key, entry.columns)
        if entry.columns != self._first[1]:
            raise KaldiError(dimension_clash(entry.place, entry.columns, *self._first))
        self._chunk.stored.append(entry)
        return self._grown(entry.rows * entry.columns, 1)

    def add_run(self, run: Run) -> Iterator[Chunk]:
        """The matrix that it is like has been added before."""
        while run.keys:
            values = np.cumsum(run.rows[: _CHUNK_ENTRIES - self._entries]) * run.like.columns
            count = min(int(values.searchsorted(CHUNK_VALUES - self._values)) + 1, len(values))
            self._chunk.stored.append(run.part(slice(count)))
            yield from self._grown(int(values[count - 1]), count)
            run = run.part(slice(count, None))

    def _grown(self, values: int, entries: int) -> list[Chunk]:
        self._values += values
        self._entries += entries
        return self.rest() if self._values >= CHUNK_VALUES or self._entries >= _CHUNK_ENTRIES else []

    def rest(self) -> list[Chunk]:
        full = [self._chunk] if self._entries else []
        self._chunk, self._values, self._entries = Chunk([], [], self._chunk.permissive), 0, 0
        return full


@dataclass(frozen=True)
class Table:
    """Matrices of one dimension. They can be read more than once if `rereadable`."""

    name: str
    entries: Callable[[], Entries]
    permissive: bool = False
    rereadable: bool = True
    runs: Callable[[], Runs] | None = None  # The same entries, many at a time.

    @classmethod
    def open(cls, rspecifier: str, access: Access | None = None) -> Table:
        spec = parse_rspecifier(rspecifier)
        path = split_offset(spec.source)[0]
        rereadable = path != "-" and not path.startswith("/dev/std") and (os.path.isfile(path) or os.path.isdir(path))
        return cls._of_runs(rspecifier, lambda: _runs(spec, access or Access()), spec.permissive, rereadable)

    @classmethod
    def at(cls, lines: Iterable[tuple[str, str]], name: str, access: Access, permissive: bool = False) -> Table:
        """What lines of the scp file `name` point at."""
        return cls._of_runs(name, lambda: located_runs(lines, name, access, permissive), permissive, True)

    @classmethod
    def _of_runs(cls, name: str, runs: Callable[[], Runs], permissive: bool, rereadable: bool) -> Table:
        return cls(name, lambda: one_by_one(runs()), permissive, rereadable, runs)

    def chunks(self) -> Iterator[Chunk]:
        chunker = _Chunker(self.permissive)
        for entry in (self.runs or self.entries)():
            yield from chunker.add_run(entry) if isinstance(entry, Run) else chunker.add(entry)
        yield from chunker.rest()
