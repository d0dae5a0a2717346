"""What is skipped or doubtful but does not stop a run, and what to do with a problem that is found."""

from collections.abc import Callable
from typing import NamedTuple

from normalize.support.errors import KaldiError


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
