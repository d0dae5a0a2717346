"""The links of a stream. Each takes frames as they arrive, and passes on those that are ready."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from normalize.chain.input_checks import Watch
from normalize.methods.base import Method
from normalize.methods.streaming import Reach
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError


def reach_of(method: Method) -> Reach:
    if (reach := method.reach()) is None:
        raise NormalizeError(
            f"this chain cannot stream, because {method.spec()} needs the whole utterance; "
            "recursive, and cmn, cmvn and heq with window=, need only part of it"
        )
    return reach


class Link(Protocol):
    def push(self, frames: Array, last: bool) -> Array:
        """Take more frames, and return those that are ready."""


def push_through(links: Sequence[Link], frames: Array, last: bool) -> Array:
    for link in links:
        frames = link.push(frames, last)
    return frames


class Step:
    """One method in a stream. The columns that it leaves alone wait here until its output for their frame is ready.

    With `input_warnings`, the method also checks the first of its input, and reports there.
    """

    # These are here because a stream that an earlier release pickled lacks them.
    _watch: Watch | None = None
    _takes_all = False

    def __init__(self, method: Method, speaker: str | None, input_warnings: Counter[str] | None = None) -> None:
        self._method, self._stage = method, method.stage(reach_of(method), speaker)
        self._waiting: Array | None = None
        if input_warnings is not None:
            self._watch = Watch(method.check_input, speaker, input_warnings)

    @property
    def method(self) -> Method:
        return self._method

    def push(self, frames: Array, last: bool) -> Array:
        chosen = frames if self._takes_all else self._method.select(frames)
        if self._watch:
            self._watch.push(chosen, last)
            self._watch = None if self._watch.is_done else self._watch
        ready = self._stage.push(chosen, last)
        if ready is None:
            ready = np.empty((0, self._method.transformed_dim(chosen.shape[1])), frames.dtype)
        if chosen is frames and (self._takes_all or not self._method.is_plug_in):  # A plug-in may have its own `place`.
            self._takes_all = True
            return ready
        waiting = frames if self._waiting is None else np.concatenate([self._waiting, frames])
        self._waiting = waiting[len(ready) :].copy() if len(ready) < len(waiting) else None
        return self._method.place(waiting[: len(ready)], ready)

    def forget_overlap(self) -> None:
        if hasattr(self._stage, "forget_overlap"):
            self._stage.forget_overlap()
