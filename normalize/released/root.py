"""`root` with the running peak of release 0.2, which `agc` has replaced. The name `root` gives this class."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from normalize.methods.robust import root
from normalize.methods.streaming import Reach, Stage
from normalize.support.arrays import Array
from normalize.support.errors import MethodError
from normalize.support.options import option


@dataclass(kw_only=True, eq=False)
class Root(root.Root):
    __doc__ = root.Root.__doc__

    # With `fall`, q[t] = max(q[t-1] - fall, the highest cell of frame t). It starts `headroom` above the first frame's.
    fall: float | None = option(None, "how far a running peak falls at each frame", kind=float, low=0, listed=False)
    headroom: float = option(0.0, "how far above the first frame that peak starts", low=0, high=50, listed=False)

    def check_options(self) -> None:
        super().check_options()
        if self.headroom and self.fall is None:
            raise MethodError("headroom goes with a running peak; add fall=")
        if self.fall is not None and (self.level is not None or self.local):
            raise MethodError("local, level and fall are three ways to set q; give one of them")

    def _reference(self, logs: Array) -> Array | float:
        return super()._reference(logs) if self.fall is None else _RootStage(self).peaks(logs)

    def reach(self) -> Reach | None:
        return super().reach() if self.fall is None else Reach()

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        return super().stage(reach, speaker) if self.fall is None else _RootStage(self)


# A SPEC and a model spell the options in the order of the fields, so these keep the places that they had.
_FIELDS = Root.__dataclass_fields__
Root.__dataclass_fields__ = {name: _FIELDS[name] for name in ("columns", "exponent", "fall", "headroom")} | _FIELDS


class _RootStage:
    """Adding `fall` times the frame's number turns the falling peak into a plain running maximum."""

    def __init__(self, method: Root) -> None:
        self._method, self._seen, self._highest = method, 0, -np.inf

    def peaks(self, logs: Array) -> Array:
        if self._seen == 0:
            self._highest = float(logs[0].max()) + self._method.headroom
        fallen = (self._method.fall or 0.0) * np.arange(self._seen, self._seen + len(logs))
        highest = np.maximum(np.maximum.accumulate(logs.max(axis=1) + fallen), self._highest)
        self._seen, self._highest = self._seen + len(logs), highest[-1]
        return (highest - fallen)[:, None]

    def push(self, frames: Array, last: bool) -> Array | None:
        return self._method.compress(frames, self.peaks(frames), np.empty_like(frames)) if len(frames) else None
