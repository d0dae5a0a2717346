"""One utterance through a chain, in pieces."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from normalize.chain.input_checks import Watch, checks_input
from normalize.chain.live_gaps import AroundEmpty
from normalize.chain.live_steps import Link, Step, push_through, reach_of
from normalize.chain.running import skipping_span
from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.streaming import Reach
from normalize.support.arrays import Array, as_frames, as_output
from normalize.support.errors import NormalizeError, warn_caller


def reaches(methods: Sequence[Method]) -> list[Reach]:
    return list(map(reach_of, methods))


class Stream:
    """An utterance in pieces. All that `push` and `flush` return, joined, is what the chain gives for it.

    Parameters:
        methods, output_dim, speaker, check, unit_scale: given by `Chain.stream`, which is the way to make one.

    Raises:
        Error: if a method needs the whole utterance.

    >>> from normalize import build
    >>> stream = build("arma:order=1").stream()
    >>> stream.push([[3], [0], [6]]).tolist(), stream.flush().tolist()
    ([[3.0], [3.0]], [[6.0]])
    """

    _input_warnings: Counter[str] | None = None  # None once a warning has been shown: a stream gives only one.

    def __init__(
        self,
        methods: Sequence[Method],
        output_dim: Callable[[int], int],
        speaker: str | None,
        check: Callable[[Batch], None] | None = None,
        unit_scale: bool = False,
    ) -> None:
        found = self._input_warnings = Counter()
        steps = [Step(method, speaker, found if checks_input(methods, n) else None) for n, method in enumerate(methods)]
        before, span, _ = skipping_span(methods)
        start, end = len(before), len(before) + len(span)
        self._steps: list[Link] = [*steps]
        if span:
            self._steps[start:end] = [AroundEmpty(steps[start:end], unit_scale)]
        if check:
            self._steps.insert(0, Watch(check, speaker, found))
        self._output_dim = output_dim
        self._nothing: Array | None = None  # No frames, with the input's columns and type.
        self._flushed = False

    def push(self, frames: Any) -> Array:
        """Take the next frames of the utterance.

        Parameters:
            frames: the next frames x columns, any number of them.

        Returns:
            The output frames that are ready, as float32. There may be none.

        Raises:
            Error: if the stream was flushed, or `frames` is not a matrix of finite numbers that suits the chain.
            Warning: once, if the frames do not look like the features that the chain expects.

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
        """End the utterance.

        Returns:
            The output frames that were held back, as float32.

        Raises:
            Error: if the stream was flushed already.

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
            frames = push_through(self._steps, frames, last)
        if self._input_warnings:
            # The last is a method's if there is one, and that is more exact than the model's check of the scale.
            message, self._input_warnings = list(self._input_warnings)[-1], None
            warn_caller(message)
        return as_output(frames)
