"""A Kaldi table through a chain: applying it, and fitting it."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

from normalize.chain.core import INPUT, Chain, Feed
from normalize.kaldi.decoding import Matrices
from normalize.kaldi.reader import Table
from normalize.kaldi.writer import Writer
from normalize.methods.base import Resources
from normalize.methods.batch import Batch
from normalize.methods.statistics import Statistics
from normalize.pipeline.tally import Tally
from normalize.support import console
from normalize.support.atomic import write_all, writing
from normalize.support.errors import ERRORS, NormalizeError
from normalize.support.threads import map_in_order


class Decodable(Protocol):
    def decode(self) -> Matrices: ...


class Chunked(Protocol):
    """Where matrices come from: a `Table`, or audio through a front end."""

    @property
    def name(self) -> str: ...

    @property
    def rereadable(self) -> bool: ...

    def chunks(self) -> Iterator[Decodable]: ...


@dataclass(frozen=True)
class Input:
    """A table with its speakers, and the threads to work on it with."""

    table: Chunked
    utt2spk: Mapping[str, str] | None = None
    jobs: int = 1
    count: int | None = None

    def require_speakers(self, chain: Chain) -> None:
        if chain.pools_speakers and self.utt2spk is None:
            raise NormalizeError(f"{chain.spec} needs each utterance's speaker: give --utt2spk=ark:DATA/utt2spk")

    def _normalize(self, chain: Chain, chunk: Decodable) -> tuple[Matrices, Batch | None]:
        matrices = chunk.decode()
        if not matrices.keys:
            return matrices, None
        dim = matrices.frames.shape[1]
        try:
            speakers = None if self.utt2spk is None else [self.utt2spk[key] for key in matrices.keys]
        except KeyError as error:
            raise NormalizeError(f"{self.table.name}: the key {error.args[0]} has no line in utt2spk") from None
        try:
            batch = chain.apply_batch(Batch(matrices.frames, matrices.bounds, speakers, keys=matrices.keys))
        except ERRORS as error:
            raise NormalizeError(f"{self.table.name}, from key {matrices.keys[0]}: {error}") from None
        if chain.methods:
            matrices.frames = batch.frames
            if fault := matrices.first_not_finite():
                raise NormalizeError(
                    f"{self.table.name}, key {fault[0]}: the values are too large for {chain.spec}, "
                    f"which gives {fault[1]}"
                )
        if not chain.keeps_meaning or batch.dim != dim:
            matrices.htk_headers = {key: header._replace(kind=None) for key, header in matrices.htk_headers.items()}
        return matrices, batch

    def run(
        self, chain: Chain, prepare: Callable[[Matrices, Any], Any], consume: Callable[[Any], None], tally: Tally
    ) -> None:
        """One pass. `prepare` gets each normalized batch in a worker, and `consume` its results in order."""

        def work(chunk: Decodable) -> tuple[Matrices, Batch | None, Any]:
            matrices, batch = self._normalize(chain, chunk)
            return matrices, batch, prepare(matrices, batch) if batch else None

        def finish(result: tuple[Matrices, Batch | None, Any]) -> None:
            matrices, batch, prepared = result
            tally.note(matrices.notices)
            if batch:
                consume(prepared)
                tally.done += len(batch)
                tally.input_warnings.update(batch.input_warnings)
                progress.advance(len(batch))

        with console.Progress(self.count) as progress:
            map_in_order(work, self.table.chunks(), finish, self.jobs)

    def feed(self, tally: Tally | None = None) -> Feed:
        """For the passes of a chain. Without a tally they are silent, since the main pass reports the same."""
        return lambda chain, consume: self.run(chain, lambda _, batch: batch, consume, tally or Tally(notices=[]))

    def write(self, chain: Chain, writer: Writer, tally: Tally) -> None:
        self.run(chain, lambda matrices, _: writer.encode(matrices), writer.write, tally)

    def dim(self) -> int:
        for chunk in self.table.chunks():
            if (matrices := chunk.decode()).keys:
                return matrices.frames.shape[1]
        raise NormalizeError(f"{self.table.name} has no frames to fit on")

    @contextmanager
    def rereadable(self, tally: Tally) -> Iterator[Input]:
        """A pipe can be read only once, so it is first copied to a nameless temporary file."""
        if self.table.rereadable:
            yield self
            return
        with tempfile.TemporaryFile() as spool:

            def keep(encoded: Any) -> None:
                with writing(f"a copy of the input in {tempfile.gettempdir()} (TMPDIR sets the place)"):
                    write_all(spool.fileno(), encoded.pieces)

            copying, encoder = Tally(), Writer(None)
            self.run(Chain([]), lambda matrices, _: encoder.encode(matrices), keep, copying)
            tally.skipped += copying.skipped
            yield replace(self, table=replace(Table.open(f"ark:/dev/fd/{spool.fileno()}"), name=self.table.name))


def apply_table(chain: Chain, source: Input, writer: Writer) -> Tally:
    chain.require_fitted()
    source.require_speakers(chain)
    tally = Tally()
    if chain.pools_speakers:
        with source.rereadable(tally) as copy:
            copy.write(chain.with_speakers(copy.feed()), writer, tally)
    else:
        source.write(chain, writer, tally)
    tally.review(source.table.name)
    writer.commit()
    return tally


def learn_aloud(chain: Chain, index: int, statistics: Statistics, threads: int, noise: Feed | None) -> None:
    with console.Progress(things=f"steps of training {chain.methods[index].name}") as progress:
        messages = chain.learn(index, statistics, Resources(threads, progress.reach), noise)
    for message in messages:
        console.warn(message)


def fit_table(chain: Chain, source: Input, noise: Feed | None = None) -> tuple[Chain, Tally]:
    """A fitted copy of the chain. There is one pass for each method that learns, and at least one."""
    source.require_speakers(chain)
    tally = Tally()
    with source.rereadable(tally) as copy:
        fitted = chain.unfitted(copy.dim())
        if not fitted.learners:
            copy.feed(tally)(fitted.with_speakers(copy.feed()), lambda _: None)
            tally.review(source.table.name)
        for index in fitted.rounds():
            current = tally if index == INPUT else Tally(notices=[])
            statistics = fitted.accumulate(index, copy.feed(current), copy.feed())
            current.review(source.table.name)
            learn_aloud(fitted, index, statistics, source.jobs, noise)
    return fitted, tally
