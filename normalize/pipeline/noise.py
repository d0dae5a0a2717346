"""The user's own noise and rooms, for a chain that can learn from them."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

from normalize.chain.base import BaseChain, Feed
from normalize.frontend.config import create_front_end
from normalize.frontend.recordings import find_recordings, find_segments, read_as_mono
from normalize.frontend.rooms import read_rooms
from normalize.kaldi.access import Access, files_behind, reads_commands
from normalize.kaldi.reader import Table
from normalize.kaldi.specifier import parse_rspecifier
from normalize.kaldi.text import read_table
from normalize.methods.batch import Batch
from normalize.pipeline.tables import Input
from normalize.pipeline.tally import Tally
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError
from normalize.support.freshness import file_stamps, fingerprint
from normalize.support.ownership import read_record


@dataclass(frozen=True)
class Noise:
    feed: Feed
    fingerprint: str


@dataclass(frozen=True)
class Rooms:
    responses_at: Callable[[int], list[Array]]  # A sampling rate.
    fingerprint: str


def _fingerprint(locations: list[str]) -> str:
    """A fingerprint that never recurs, if the noise comes from a command."""
    unknown = os.urandom(8).hex() if reads_commands(locations) else ""
    return fingerprint(locations, file_stamps(files_behind(locations)), unknown)


def _from_features(rspecifier: str, access: Access) -> Noise:
    spec, table = parse_rspecifier(rspecifier), Table.open(rspecifier, access)
    locations = [spec.source]
    if spec.kind == "scp" and table.rereadable:
        locations += read_table(spec.source, access).values()

    def feed(chain: BaseChain, consume: Callable[[Batch], None]) -> None:
        tally = Tally()
        Input(table).feed(tally)(chain, consume)
        tally.review(rspecifier)

    return Noise(feed, _fingerprint(locations))


def _from_recordings(source: str, training: str, access: Access) -> Noise:
    locations, settings = find_recordings(source, access), read_record(training).get("front_end")
    if not settings:
        raise NormalizeError(
            f"--noise {source} is audio, and how the features of {training} were made is not known. Compute those "
            "of the noise in the same way, as with `kaldi-normalize features`, and give them as --noise scp:FILE"
        )
    front_end = replace(create_front_end(settings), channel=-1, allow_downsample=True, allow_upsample=True)

    def feed(chain: BaseChain, consume: Callable[[Batch], None]) -> None:
        for audio in read_as_mono(locations, source, access):
            if len(frames := front_end(audio)):
                consume(chain.apply_batch(Batch.of([frames])))

    return Noise(feed, fingerprint(_fingerprint(list(locations.values())), find_segments(source, access)))


def open_noise(source: str, training: str, access: Access) -> Noise:
    """Features in a table or data directory; or audio, if `training` is a directory that `features` wrote."""
    if os.path.isfile(os.path.join(source, "feats.scp")):
        return _from_features(f"scp:{os.path.join(source, 'feats.scp')}", access)
    if os.path.exists(source) or source.endswith("wav.scp") or ":" not in source:
        return _from_recordings(source, training, access)
    return _from_features(source, access)


def open_rooms(source: str, chain: BaseChain, access: Access) -> Rooms:
    """Impulse responses in a folder, a wav.scp or one file."""
    if not any(method.uses_rooms for method in chain.methods):
        raise NormalizeError(f"rooms are given, but no method of {chain.spec} learns from them; mask:rooms=true does")
    rooms, locations = read_rooms(source, access).values(), list(find_recordings(source, access).values())
    stamp = fingerprint(_fingerprint(locations), find_segments(source, access))
    return Rooms(lambda rate: [room.response(rate) for room in rooms], stamp)
