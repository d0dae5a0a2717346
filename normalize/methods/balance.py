"""Mean removal that does not depend on how much of an utterance is silence."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.moments import shift_and_scale
from normalize.support.arrays import Array
from normalize.support.options import option


@dataclass(kw_only=True, eq=False)
class Balance(Method):
    """Balanced mean removal: y = x - (the mean of the quietest frames + the mean of the loudest) / 2.

    Each group has ceil(share T) frames, ranked by the first column, which is C0 or the log energy. The plain mean
    of `cmn` moves with the share of silence, and so differs between a word and a sentence. This one is ours.
    """

    name = "balance"
    share: float = option(0.25, "of the frames, in each of the two groups", above=0, high=1)

    def transform(self, batch: Batch) -> Array:
        centres = np.empty((len(batch), batch.dim))
        for centre, frames in zip(centres, batch.matrices(), strict=True):
            order, count = np.argsort(frames[:, 0], kind="stable"), math.ceil(self.share * len(frames))
            centre[:] = frames[np.concatenate([order[:count], order[-count:]])].mean(axis=0, dtype=float)
        return shift_and_scale(batch, centres, 1.0)
