"""Bytes from a file, standard input or a command, read in large blocks that matrices can point into."""

from __future__ import annotations

import os
import stat
import subprocess
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, cast

from normalize.kaldi.access import Access
from normalize.kaldi.specifier import split_offset
from normalize.support.errors import KaldiError, cause
from normalize.support.shell import SIGPIPE_STATUS, Command

_SMALLEST_BLOCK = 1 << 14
_WHOLE_FILE = 1 << 19
_LARGEST_BLOCK = 1 << 21
_OPEN_FILES = 8


class Source:
    """`block[position:end]` is read but not yet used. Bytes in a block never change once they are read."""

    size: int | None = None  # Known for regular files, which are the only sources that can seek.
    position = end = _block_offset = 0
    _block_size = _SMALLEST_BLOCK
    _command: Command | None = None
    _ended = False

    @classmethod
    def of(cls, data: bytes, name: str) -> Source:
        """Bytes that are in memory already. It needs no closing."""
        source = cls.__new__(cls)
        source.name, source.block, source.end, source.size = name, memoryview(data), len(data), len(data)
        return source

    def __init__(self, name: str, access: Access) -> None:
        self.name = "standard input" if name == "-" else name
        self.block = memoryview(bytearray())
        if name.endswith("|"):
            access.reads_command(name[:-1])
            self._command = Command(name[:-1], stdout=subprocess.PIPE)
            self._file = cast(BinaryIO, self._command.process.stdout)
            return
        try:
            self._file = open(0 if name == "-" else name, "rb", buffering=0, closefd=name != "-")  # noqa: SIM115
        except (OSError, ValueError) as error:
            reason = cause(error) if isinstance(error, OSError) else error
            raise KaldiError(f"cannot read {self.name}: {reason}") from None
        try:
            access.reads(self._file.fileno(), self.name)
        except KaldiError:
            self._file.close()
            raise
        status = os.fstat(self._file.fileno())
        if stat.S_ISREG(status.st_mode) and name != "-":
            self.size = status.st_size
            if self.size < _WHOLE_FILE:  # Such as one recording, which one read then fetches.
                self._block_size = _WHOLE_FILE

    @property
    def offset(self) -> int:
        return self._block_offset + self.position

    def holds(self, offset: int) -> bool:
        """Whether that byte of a regular file is in the block."""
        return self.size is not None and 0 <= offset - self._block_offset < self.end

    def seek(self, offset: int) -> None:
        position = offset - self._block_offset
        if 0 <= position <= self.end:
            self.position = position
        elif self.size is None:
            raise KaldiError(f"{self.name} is not a regular file, so it cannot be read from byte {offset}")
        elif offset > self.size:
            raise KaldiError(f"{self.name} has only {self.size} bytes, so byte {offset} is past its end")
        else:
            # Reading far ahead pays only while the file is read in order.
            self.block, self._block_offset, self._block_size = memoryview(bytearray()), offset, _SMALLEST_BLOCK
            self.position = self.end = 0

    def available(self, wanted: int) -> int:
        """Read until `wanted` bytes are ready or the input ends. Returns how many are ready, which may be more."""
        while self.end - self.position < wanted and not self._ended:
            if self.size is not None and self._block_offset + self.end >= self.size:
                break
            if self.end == len(self.block):
                self._new_block(wanted)
            count = self._read(self.block[self.end :])
            self.end += count
            if count == 0:
                self._reach_end()
        return self.end - self.position

    def _new_block(self, wanted: int) -> None:
        unused = self.block[self.position : self.end]
        if self.size is None:
            # A header in a pipe may claim any size, so memory grows only as the bytes really come.
            capacity = max(self._block_size, min(wanted, 4 * len(unused)))
        else:
            capacity = min(max(self._block_size, wanted), self.size - self.offset)
        self._block_offset += self.position
        self._block_size = min(2 * self._block_size, _LARGEST_BLOCK)
        self.block = _allocate(capacity)
        self.block[: len(unused)] = unused
        self.position, self.end = 0, len(unused)

    def _read(self, space: memoryview) -> int:
        try:
            if self.size is None:
                return os.readv(self._file.fileno(), [space])
            return os.preadv(self._file.fileno(), [space], self._block_offset + self.end)
        except OSError as error:
            raise KaldiError(f"cannot read {self.name}: {cause(error)}") from None

    def _reach_end(self) -> None:
        self._ended = True
        # We read all that came, so a SIGPIPE was inside the pipeline, as in `... | head`.
        if self._command and self._command.wait() not in (0, SIGPIPE_STATUS):
            raise self._command.failure()

    def peek(self, count: int) -> bytes:
        if self.end - self.position < count:
            count = min(count, self.available(count))
        return bytes(self.block[self.position : self.position + count])

    def take(self, count: int) -> bytes:
        """The next `count` bytes, or all that are left."""
        data = self.peek(count)
        self.position += len(data)
        return data

    def pieces(self) -> Iterator[bytes]:
        """All that is left, as it comes."""
        while ready := self.available(1):
            yield self.take(min(ready, 1 << 18))

    def finish(self) -> None:
        """Let a command run to its end, so that its failure is seen."""
        while self._command and self.available(1):
            self.position = self.end

    def close(self) -> None:
        if self._command:
            self._command.stop()
        self._file.close()


def _allocate(size: int) -> memoryview:
    if size < _LARGEST_BLOCK:
        return memoryview(bytearray(size))
    import numpy as np  # Unlike bytearray it does not clear the memory, which would cost as much as the read.

    return np.empty(size, np.uint8).data


@contextmanager
def open_source(location: str, access: Access) -> Iterator[Source]:
    """A file, `file:offset`, `-` or `command |`."""
    name, offset = split_offset(location)
    source = Source(name, access)
    try:
        source.seek(offset)
        yield source
    finally:
        source.close()


class SourcePool:
    """Keeps the few files open that an scp is pointing into."""

    def __init__(self, access: Access) -> None:
        self._access = access
        self._open: OrderedDict[str, Source] = OrderedDict()

    def at(self, location: str) -> Source:
        name, offset = split_offset(location)
        source = self._open.get(name)
        if source is None or (source.size is None and name != "-"):
            if source or len(self._open) >= _OPEN_FILES:
                self._open.pop(name if source else next(iter(self._open))).close()
            source = self._open[name] = Source(name, self._access)
        self._open.move_to_end(name)
        if name != "-":
            source.seek(offset)
        return source

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()
