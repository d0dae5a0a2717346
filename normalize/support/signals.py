"""Ending a run on Ctrl-C, SIGTERM or SIGHUP: cleanly, without fail, and never halfway through publishing."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_received: list[int] = []


class Signalled(BaseException):
    """Raised in place of dying at once, so that partial files and child processes are cleaned up."""


def _interrupt(number: int, _: object) -> None:
    _received.append(number)
    raise Signalled(number)


def _report_unless_signalled(unraisable: Any) -> None:
    if not isinstance(unraisable.exc_value, Signalled):
        sys.__unraisablehook__(unraisable)


def catch_signals() -> None:
    sys.unraisablehook = _report_unless_signalled
    for number in _STOPPING:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)


def raise_if_signalled() -> None:
    """Python drops an exception that is raised in a destructor or a callback from C, and numba's compiler runs many."""
    if _received:
        raise Signalled(_received[0])


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold the signals back for the few renames that publish a result."""
    raise_if_signalled()
    caught: list[int] = []
    numbers = _STOPPING if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda got, _: caught.append(got)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
