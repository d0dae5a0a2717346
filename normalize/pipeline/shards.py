"""What one job does with its shard of a data directory."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any

import numpy as np

from normalize.chain.base import Feed
from normalize.chain.core import Chain
from normalize.chain.fitting import round_at
from normalize.frontend.audio import Audio, read_utterances
from normalize.frontend.config import create_front_end
from normalize.frontend.warps import with_warps
from normalize.kaldi.matrices.decoding import Matrices
from normalize.kaldi.notices import Notice
from normalize.kaldi.reader import Table
from normalize.kaldi.sorted_table import Pair, sorted_table
from normalize.kaldi.text import encode, table_records
from normalize.kaldi.writer import Encoded, Writer, open_writer
from normalize.pipeline.extraction import AudioTable
from normalize.pipeline.settings import Settings
from normalize.pipeline.tables import Chunked, Input
from normalize.pipeline.tally import Tally
from normalize.support.atomic import AtomicFile, write_file
from normalize.support.freshness import Json


def _lines(arguments: Json, name: str) -> Iterator[Pair]:
    return ((key, value) for _, key, value in table_records(arguments["tables"][name]))


def _table(arguments: Json, name: str) -> Mapping[str, str] | None:
    return sorted_table(_lines(arguments, name)) if name in arguments["tables"] else None


def features_at(lines: Iterable[Pair], name: str, settings: Settings) -> Table:
    return Table.at(lines, name, settings.access(), settings.permissive)


def shard_input(arguments: Json, threads: int, part: str = "") -> Input:
    """For one pass over the shard's own utterances, or with `context_` over all those of its speakers."""
    name, settings = arguments["name"], Settings.in_job(arguments, threads)

    def utterances() -> Iterator[Audio | Notice]:
        segments, warps = _table(arguments, f"{part}segments"), _table(arguments, f"{part}warps")
        audio = read_utterances(
            _lines(arguments, f"{part}lines"), segments, name, settings.access(), settings.permissive
        )
        return with_warps(audio, None if warps is None else {key: float(factor) for key, factor in warps.items()})

    table: Chunked
    if "front_end" in arguments:
        table = AudioTable(name, create_front_end(arguments["front_end"]), utterances)
    else:
        table = features_at(_lines(arguments, f"{part}lines"), name, settings)
    return Input(table, _table(arguments, "utt2spk"), threads, None if part else arguments["count"])


def _speaker_feed(arguments: Json, threads: int) -> Feed:
    return lambda chain, consume: shard_input(arguments, threads, "context_").feed()(chain, consume)


class _IndexingWriter(Writer):
    """Passes matrices on, and gives each a line in `index` with its key, frames, columns and bytes."""

    def __init__(self, writer: Writer, index: AtomicFile) -> None:
        super().__init__(None)
        self._writer, self._index = writer, index
        self._shapes: dict[str, tuple[list[int], int]] = {}

    def encode(self, matrices: Matrices) -> Encoded:
        self._shapes[matrices.keys[0]] = np.diff(matrices.bounds).tolist(), matrices.frames.shape[1]
        return self._writer.encode(matrices)

    def write(self, encoded: Encoded) -> None:
        self._writer.write(encoded)
        lengths, columns = self._shapes.pop(encoded.keys[0])
        entries = zip(encoded.keys, lengths, encoded.pieces[::2], encoded.pieces[1::2], strict=True)
        lines = (f"{key} {rows} {columns} {len(head) + len(body)}\n" for key, rows, head, body in entries)
        self._index.write([encode("".join(lines))])


def _summary(tally: Tally, settings: Settings) -> Json:
    return {
        "done": tally.done,
        "notices": tally.notices,
        "input_warnings": dict(tally.input_warnings),
        "provisional": settings.permissive and tally.skipped > 0,
    }


def normalize_shard(arguments: Json, stem: str, threads: int) -> Json:
    """Write the shard's archive and its index, from features or from audio."""
    settings, tally = Settings.in_job(arguments, threads), Tally(notices=[])
    chain = Chain.from_document(arguments["model"]) if arguments["model"] else Chain([])
    chain = chain.with_speakers(_speaker_feed(arguments, threads))
    files = [f"{stem}.ark", f"{stem}.index"]
    with open_writer(f"ark:{files[0]}", compress=settings.compress) as archive, closing(AtomicFile(files[1])) as index:
        shard_input(arguments, threads).write(chain, _IndexingWriter(archive, index), tally)
        archive.commit()
        index.finish()
        index.publish()
    return {"files": files} | _summary(tally, settings)


def fit_shard(arguments: Json, stem: str, threads: int) -> Json:
    """Gather the shard's statistics for one round of fitting."""
    tally, chain = Tally(notices=[]), Chain.from_document(arguments["model"])
    feed = shard_input(arguments, threads).feed(tally)
    statistics = round_at(chain, arguments["index"]).gather(feed, _speaker_feed(arguments, threads))
    arrays: dict[str, Any] = statistics.arrays()
    saved = io.BytesIO()
    np.savez(saved, **arrays)
    write_file(f"{stem}.npz", saved.getvalue())
    return {"files": [f"{stem}.npz"]} | _summary(tally, Settings.in_job(arguments, threads))
