"""Open commands: the design of open digits on Speech Commands, whose test speakers nothing has heard."""

from __future__ import annotations

import hashlib
import io
import os
import re
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from corpora import recordings
from corpora.downloading import fetch, keep, unpack, wrong_content
from corpora.noisy_strings import STATES, WEIGHTS, Takes, build_parts, noise_files, write_parts
from corpora.request import Request
from normalize.recipe.corpus import Corpus
from normalize.support.atomic import locked
from normalize.support.errors import NormalizeError
from normalize.support.extras import require

WORDS = ("down", "go", "left", "no", "off", "on", "right", "stop", "up", "yes")
_CLIP = re.compile(r"([0-9A-Za-z]+)_nohash_[0-9]+\.(?:wav|flac)")
_PART_BY_HASH = ("train", "train", "train", "dev", "test")
_SPEAKERS_IF_SMALL = {"train": 40, "dev": 8, "test": 8}
_TRIM_DB = 30  # Many clips have noise of their own.
_CREDIT = (
    "Speech: the test set of Speech Commands v0.02, by Pete Warden, Google "
    "(CC BY 4.0, https://arxiv.org/abs/1804.03209)."
)


class Archive(NamedTuple):
    """`digest` is that of the clips' samples, so that it holds for WAV and FLAC and however they are packed."""

    address: str
    digest: str


PINNED = Archive(
    "https://storage.googleapis.com/download.tensorflow.org/data/speech_commands_test_set_v0.02.tar.gz",
    "3dd08126c466865f04182e4c429d211664ffa06822b7c241a2b8f57468810b3d",
)


def clips_in(folder: str) -> list[Path]:
    """One file for each clip, if it is there in both formats."""
    paths = (path for word in WORDS for path in sorted(Path(folder, "commands", word).glob("*")))
    return list({path.with_suffix(""): path for path in paths if _CLIP.fullmatch(path.name)}.values())


def digest(clips: Mapping[str, bytes]) -> str:
    """Of files by `word/name`."""
    soundfile, samples = require("soundfile"), {}
    for name, content in clips.items():
        try:
            decoded = soundfile.read(io.BytesIO(content), dtype="int16")[0].astype("<i2").tobytes()
        except soundfile.LibsndfileError:
            decoded = b""
        samples[os.path.splitext(name)[0]] = hashlib.sha256(decoded).digest()
    return recordings.digest(samples)


def _digest_in(folder: str) -> str:
    return digest({f"{path.parent.name}/{path.name}": path.read_bytes() for path in clips_in(folder)})


def _clip_name(path: PurePosixPath) -> str | None:
    return f"{path.parent.name}/{path.name}" if path.parent.name in WORDS and _CLIP.fullmatch(path.name) else None


def download(folder: str, archive: Archive, noises: Mapping[str, tuple[str, str]]) -> None:
    with locked(os.path.abspath(folder), wait=True):
        if _digest_in(folder) != archive.digest:
            clips = unpack(fetch(archive.address), _clip_name)
            if digest(clips) != archive.digest:
                raise wrong_content(archive.address)
            keep(folder, {f"commands/{name}": content for name, content in clips.items()})
        recordings.download_noises(folder, noises)


def _split_by_speaker(clips: list[Path], small: bool, folder: str) -> dict[str, dict[str, list[str]]]:
    parts: dict[str, dict[str, list[str]]] = {part: {} for part in _PART_BY_HASH}
    for path in clips:
        speaker = path.name.partition("_")[0]
        part = _PART_BY_HASH[zlib.crc32(speaker.encode()) % len(_PART_BY_HASH)]
        parts[part].setdefault(speaker, []).append(str(path))
    for part, speakers in parts.items():
        if not speakers:
            raise NormalizeError(
                f"{folder}/commands has no {part} speakers. Files are named WORD/SPEAKER_nohash_N.wav or .flac, "
                f"with the words {', '.join(WORDS)}"
            )
        if small:
            parts[part] = dict(sorted(speakers.items())[: _SPEAKERS_IF_SMALL[part]])
    return parts


def prepare(request: Request) -> Corpus:
    if request.corpus_dir:
        folder = os.path.abspath(request.corpus_dir)
    else:
        folder = request.download_folder
        download(folder, PINNED, recordings.pinned_sources().noises)
    clips = clips_in(folder)
    by_part = _split_by_speaker(clips, request.small, folder)
    takes = Takes(by_part, {str(path): path.parent.name for path in clips}, _TRIM_DB, draws_speakers=True)
    noises = noise_files(folder)
    rooms = recordings.rooms_of_set_r(folder, downloads=not request.corpus_dir)
    trainings = write_parts(request, build_parts(request, takes, noises, rooms))
    credits = recordings.credits(False, [*noises.values(), *rooms.values()])
    title = f"the commands in {os.path.basename(folder)}"
    if _digest_in(folder) == PINNED.digest:
        credits, title = [_CREDIT, *credits], "open commands"
    if request.small:
        title += ", small version"
    counts = [len(by_part[part]) for part in ("train", "dev", "test")]
    notes = ["No speaker is in two parts: {} train, {} are for development, and {} for the test.".format(*counts)]
    return Corpus(title, trainings, WEIGHTS, STATES, notes=notes, credits=credits)
