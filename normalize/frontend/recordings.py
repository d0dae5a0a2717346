"""A collection of recordings, such as noises, as a user names it: a folder, a wav.scp or one file."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from normalize.frontend.audio import Audio, read_utterances
from normalize.kaldi.access import Access
from normalize.kaldi.text import read_table
from normalize.support import console
from normalize.support.errors import NormalizeError

AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aiff", ".aif", ".au")


def find_recordings(source: str, access: Access) -> dict[str, str]:
    """Locations by name. A folder is a data directory with wav.scp, or else holds audio at any depth."""
    path = source.removeprefix("scp:")
    if os.path.isfile(os.path.join(path, "wav.scp")):
        path = os.path.join(path, "wav.scp")
    if not os.path.isdir(path) and not path.lower().endswith(AUDIO_SUFFIXES):
        found = read_table(path, access)
    else:
        found = {}
        for file in sorted(Path(path).rglob("[!.]*")) if os.path.isdir(path) else [Path(path)]:
            if file.suffix.lower() in AUDIO_SUFFIXES:
                within = file.relative_to(path) if os.path.isdir(path) else Path(file.name)
                name = "_".join(" ".join(within.with_suffix("").parts).split())
                found[name + file.suffix if name in found else name] = str(file)
    if not found:
        raise NormalizeError(
            f"{source} holds no recordings: give a wav.scp, or audio ending in {', '.join(AUDIO_SUFFIXES)}"
        )
    return found


def read_as_mono(locations: dict[str, str], source: str, access: Access) -> Iterator[Audio]:
    for audio in read_utterances(locations.items(), None, source, access, permissive=False):
        if isinstance(audio, Audio):
            yield audio._replace(samples=audio.samples.mean(axis=1, keepdims=True))
        else:
            console.warn(str(audio))
