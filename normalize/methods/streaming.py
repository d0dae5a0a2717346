"""Running one method on frames that arrive in pieces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from normalize.methods.batch import Batch
from normalize.support.arrays import Array
from normalize.support.compiling.jit import Kernel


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


class Loop(NamedTuple):
    """`kernel(frames, out, last, *state)` puts the frames that are ready into `out`, and returns their number."""

    kernel: Kernel
    columns: int
    state: tuple[Any, ...]

    def run(self, frames: Array) -> Array:
        """All the frames at once."""
        out = np.empty((len(frames), self.columns), frames.dtype)
        self.kernel(frames, out, True, *self.state)
        return out


class KernelStage:
    """Streams a method with one compiled call for each push. A push of 10 ms takes about as long as its calls do.

    `start` makes the loop from the first frames, of which there are `reach.warm_up` unless the utterance is shorter.
    """

    def __init__(self, start: Callable[[Array], Loop], reach: Reach) -> None:
        self._start, self._reach = start, reach
        self._first: Array | None = None
        self._loop: Loop | None = None
        self._versions: dict[object, Callable[..., int]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_versions": {}}

    def push(self, frames: Array, last: bool) -> Array | None:
        frames = np.ascontiguousarray(frames)
        if self._loop is None:
            frames = frames if self._first is None else np.concatenate([self._first, frames])
            if len(frames) < (1 if last else self._reach.warm_up):
                self._first = frames.copy()
                return None
            self._loop, self._first = self._start(frames), None
        kernel, columns, state = self._loop
        out = np.empty((len(frames) + self._reach.ahead, columns), frames.dtype)
        # The state keeps its kinds, so the frames alone tell which version to call.
        kind = frames.dtype, frames.flags.num
        if (version := self._versions.get(kind)) is None:
            version = self._versions[kind] = kernel.version_for((frames, out, last, *state))
        return out[: version(frames, out, last, *state)]


def each_as_a_stream(batch: Batch, start: Callable[[Array], Loop]) -> Array:
    """The `transform` of a method that is defined by its stream."""
    outputs = [start(frames).run(frames) for frames in batch.matrices()]
    return outputs[0] if len(outputs) == 1 else np.concatenate(outputs)
