"""One utterance through a chain, in pieces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from normalize.methods.base import Method
from normalize.methods.streaming import Reach
from normalize.support.arrays import Array, as_frames, as_output
from normalize.support.errors import NormalizeError


def reaches(methods: Sequence[Method]) -> list[Reach]:
    found = []
    for method in methods:
        if (reach := method.reach()) is None:
            raise NormalizeError(
                f"this chain cannot stream, because {method.spec()} needs the whole utterance; "
                "recursive, and cmn, cmvn and heq with window=, need only part of it"
            )
        found.append(reach)
    return found


class _Step:
    """A method's stage, with the input frames whose other columns wait for its output."""

    def __init__(self, method: Method, reach: Reach, speaker: str | None) -> None:
        self._method, self._stage = method, method.stage(reach, speaker)
        self._waiting: Array | None = None

    def push(self, frames: Array, last: bool) -> Array:
        waiting = frames.copy() if self._waiting is None else np.concatenate([self._waiting, frames])
        ready = self._stage.push(self._method.select(frames), last)
        if ready is None:
            self._waiting = waiting
            return np.empty((0, self._method.output_dim(frames.shape[1])), frames.dtype)
        self._waiting = waiting[len(ready) :]
        return self._method.place(waiting[: len(ready)], ready)


class Stream:
    """All that `push` and `flush` return, joined, is the chain's whole-utterance result.

    Parameters:
        methods, output_dim, speaker: given by `Chain.stream`, which is the way to make one.

    >>> from normalize import build
    >>> stream = build("arma:order=1").stream()
    >>> stream.push([[3], [0], [6]]).tolist(), stream.flush().tolist()
    ([[3.0], [3.0]], [[6.0]])
    """

    def __init__(self, methods: Sequence[Method], output_dim: Callable[[int], int], speaker: str | None) -> None:
        self._steps = [_Step(method, reach, speaker) for method, reach in zip(methods, reaches(methods), strict=True)]
        self._output_dim = output_dim
        self._nothing: Array | None = None  # No frames, with the input's columns and type.
        self._flushed = False

    def push(self, frames: Any) -> Array:
        """Return the output frames that are ready, which may be none.

        Parameters:
            frames: the next frames x columns, any number of them.

        >>> from normalize import build
        >>> build("deltas").stream().push([[1], [2]]).shape
        (0, 3)
        """
        piece = as_frames(frames, "the piece")
        if self._nothing is None:
            self._output_dim(piece.shape[1])
            self._nothing = piece[:0].copy()
        if piece.shape[1] != self._nothing.shape[1]:
            raise NormalizeError(f"the piece has {piece.shape[1]} columns, those before it {self._nothing.shape[1]}")
        return self._run(piece.astype(self._nothing.dtype, copy=False), last=False)

    def flush(self) -> Array:
        """End the utterance, and return the frames that were held back.

        >>> from normalize import build
        >>> stream = build("deltas").stream()
        >>> len(stream.push([[1], [2]])), len(stream.flush())
        (0, 2)
        """
        if self._nothing is None:
            self._nothing, self._steps = np.empty((0, 0), np.float32), []
        return self._run(self._nothing, last=True)

    def _run(self, frames: Array, last: bool) -> Array:
        if self._flushed:
            raise NormalizeError("this stream was flushed; call chain.stream() for the next utterance")
        self._flushed = last
        with np.errstate(all="ignore"):
            for step in self._steps:
                frames = step.push(frames, last)
        return as_output(frames)
