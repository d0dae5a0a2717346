"""The stages of the streams that earlier releases pickled. Each goes on from the state that it had then."""

from __future__ import annotations

from typing import Any

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.streaming import KernelStage, Loop, Reach
from normalize.support.arrays import Array


class OldMask:
    def masked(self: Any, network: Any, logs: Array, description: Array) -> Array:
        """By the arithmetic of training, which keeps nothing from one call to the next."""
        from normalize.methods.mask.inference import LEAST_MASK
        from normalize.methods.mask.inputs import network_input
        from normalize.support.threads import one_blas_thread

        inputs = network_input(description, self._layout[0], logs.shape[1], self._stride)
        with one_blas_thread():
            mask = network.run(inputs, np.array([0, len(inputs)])).output.reshape(-1, logs.shape[1])[: len(logs)]
        return logs + self.gain * np.log(np.maximum(mask, LEAST_MASK))


def mask_rows(method: Any, network: Any, rows: Array) -> Array:
    bands = len(network.biases[-1])
    return method.masked(network, rows[:, :bands], rows[:, bands:])


class MaskStage:
    def __setstate__(self, old: dict[str, Any]) -> None:
        self._levels, self._waiting = old["_levels"], old["_waiting"]
        if not hasattr(self._levels, "state"):
            self._levels.__init__(self._levels._state.shape[1])
            self._levels.state.levels[:], self._levels.state.counts[0] = self._levels._state, self._levels._seen

    def push(self, frames: Array, last: bool) -> Array | None:
        return self._waiting.push(np.hstack([frames, self._levels.describe(frames)]), last)


class RecursiveStage:
    """It also streams a plug-in that derives from `Recursive`, since that may have its own `start` or `advance`."""

    def __init__(self, method: Any) -> None:
        self._method = method
        self._waiting: list[Array] = []
        self._state: tuple[Array, Array] | None = None

    def push(self, frames: Array, last: bool) -> Array | None:
        self._waiting.append(frames.copy())
        count = sum(map(len, self._waiting))
        if count == 0 or (self._state is None and count < self._method.init and not last):
            return None
        batch = Batch.of([np.concatenate(self._waiting)])
        self._waiting = []
        self._state = self._state or self._method.start(batch)
        return self._method.advance(batch, *self._state)


class _ResumedStage:
    """Becomes a `KernelStage` at its next push. `resume` makes that one's loop from the old attributes."""

    _stage: KernelStage | None = None

    def resume(self: Any, frames: Array) -> Loop:
        raise NotImplementedError

    def push(self, frames: Array, last: bool) -> Array | None:
        self._stage = self._stage or KernelStage(self.resume, Reach())
        return self._stage.push(frames, last)


class AgcStage(_ResumedStage):
    def resume(self: Any, frames: Array) -> Loop:
        from normalize.methods.robust.agc import Agc

        loop = Agc(local=self._local)._start_loop(frames)
        return loop if self._state is None else loop._replace(state=(self._local, self._state))


class BalanceStage(_ResumedStage):
    def resume(self: Any, frames: Array) -> Loop:
        from normalize.methods.robust.balance import _follow_groups

        extremes = np.full(2, float(frames[0, 0])) if self._extremes is None else self._extremes
        return Loop(_follow_groups, frames.shape[1], (self._least_range, extremes, self._counts, self._means))


class VtlnStage(_ResumedStage):
    def resume(self: Any, frames: Array) -> Loop:
        loop = self._method._start_loop(frames)
        return loop._replace(state=(*loop.state[:-2], np.array([self._seen]), self._totals))
