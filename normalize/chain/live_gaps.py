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

_RECENT_FRAMES = 300  # The silence that fills a gap is taken from so many frames before it.
_SETTLING_FRAMES = 60
_WORD_ABOVE_BACKGROUND = 3.0  # In log power, so 13 dB.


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
        self._given_early = 0  # Frames that a flushed copy has given, and that the steps will give again.
        self._silence: Array | None = None  # While a gap lasts, the frames that fill it in turn.

    def _copied_steps(self) -> Sequence[Step]:
        return copy.deepcopy(self._steps, {id(step.method): step.method for step in self._steps})

    def _real(self, frames: Array, last: bool) -> Array:
        """The output that is ready after these frames, which hold something."""
        if len(frames):
            self._heard, self._silence = True, None
        ready = push_through(self._steps, frames, last)
        self._inputs.add(frames)
        self._outputs.add(ready)
        repeated = min(self._given_early, len(ready))
        self._given_early -= repeated
        return ready[repeated:]

    def _steady_output(self, frame: Array) -> Array:
        """What the steps come to make of this frame, with a flat spectrum, if it goes on and on."""
        steady = np.tile(frame, (_SETTLING_FRAMES, 1))
        if self._first.takes_log_mel:
            steady[:, self._first.chosen(len(frame))] = self._first.select(steady[:1]).mean()
        output = push_through(self._copied_steps(), steady, last=True)
        return output[None, 3 * len(output) // 4]  # Well after the start, and clear of the end.

    def _begin_gap(self, frames: Array) -> tuple[Array, Array]:
        """Return the output that the steps still held back, and the silence with which to fill the gap."""
        held_back = push_through(self._copied_steps(), frames[:0], last=True)
        given, self._given_early = self._given_early, len(held_back)
        for step in self._steps:
            step.forget_overlap()
        if not self._heard:
            return held_back, self._steady_output(frames[0])
        heard = self._inputs.rows()
        heard = heard[: max(len(heard) - OVERLAP, 1)]
        chosen = self._first.select(heard)
        quiet = quiet_frames(levels_of(chosen, self._first.takes_log_mel))
        # Before the first word, gain control raises the background so far that a long stretch of it passes for speech.
        if len(heard) < _SETTLING_FRAMES or chosen.max() - chosen[quiet].max() < _WORD_ABOVE_BACKGROUND:
            return held_back[given:], self._steady_output(heard[quiet].mean(axis=0))
        return held_back[given:], self._outputs.rows(held_back)[quiet]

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
