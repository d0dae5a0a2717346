"""Reading audio: files, the pipes and archives of a wav.scp, and segments."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import NamedTuple

from normalize.frontend.decoding import read_samples
from normalize.kaldi.access import Access
from normalize.kaldi.matrices.offsets import read_at
from normalize.kaldi.notices import Notice
from normalize.kaldi.reader import read_key
from normalize.kaldi.script import script_lines
from normalize.kaldi.sorted_table import sorted_table
from normalize.kaldi.source import Source, SourcePool, open_source
from normalize.kaldi.specifier import parse_rspecifier
from normalize.kaldi.text import fields
from normalize.support.arrays import Array
from normalize.support.counts import parse_count
from normalize.support.errors import ERRORS, NormalizeError, Refusal
from normalize.support.extras import MissingExtra

_MAX_OVERSHOOT = 0.5  # Seconds by which a segment may pass its recording's end, as in Kaldi's extract-segments.


class Audio(NamedTuple):
    """`samples` are on the 16-bit scale, with a column for each channel. `warp` is its own VTLN factor, if any."""

    key: str
    samples: Array
    rate: int
    file: str
    warp: float | None = None


def _read_recording(source: Source, key: str, in_archive: bool = False) -> tuple[Audio, list[Notice]]:
    """With what is doubtful about it."""
    warnings: list[str] = []
    audio = Audio(key, *read_samples(source, in_archive or source.offset > 0, warnings.append), source.name)
    return audio, [Notice(key, f"{source.name}, key {key}: {text}", skipped=False) for text in warnings]


def _cut(recording: Audio, key: str, times: list[str]) -> Audio:
    try:
        start, end = map(float, times[:2])
    except ValueError:
        raise NormalizeError(f"the segment's start and end are not numbers: {' '.join(times)}") from None
    seconds = len(recording.samples) / recording.rate
    end = seconds if end == -1 else end
    if not (0 <= start < min(end, seconds) and end <= seconds + _MAX_OVERSHOOT):
        raise NormalizeError(f"the segment from {start:g} to {end:g} s does not fit {recording.key}, of {seconds:g} s")
    samples = recording.samples[math.floor(start * recording.rate + 0.5) : math.floor(end * recording.rate + 0.5)]
    if len(times) > 2:
        if parse_count(times[2]) not in range(samples.shape[1]):
            raise NormalizeError(f"{recording.key} has no channel {times[2]}")
        samples = samples[:, [int(times[2])]]
    return Audio(key, samples, recording.rate, recording.file)


def read_utterances(
    recordings: Iterable[tuple[str, str]],
    segments: Mapping[str, str] | None,
    name: str,
    access: Access,
    permissive: bool,
) -> Iterator[Audio | Notice]:
    """Each recording of the wav.scp `name`, or each of its segments."""
    if segments is None:
        locations: Mapping[str, str] = {}
        wanted: Iterable[tuple[str, str | None, list[str]]] = ((key, place, [key]) for key, place in recordings)
    else:
        locations = sorted_table(recordings)
        wanted = ((key, None, fields(line)) for key, line in segments.items())
    last: Audio | None = None
    with closing(SourcePool(access)) as pool:
        for key, location, (recording, *times) in wanted:
            try:
                if segments is not None and len(times) not in (2, 3):
                    raise NormalizeError("a line of segments is: utterance recording start end")
                if last is None or last.key != recording:
                    if not (location := location or locations.get(recording)):
                        raise NormalizeError(f"there is no recording {recording}")
                    (audio, notices), source = read_at(pool, location, partial(_read_recording, key=recording))
                    source.finish()
                    last = audio
                    yield from notices
                yield _cut(last, key, times) if times else last
            except ERRORS as error:
                if not permissive or isinstance(error, Refusal | MissingExtra):
                    raise NormalizeError(f"{name}, key {key}: {error}") from None
                yield Notice(key, f"{name}, key {key}: {error}")


def open_audio(rspecifier: str, segments: Mapping[str, str] | None, access: Access) -> Iterator[Audio | Notice]:
    spec = parse_rspecifier(rspecifier)
    if spec.kind == "scp":
        yield from read_utterances(
            script_lines(spec.source, access, permissive=spec.permissive),
            segments,
            spec.source,
            access,
            spec.permissive,
        )
        return
    if spec.kind != "ark" or segments is not None:
        raise NormalizeError(f"{rspecifier}: audio is read with scp:wav.scp, or without segments also with ark:")
    with open_source(spec.source, access) as source:
        while (key := read_key(source)) is not None:
            try:
                audio, notices = _read_recording(source, key, in_archive=True)
            except ERRORS as error:
                if not spec.permissive or isinstance(error, MissingExtra):
                    raise NormalizeError(f"{source.name}, key {key}: {error}. A wav.scp is read with scp:") from None
                yield Notice("the rest of the archive", f"{source.name}, key {key}: {error}")
                return
            yield from notices
            yield audio
