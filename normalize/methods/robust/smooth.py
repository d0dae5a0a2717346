"""Cepstral smoothing."""

from __future__ import annotations

from dataclasses import dataclass

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.feature_kinds import warn_unless_log_mel
from normalize.methods.numerics.projection import MAX_PROJECTED, cosine_basis, project
from normalize.methods.streaming import Reach
from normalize.support.arrays import Array
from normalize.support.errors import MethodError
from normalize.support.options import option


@dataclass(kw_only=True, eq=False)
class Smooth(Method):
    """Cepstral smoothing of log mel power: `dct`, and back to as many bands.

    It takes out the harmonics of the voice's pitch, and leaves what MFCC keep.
    """

    name = "smooth"
    takes_log_mel = True
    dims: int = option(13, "cepstra to keep", low=1, high=MAX_PROJECTED)
    check: bool = option(True, "refuse input that does not look like log mel power")

    def transformed_dim(self, dim: int) -> int:
        if dim > MAX_PROJECTED:
            raise MethodError(f"smooth takes at most {MAX_PROJECTED} columns, not {dim}")
        return dim

    def check_input(self, batch: Batch) -> None:
        if self.check:
            warn_unless_log_mel(self.name, batch)

    def transform(self, batch: Batch) -> Array:
        basis = cosine_basis(batch.dim, min(self.dims, batch.dim))
        return project(project(batch.frames, basis), basis.T)

    def reach(self) -> Reach:
        return Reach()
