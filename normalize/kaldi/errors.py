"""The error of this package, and the notice for what is skipped or doubtful but does not stop a run."""

from collections.abc import Callable
from typing import NamedTuple


class KaldiError(ValueError):
    """A table, archive or data directory is not valid, or cannot be read or written."""


class Refusal(KaldiError):
    """We will not do what was asked. Unlike a bad entry, this is not skipped under the option p."""


class Notice(NamedTuple):
    key: str
    reason: str
    skipped: bool = True

    def __str__(self) -> str:
        return f"skipped {self.key}: {self.reason}" if self.skipped else self.reason


ProblemHandler = Callable[[str], None]


def fail(message: str) -> None:
    """The usual ProblemHandler. `check` passes one that collects the messages instead."""
    raise KaldiError(message)


def cause(error: OSError) -> str:
    return error.strerror or str(error)
