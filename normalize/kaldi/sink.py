"""Where bytes go: a file that appears whole, standard output, a device, or a command."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Protocol

from normalize.kaldi.access import Access
from normalize.support.atomic import AtomicFile, Piece, is_stream, write_all, writing
from normalize.support.shell import SIGPIPE_STATUS, Command


class Sink(Protocol):
    def write(self, pieces: Sequence[Piece]) -> None: ...

    def finish(self) -> None:
        """All is written: raise whatever failure is still to be found."""

    def publish(self) -> None: ...

    def close(self) -> None:
        """Release everything, and discard what was not published, where that is possible."""


class _StreamSink:
    def __init__(self, target: str) -> None:
        self._name = "standard output" if target == "-" else target
        with writing(self._name):
            self._descriptor = os.dup(1) if target == "-" else os.open(target, os.O_WRONLY | os.O_APPEND)

    def write(self, pieces: Sequence[Piece]) -> None:
        with writing(self._name):
            write_all(self._descriptor, pieces)

    def finish(self) -> None:
        pass

    def publish(self) -> None:
        pass

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)


class _CommandSink:
    """Starts at the first write, so that input refused early does not let its `>` empty a file."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._command: Command | None = None
        self._descriptor = -1

    def _started(self) -> Command:
        if self._command is None:
            reading_end, self._descriptor = os.pipe()
            try:
                self._command = Command(self._text, stdin=reading_end)
            finally:
                os.close(reading_end)
        return self._command

    def write(self, pieces: Sequence[Piece]) -> None:
        command = self._started()
        try:
            write_all(self._descriptor, pieces)
        except BrokenPipeError:
            if command.wait() not in (0, SIGPIPE_STATUS):
                raise command.failure() from None
            raise

    def _end_input(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)

    def finish(self) -> None:
        command = self._started()
        self._end_input()
        if command.wait():
            raise command.failure()

    def publish(self) -> None:
        pass

    def close(self) -> None:
        if self._command:
            self._command.stop()  # First, so that it does not take the end of its input for success.
        self._end_input()


def open_sink(target: str, access: Access) -> Sink:
    if target.startswith("|"):
        access.writes_command(target[1:])
        return _CommandSink(target[1:])
    if target == "-":
        access.writes(1, "standard output")
        return _StreamSink(target)
    access.writes(target)
    return _StreamSink(target) if is_stream(target) else AtomicFile(target, sync=access.sync)
