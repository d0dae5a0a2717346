"""What one job does with its shard of a data directory."""

from __future__ import annotations

import functools
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from normalize.chain.core import Chain
from normalize.kaldi.decoding import Matrices
from normalize.kaldi.reader import Table, located_entries
from normalize.kaldi.writer import Encoded, Writer, open_writer
from normalize.pipeline.settings import Settings
from normalize.pipeline.tables import Input
from normalize.pipeline.tally import Tally
from normalize.support.atomic import write_file
from normalize.support.freshness import Json


def shard_input(arguments: Json, threads: int, part: str = "lines") -> Input:
    """The shard's own utterances, or with `speaker_lines` all those of its speakers, wherever they fall."""
    name, lines, settings = arguments["name"], arguments[part], Settings.in_job(arguments, threads)
    table = Table(
        name, lambda: located_entries(lines, name, settings.access(), settings.permissive), settings.permissive
    )
    return Input(table, arguments["utt2spk"], threads, len(lines))


class _IndexingWriter(Writer):
    """Passes matrices on, and notes each one's key, frames and bytes."""

    def __init__(self, writer: Writer) -> None:
        super().__init__(None)
        self._writer = writer
        self._shapes: dict[str, tuple[int, ...]] = {}
        self.index: list[tuple[str, int, int, int]] = []

    def encode(self, matrices: Matrices) -> Encoded:
        self._shapes.update({key: matrix.shape for key, matrix in matrices.items()})
        return self._writer.encode(matrices)

    def write(self, encoded: Encoded) -> None:
        self._writer.write(encoded)
        for key, head, body in zip(encoded.keys, encoded.pieces[::2], encoded.pieces[1::2], strict=True):
            rows, columns = self._shapes.pop(key)
            self.index.append((key, rows, columns, len(head) + len(body)))


def _summary(tally: Tally, settings: Settings) -> Json:
    provisional = settings.permissive and tally.skipped > 0
    return {
        "done": tally.done,
        "notices": tally.notices,
        "input_warnings": dict(tally.input_warnings),
        "provisional": provisional,
    }


def _write_shard(stem: str, settings: Settings, produce: Callable[[Writer, Tally], None]) -> Json:
    tally = Tally(notices=[])
    with open_writer(f"ark:{stem}.ark", compress=settings.compress) as archive:
        writer = _IndexingWriter(archive)
        produce(writer, tally)
        archive.commit()
    return {"files": [f"{stem}.ark"], "index": writer.index} | _summary(tally, settings)


def normalize_shard(arguments: Json, stem: str, threads: int) -> Json:
    speaker_feed = shard_input(arguments, threads, "speaker_lines").feed()
    chain = Chain.from_document(arguments["model"]).with_speakers(speaker_feed)
    write = functools.partial(shard_input(arguments, threads).write, chain)
    return _write_shard(stem, Settings.in_job(arguments, threads), write)


def features_shard(arguments: Json, stem: str, threads: int) -> Json:
    from normalize.frontend.audio import read_utterances
    from normalize.frontend.config import create_front_end
    from normalize.frontend.warps import with_warps
    from normalize.pipeline.extraction import extract

    front_end, settings = create_front_end(arguments["front_end"]), Settings.in_job(arguments, threads)
    audio = read_utterances(
        arguments["recordings"], arguments["segments"], arguments["name"], settings.access(), settings.permissive
    )
    audio = with_warps(audio, arguments["warps"])
    return _write_shard(stem, settings, lambda writer, tally: extract(front_end, audio, writer, tally, threads))


def fit_shard(arguments: Json, stem: str, threads: int) -> Json:
    tally, chain = Tally(notices=[]), Chain.from_document(arguments["model"])
    feed, speaker_feed = (
        shard_input(arguments, threads).feed(tally),
        shard_input(arguments, threads, "speaker_lines").feed(),
    )
    saved = io.BytesIO()
    arrays: dict[str, Any] = chain.accumulate(arguments["index"], feed, speaker_feed).arrays()
    np.savez(saved, **arrays)
    write_file(f"{stem}.npz", saved.getvalue())
    return {"files": [f"{stem}.npz"]} | _summary(tally, Settings.in_job(arguments, threads))
