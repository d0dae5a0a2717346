"""A table of audio through a front end."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from normalize.frontend.audio import Audio
from normalize.frontend.base import FrontEnd
from normalize.kaldi.decoding import Matrices
from normalize.kaldi.notices import Notice
from normalize.kaldi.writer import Encoded, Writer
from normalize.pipeline.tally import Tally
from normalize.support import console
from normalize.support.compile_cache import skip_compiler_setup
from normalize.support.errors import ERRORS, NormalizeError
from normalize.support.threads import map_in_order

_SAMPLES_IN_GROUP = 1 << 19


def at_first_rate(front_end: FrontEnd, utterances: Iterable[Audio | Notice]) -> FrontEnd:
    """The front end, held to the first recording's sampling rate unless it has one of its own."""
    for audio in utterances if front_end.sample_frequency is None else ():
        if isinstance(audio, Audio):
            try:
                return replace(front_end, sample_frequency=audio.rate)
            except ERRORS as error:
                raise NormalizeError(f"{audio.file}, key {audio.key}: {error}") from None
    return front_end


def _groups(utterances: Iterable[Audio | Notice]) -> Iterator[list[Audio | Notice]]:
    group: list[Audio | Notice] = []
    samples = 0
    for audio in utterances:
        group.append(audio)
        samples += 1000 + (len(audio.samples) if isinstance(audio, Audio) else 0)
        if samples >= _SAMPLES_IN_GROUP:
            yield group
            group, samples = [], 0
    yield group


def extract(front_end: FrontEnd, utterances: Iterable[Audio | Notice], writer: Writer, tally: Tally, jobs: int) -> None:
    def settled_groups() -> Iterator[list[Audio | Notice]]:
        nonlocal front_end
        for group in _groups(utterances):
            front_end = at_first_rate(front_end, group)
            yield group

    def work(group: list[Audio | Notice]) -> tuple[Encoded, list[Notice]]:
        pairs, notices = [], []
        for audio in group:
            if isinstance(audio, Notice):
                notices.append(audio)
            elif len(frames := front_end(audio)):
                pairs.append((audio.key, frames))
            else:
                notices.append(Notice(audio.key, f"{audio.file}: too short, with {len(audio.samples)} samples"))
        matrices = Matrices.of(pairs)
        if fault := matrices.first_not_finite():
            raise NormalizeError(f"key {fault[0]}: the audio is too loud, and gives {fault[1]}")
        return writer.encode(matrices), notices

    def finish(result: tuple[Encoded, list[Notice]]) -> None:
        encoded, notices = result
        tally.note(notices)
        writer.write(encoded)
        tally.done += len(encoded.keys)
        progress.advance(len(encoded.keys))

    skip_compiler_setup()
    with console.Progress() as progress:
        map_in_order(work, settled_groups(), finish, jobs)
