"""Streaming across gaps. A gap is a run of frames that hold nothing, such as digital silence."""

from __future__ import annotations

import copy
import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from normalize.chain.live_steps import Step, push_through
from normalize.methods.empty_frames import OVERLAP, LiveEmptyFinder, levels_of, quiet_frames
from normalize.support.arrays import Array

_RECENT_FRAMES = 300  # The background for a gap is taken from so many frames before it.
_SETTLING_FRAMES = 60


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

    def rows(self) -> Array | None:
        return np.concatenate(self._pieces)[-self._most :] if self._pieces else None


class AroundEmpty:
    """Steps that never see the frames that hold nothing, and so go on after a gap as if it had not been there.

    A gap may last for minutes, and the frames before it cannot wait for that. So when one begins, a copy of the steps
    is flushed. The steps themselves give those frames again later, and they are then dropped.
    """

    def __init__(self, steps: Sequence[Step], unit_scale: bool) -> None:
        self._steps, self._first = steps, steps[0].method
        self._finder = LiveEmptyFinder(self._first.takes_log_mel, unit_scale)
        self._inputs = _Recent(_RECENT_FRAMES)
        self._given_early = 0  # Frames that a flushed copy has given, and that the steps will give again.
        self._silence: Array | None = None  # While a gap lasts, the frame that fills it.

    def _copied_steps(self) -> Sequence[Step]:
        return copy.deepcopy(self._steps, {id(step.method): step.method for step in self._steps})

    def _real(self, frames: Array, last: bool) -> Array:
        """The output that is ready after these frames, which hold something."""
        if len(frames):
            self._silence = None
        ready = push_through(self._steps, frames, last)
        self._inputs.add(frames)
        if not self._given_early:
            return ready
        repeated = min(self._given_early, len(ready))
        self._given_early -= repeated
        return ready[repeated:]

    def _flush_copy(self, nothing: Array) -> Array:
        """The output that the steps still hold back."""
        held_back = push_through(self._copied_steps(), nothing, last=True)
        given, self._given_early = self._given_early, len(held_back)
        for step in self._steps:
            step.forget_overlap()
        return held_back[given:]

    def _silent_output(self, empty_frame: Array) -> Array:
        """What the steps come to make of a steady, flat spectrum at the level of the recent background.

        Their recent output would not do. It keeps some of the noise's shape, and a second of that passes for a word.
        """
        first, background = self._first, empty_frame.copy()
        if (heard := self._inputs.rows()) is not None:
            heard = heard[: max(len(heard) - OVERLAP, 1)]
            background = heard[quiet_frames(levels_of(first.select(heard), first.takes_log_mel))].mean(axis=0)
        if first.takes_log_mel:
            bands = first.chosen(len(background))
            background[bands] = background[bands].mean()
        output = push_through(self._copied_steps(), np.tile(background, (_SETTLING_FRAMES, 1)), last=True)
        return output[None, 3 * len(output) // 4]  # Well after the start, and clear of the end.

    def _gap(self, frames: Array) -> list[Array]:
        outputs = []
        if self._silence is None:
            outputs.append(self._flush_copy(frames[:0]))
            self._silence = self._silent_output(frames[0])
        return [*outputs, np.repeat(self._silence, len(frames), axis=0)]

    def push(self, frames: Array, last: bool) -> Array:
        empty = self._finder.find(self._first.select(frames))
        if empty is None:
            return self._real(frames, last)
        outputs = []
        for start, end in itertools.pairwise([0, *np.flatnonzero(np.diff(empty)) + 1, len(frames)]):
            outputs += self._gap(frames[start:end]) if empty[start] else [self._real(frames[start:end], False)]
        return np.concatenate([*outputs, self._real(frames[:0], last)])
