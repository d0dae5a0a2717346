"""Running one method on frames that arrive in pieces, with the same kernel that handles whole utterances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from normalize.support.arrays import Array


@dataclass(frozen=True)
class Reach:
    """What a method's `reach` returns to say that it can stream.

    Parameters:
        behind, ahead: output frame t needs the input frames from t - behind to t + ahead.
        warm_up: no frame is known before this many have arrived.

    >>> from normalize import build
    >>> build("arma:order=3").methods[0].reach()
    Reach(behind=3, ahead=3, warm_up=1)
    """

    behind: int = 0
    ahead: int = 0
    warm_up: int = 1

    def frames_needed(self, outputs: int) -> int:
        return max(self.warm_up, outputs + self.ahead)


class Stage(Protocol):
    def push(self, frames: Array, last: bool) -> Array | None:
        """Take more frames, and return the next output frames if any are ready. After `last`, all are."""


class ContextStage:
    """Streams a method by its `reach`: it keeps enough past frames, and transforms them again with the new ones.

    With `feedback`, the kept frames are the method's outputs, which its kernel must then pass through unchanged.
    """

    def __init__(self, transform: Callable[[Array], Array], reach: Reach, feedback: bool = False) -> None:
        self._transform, self._reach, self._feedback = transform, reach, feedback
        self._held: Array | None = None
        self._returned = 0  # Leading frames of `_held` that are only context.
        self._arrived = 0

    def push(self, frames: Array, last: bool) -> Array | None:
        held = self._held = frames.copy() if self._held is None else np.concatenate([self._held, frames])
        self._arrived += len(frames)
        end = len(held) if last else len(held) - self._reach.ahead
        if end <= self._returned or (self._arrived < self._reach.warm_up and not last):
            return None
        ready = self._transform(held)[self._returned : end]
        if self._feedback:
            held[self._returned : end] = ready
        keep_from = max(0, end - self._reach.behind)
        self._held, self._returned = held[keep_from:], end - keep_from
        return ready
