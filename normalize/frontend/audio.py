"""Reading audio: files, the pipes and archives of a wav.scp, and segments."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np

from normalize.counts import parse_count
from normalize.errors import ERRORS, NormalizeError
from normalize.extras import require
from normalize.kaldi.access import Access
from normalize.kaldi.errors import Notice, Refusal
from normalize.kaldi.matrix import require_bytes
from normalize.kaldi.reader import read_key
from normalize.kaldi.script import script_lines
from normalize.kaldi.source import Source, SourcePool, open_source
from normalize.kaldi.specifier import parse_rspecifier
from normalize.kaldi.text import fields
from normalize.methods.batch import Array

FULL_SCALE = 32768
_MAX_OVERSHOOT = 0.5  # Seconds by which a segment may pass its recording's end, as in Kaldi's extract-segments.
_UNKNOWN_SIZE = 0x7FFF0000  # A writer that cannot seek puts at least this in the header.


class Audio(NamedTuple):
    """`samples` are on the 16-bit scale, with a column for each channel."""

    key: str
    samples: Array
    rate: int
    file: str


def decode_audio(data: bytes) -> tuple[Array, int]:
    soundfile = require("soundfile")
    if data[:4] == b"RIFF" and (chunk := data.find(b"data", 12, 4096)) > 0:
        claimed, held = int.from_bytes(data[chunk + 4 : chunk + 8], "little"), len(data) - chunk - 8
        if claimed == 0:  # Another way of saying "unknown", which libsndfile takes at its word.
            data = data[: chunk + 4] + held.to_bytes(4, "little") + data[chunk + 8 :]
        elif held + 1 < claimed < _UNKNOWN_SIZE:
            raise NormalizeError(f"truncated audio: the header claims {claimed} bytes, and there are {held}")
    try:
        samples, rate = soundfile.read(io.BytesIO(data), dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise NormalizeError(f"not audio that can be read, such as WAV or FLAC: {error.error_string}") from None
    if not np.isfinite(samples).all():
        raise NormalizeError("the audio holds NaN or infinity")
    samples *= FULL_SCALE
    return samples, rate


def _read_recording(source: Source, key: str, in_archive: bool) -> Audio:
    if in_archive:
        if source.peek(4) != b"RIFF":
            raise NormalizeError(f"expected WAV audio, found {source.peek(12)!r}")
        size = 8 + int.from_bytes(source.peek(8)[4:], "little")
        require_bytes(source, size, "the audio")
    data = source.take(size) if in_archive else b"".join(source.pieces())
    return Audio(key, *decode_audio(data), source.name)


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
    require("soundfile")  # Here, or its absence would be blamed on each recording in turn.
    if segments is None:
        locations: dict[str, str] = {}
        wanted: Iterable[tuple[str, str | None, list[str]]] = ((key, place, [key]) for key, place in recordings)
    else:
        locations = dict(recordings)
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
                    source = pool.at(location)
                    last = _read_recording(source, recording, in_archive=source.offset > 0)
                yield _cut(last, key, times) if times else last
            except ERRORS as error:
                if not permissive or isinstance(error, Refusal):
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
                yield _read_recording(source, key, in_archive=True)
            except ERRORS as error:
                raise NormalizeError(f"{source.name}, key {key}: {error}. A wav.scp is read with scp:") from None
