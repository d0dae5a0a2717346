"""The parts of a stream: a method's step, a watch on its input, and the way around frames that hold nothing."""

from __future__ import annotations

import copy
import itertools
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.empty_frames import OVERLAP, LiveEmptyFinder, levels_of, quiet_frames
from normalize.methods.streaming import Reach
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError

_CHECKED_AFTER = (100, 1000)  # Frames. An utterance that ends before the last of these is checked at its end too.
_RECENT_FRAMES = 300  # The silence that fills a gap is taken from so many frames before it.
_SETTLING_FRAMES = 50


def reach_of(method: Method) -> Reach:
    if (reach := method.reach()) is None:
        raise NormalizeError(
            f"this chain cannot stream, because {method.spec()} needs the whole utterance; "
            "recursive, and cmn, cmvn and heq with window=, need only part of it"
        )
    return reach


def skipping_span(methods: Sequence[Method]) -> tuple[Sequence[Method], Sequence[Method], Sequence[Method]]:
    """The methods before, from the first to the last that skips empty frames, and after."""
    places = [index for index, method in enumerate(methods) if method.skips_empty]
    start, end = (places[0], places[-1] + 1) if places else (0, 0)
    return methods[:start], methods[start:end], methods[end:]


def checks_input(methods: Sequence[Method], index: int) -> bool:
    """Of methods in a row that take log mel power, only the first has the user's features to look at."""
    if type(methods[index]).check_input is Method.check_input:
        return False
    return not (index and methods[index].takes_log_mel and methods[index - 1].takes_log_mel)


class Link(Protocol):
    def push(self, frames: Array, last: bool) -> Array:
        """Take more frames, and return those that are ready."""


def push_through(links: Sequence[Link], frames: Array, last: bool) -> Array:
    for link in links:
        frames = link.push(frames, last)
    return frames


class Watch:
    """Passes frames on, and has the first of them checked. What the check finds goes to `input_warnings`."""

    def __init__(self, check: Callable[[Batch], None], speaker: str | None, input_warnings: Counter[str]) -> None:
        self._check, self._speakers = check, None if speaker is None else [speaker]
        self._input_warnings = input_warnings
        self._pieces: list[Array] = []
        self._count = 0

    def push(self, frames: Array, last: bool) -> Array:
        if self._count < _CHECKED_AFTER[-1]:
            self._pieces.append(frames.copy())
            before, self._count = self._count, self._count + len(frames)
            if self._count and (last or any(before < due <= self._count for due in _CHECKED_AFTER)):
                batch = Batch.of([np.concatenate(self._pieces)], self._speakers)
                self._check(batch)
                self._input_warnings.update(batch.input_warnings)
            if self._count >= _CHECKED_AFTER[-1]:
                self._pieces = []
        return frames


class Step:
    """A method's stage, with the input frames whose other columns wait for its output."""

    _watch: Watch | None = None

    def __init__(self, method: Method, speaker: str | None, input_warnings: Counter[str] | None = None) -> None:
        self._method, self._stage = method, method.stage(reach_of(method), speaker)
        self._waiting: Array | None = None
        if input_warnings is not None:
            self._watch = Watch(method.check_input, speaker, input_warnings)

    @property
    def method(self) -> Method:
        return self._method

    def push(self, frames: Array, last: bool) -> Array:
        waiting = frames.copy() if self._waiting is None else np.concatenate([self._waiting, frames])
        chosen = self._method.select(frames)
        ready = self._stage.push(self._watch.push(chosen, last) if self._watch else chosen, last)
        if ready is None:
            self._waiting = waiting
            return np.empty((0, self._method.output_dim(frames.shape[1])), frames.dtype)
        self._waiting = waiting[len(ready) :]
        return self._method.place(waiting[: len(ready)], ready)

    def forget_overlap(self) -> None:
        if hasattr(self._stage, "forget_overlap"):
            self._stage.forget_overlap()


class _Recent:
    """The last rows that were added."""

    def __init__(self, most: int) -> None:
        self._most, self._count = most, 0
        self._pieces: deque[Array] = deque()

    def add(self, rows: Array) -> None:
        if len(rows):
            self._pieces.append(rows[-self._most :].copy())
            self._count += len(self._pieces[-1])
            while self._count - len(self._pieces[0]) >= self._most:
                self._count -= len(self._pieces.popleft())

    def rows(self, *later: Array) -> Array:
        return np.concatenate([*self._pieces, *later])[-self._most :]


class AroundEmpty:
    """Steps that never see the frames that hold nothing, and so go on after a gap as if it had not been there.

    A gap may last for minutes, and the frames before it cannot wait for that. So when one begins, a copy of the steps
    is flushed. The steps themselves give those frames again later, and they are then dropped.
    """

    def __init__(self, steps: Sequence[Step], unit_scale: bool) -> None:
        self._steps, self._first = steps, steps[0].method
        self._finder = LiveEmptyFinder(self._first.takes_log_mel, unit_scale)
        self._inputs, self._outputs = _Recent(_RECENT_FRAMES), _Recent(_RECENT_FRAMES)
        self._heard = False
        self._given_early = 0
        self._silence: Array | None = None  # While a gap lasts, the frames that fill it in turn.

    def _copied_steps(self) -> Sequence[Step]:
        return copy.deepcopy(self._steps, {id(step.method): step.method for step in self._steps})

    def _real(self, frames: Array, last: bool) -> Array:
        if len(frames):
            self._heard, self._silence = True, None
        ready = push_through(self._steps, frames, last)
        self._inputs.add(frames)
        self._outputs.add(ready)
        repeated = min(self._given_early, len(ready))
        self._given_early -= repeated
        return ready[repeated:]

    def _begin_gap(self, frames: Array) -> tuple[Array, Array]:
        """The frames that were held back, and the silence for the gap."""
        if not self._heard:  # There is no silence to copy yet, so it is what the steps make of a steady input.
            steady = push_through(self._copied_steps(), np.repeat(frames[:1], _SETTLING_FRAMES, axis=0), last=True)
            return steady[:0], steady[-1:]
        held_back = push_through(self._copied_steps(), frames[:0], last=True)
        given, self._given_early = self._given_early, len(held_back)
        for step in self._steps:
            step.forget_overlap()
        levels = levels_of(self._first.select(self._inputs.rows()), self._first.takes_log_mel)
        return held_back[given:], self._outputs.rows(held_back)[quiet_frames(levels[: max(len(levels) - OVERLAP, 1)])]

    def _gap(self, frames: Array) -> list[Array]:
        outputs = []
        if self._silence is None:
            held_back, self._silence = self._begin_gap(frames)
            outputs.append(held_back)
        outputs.append(np.resize(self._silence, (len(frames), self._silence.shape[1])))
        self._silence = np.roll(self._silence, -len(frames), axis=0)
        return outputs

    def push(self, frames: Array, last: bool) -> Array:
        empty = self._finder.find(self._first.select(frames))
        if not empty.any():
            return self._real(frames, last)
        outputs = []
        for start, end in itertools.pairwise([0, *np.flatnonzero(np.diff(empty)) + 1, len(frames)]):
            outputs += self._gap(frames[start:end]) if empty[start] else [self._real(frames[start:end], False)]
        return np.concatenate([*outputs, self._real(frames[:0], last)])
