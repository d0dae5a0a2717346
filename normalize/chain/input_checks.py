"""Letting methods check that their input is of the right kind, and judging what they report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.released.renaming import formerly
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError

_CHECKED_AFTER = (100, 1000)  # Frames of a stream. One that ends before the last of these is checked at its end too.


def checks_input(methods: Sequence[Method], index: int) -> bool:
    """Whether that method checks its input. Of several in a row that take log mel power, only the first does."""
    if type(methods[index]).check_input is Method.check_input:
        return False
    return not (index and methods[index].takes_log_mel and methods[index - 1].takes_log_mel)


def check_input(methods: Sequence[Method], index: int, batch: Batch) -> None:
    """Let that method look at `batch`, which is its input."""
    if checks_input(methods, index):
        methods[index].on_chosen_columns(methods[index].check_input, batch)


@formerly(doubts="input_warnings")
def review_input_warnings(input_warnings: Mapping[str, int], utterances: int) -> list[str]:
    """Raise an error for a complaint about most of the utterances. Return the others, to be shown as warnings."""
    for message, count in input_warnings.items():
        if 2 * count > utterances:
            raise NormalizeError(f"in {count} of {utterances} utterances, {message}")
    return [f"in {count} of {utterances} utterances, {message}" for message, count in input_warnings.items()]


class Watch:
    """Checks the start of a stream, and passes its frames on. What `check` finds goes to `input_warnings`."""

    def __init__(self, check: Callable[[Batch], None], speaker: str | None, input_warnings: Counter[str]) -> None:
        self._check, self._speakers = check, None if speaker is None else [speaker]
        self._input_warnings = input_warnings
        self._pieces: list[Array] = []
        self._count = 0
        self.is_done = False

    def push(self, frames: Array, last: bool) -> Array:
        if not self.is_done:
            self._pieces.append(frames.copy())
            before, self._count = self._count, self._count + len(frames)
            if self._count and (last or any(before < due <= self._count for due in _CHECKED_AFTER)):
                batch = Batch.of([np.concatenate(self._pieces)], self._speakers)
                self._check(batch)
                self._input_warnings.update(batch.input_warnings)
            if self._count >= _CHECKED_AFTER[-1]:
                self._pieces, self.is_done = [], True
        return frames
