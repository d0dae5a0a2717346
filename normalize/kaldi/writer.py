"""Writing a table of matrices. Nothing appears under its final name before `commit`."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import NamedTuple

import numpy as np

from normalize.kaldi.access import Access
from normalize.kaldi.matrices.decoding import Matrices
from normalize.kaldi.matrices.encoding import as_text, binary_header, compressed
from normalize.kaldi.matrices.htk import HtkFormat
from normalize.kaldi.script import SeenKeys
from normalize.kaldi.sink import open_sink
from normalize.kaldi.specifier import WriteSpec, parse_wspecifier, split_offset
from normalize.kaldi.text import encode, read_table
from normalize.support.arrays import Array
from normalize.support.atomic import AtomicFile, Piece, flush_to_disk, is_stream, locked, scratch_name, writing
from normalize.support.errors import KaldiError
from normalize.support.signals import uninterrupted


class Encoded(NamedTuple):
    """Two pieces for each key: the key with what may be a header, and the rest of the matrix."""

    keys: list[str]
    pieces: list[Piece]


class Writer:
    """`encode` may run in many threads at once; `write` takes the results in order."""

    def __init__(self, encoder: Callable[[Array], bytes] | None) -> None:
        self._encoder = encoder
        self._resources = ExitStack()

    def encode(self, matrices: Matrices) -> Encoded:
        pieces: list[Piece] = []
        if self._encoder:
            for key, matrix in matrices.items():
                try:
                    pieces += encode(key) + b" ", self._encoder(matrix)
                except KaldiError as error:
                    raise KaldiError(f"key {key}: {error}") from None
            return Encoded(matrices.keys, pieces)
        frames = np.ascontiguousarray(matrices.frames)
        data, columns, double = frames.reshape(-1).view(np.uint8).data, frames.shape[1], frames.itemsize == 8
        edges = (matrices.bounds * (columns * frames.itemsize)).tolist()
        headers = [binary_header(rows, columns, double) for rows in np.diff(matrices.bounds).tolist()]
        pieces = [b""] * (2 * len(headers))
        pieces[::2] = [b"%b %b" % pair for pair in zip(map(encode, matrices.keys), headers, strict=True)]
        pieces[1::2] = [data[start:end] for start, end in itertools.pairwise(edges)]
        return Encoded(matrices.keys, pieces)

    def write(self, encoded: Encoded) -> None:
        raise NotImplementedError

    def commit(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Writer:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()


class _ArchiveWriter(Writer):
    def __init__(self, spec: WriteSpec, encoder: Callable[[Array], bytes] | None, access: Access) -> None:
        super().__init__(encoder)
        if spec.index and os.path.realpath(spec.index) == os.path.realpath(spec.target):
            raise KaldiError(f"the archive and the scp file are both {spec.target}; give them different names")
        with ExitStack() as resources:
            self._archive = resources.enter_context(closing(open_sink(spec.target, access)))
            self._index = resources.enter_context(closing(open_sink(spec.index, access))) if spec.index else None
            self._resources = resources.pop_all()
        self._location, self._size, self._seen = encode(spec.target), 0, SeenKeys()

    def write(self, encoded: Encoded) -> None:
        self._archive.write(encoded.pieces)
        if self._index is None:
            return
        if repeated := self._seen.repeats(encoded.keys):
            raise KaldiError(f"duplicate key {encoded.keys[repeated[0]]} in the input, which an scp file cannot hold")
        lines = []
        for key, head, body in zip(map(encode, encoded.keys), encoded.pieces[::2], encoded.pieces[1::2], strict=True):
            lines.append(b"%s %s:%d\n" % (key, self._location, self._size + len(key) + 1))
            self._size += len(head) + len(body)
        self._index.write([b"".join(lines)])

    def commit(self) -> None:
        sinks = [self._archive, self._index] if self._index else [self._archive]
        for sink in sinks:
            sink.finish()
        with uninterrupted():
            # An old scp must never point into the new archive, not even between two renames.
            if isinstance(self._index, AtomicFile):
                with writing(self._index.name), suppress(FileNotFoundError):
                    os.unlink(self._index.path)
            for sink in sinks:
                sink.publish()


class _FileWriter(Writer):
    """One file for each matrix. They are all written under hidden names, and renamed at the end."""

    def __init__(
        self,
        lock: str,
        target_of: Callable[[str], str | None],
        encoder: Callable[[Array], bytes] | None,
        access: Access,
    ) -> None:
        super().__init__(encoder)
        self._target_of, self._access = target_of, access
        self._staged: dict[str, str] = {}
        self._resources.enter_context(locked(lock))
        self._resources.callback(self._discard)

    def write(self, encoded: Encoded) -> None:
        for key, head, body in zip(encoded.keys, encoded.pieces[::2], encoded.pieces[1::2], strict=True):
            if (target := self._target_of(key)) is None:
                continue
            pieces = [head[len(encode(key)) + 1 :], body]
            if target == "-" or target.startswith("|") or is_stream(target):
                with closing(open_sink(target, self._access)) as sink:
                    sink.write(pieces)
                    sink.finish()
                continue
            self._access.writes(target)
            path = os.path.realpath(target)
            if path in self._staged:
                raise KaldiError(f"key {key}: {target} would be written twice")
            self._staged[path] = scratch_name(path, "partial")
            with writing(target), open(self._staged[path], "wb") as file:
                file.writelines(pieces)

    def commit(self) -> None:
        if self._access.sync:
            for path, partial in self._staged.items():
                with writing(path):
                    flush_to_disk(partial)
        with uninterrupted():
            for path in list(self._staged):
                with writing(path):
                    os.replace(self._staged[path], path)
                del self._staged[path]

    def _discard(self) -> None:
        for partial in self._staged.values():
            with suppress(OSError):
                os.unlink(partial)


class _HtkWriter(_FileWriter):
    def __init__(self, spec: WriteSpec, access: Access) -> None:
        self._folder, self._format = spec.target, HtkFormat.parse(spec.settings)
        if spec.target == "-" or spec.target.startswith("|"):
            raise KaldiError("htk: writes one file for each utterance, so it takes a folder")
        super().__init__(os.path.join(spec.target, "htk"), self._file_of, None, access)

    def _file_of(self, key: str) -> str:
        if "/" in key:
            raise KaldiError(f"the key {key} holds a /, so it cannot name an HTK file")
        return os.path.join(self._folder, f"{key}.{self._format.extension}")

    def encode(self, matrices: Matrices) -> Encoded:
        pieces: list[Piece] = []
        for key, matrix in matrices.items():
            pieces += encode(key) + b" ", self._format.encode(matrix, matrices.htk_headers.get(key))
        return Encoded(matrices.keys, pieces)


def open_writer(wspecifier: str, access: Access | None = None, compress: bool = False) -> Writer:
    spec, access = parse_wspecifier(wspecifier), access or Access()
    if compress and (spec.text or spec.kind == "htk"):
        raise KaldiError(f"--compress goes with binary Kaldi output, not with {wspecifier}")
    encoder = compressed if compress else None
    if spec.text:
        encoder = as_text
    if spec.kind == "ark":
        return _ArchiveWriter(spec, encoder, access)
    if spec.kind == "htk":
        return _HtkWriter(spec, access)
    hint = "As output, scp: lists the file that each key goes to; for an archive with an index use ark,scp:A.ark,A.scp"
    try:
        targets = read_table(spec.target, access)
    except KaldiError as error:
        raise KaldiError(f"{error}. {hint}") from None

    def target_of(key: str) -> str | None:
        if key not in targets and not spec.permissive:
            raise KaldiError(f"{spec.target} has no line for the key {key}. {hint}")
        if key in targets and split_offset(targets[key])[0] != targets[key]:
            raise KaldiError(f"{spec.target}, key {key}: cannot write into the middle of an archive. {hint}")
        return targets.get(key)

    files = [target for target in targets.values() if target[0] not in "|-" and not is_stream(target)]
    return _FileWriter(os.path.realpath(files[0] if files else spec.target), target_of, encoder, access)
