"""The sums over all frames of a table, in bounded memory."""

from __future__ import annotations

from typing import cast

from normalize.chain.core import Chain
from normalize.chain.loading import build
from normalize.kaldi.toolkit_statistics import as_matrix
from normalize.methods.batch import Batch
from normalize.methods.mixins import Learner
from normalize.methods.statistics import ExactSums
from normalize.pipeline.tables import Input
from normalize.pipeline.tally import Tally
from normalize.support.arrays import Array


def global_statistics(source: Input) -> tuple[Array, Tally]:
    """The sums, as Kaldi's matrix of CMVN statistics. One pass is enough, so a pipe needs no copy."""
    method, tally = cast(Learner, build("cmvn:scope=global").methods[0]), Tally()
    sums: list[ExactSums] = []

    def add(batch: Batch) -> None:
        if not sums:
            sums.append(cast(ExactSums, method.new_statistics(batch.dim)))
        method.accumulate(sums[0], batch)

    source.feed(tally)(Chain([]), add)
    tally.review(source.table.name)
    counts, first, second = sums[0].totals()
    return as_matrix(counts[0], first, second), tally
