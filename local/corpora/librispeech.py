"""Two parts of LibriSpeech: their download, and reading a folder of them."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from corpora import recordings
from corpora.downloading import fetch, keep, unpack, wrong_content
from normalize.kaldi.text import fields, read_table
from normalize.support.atomic import locked
from normalize.support.errors import NormalizeError

CREDIT = (
    "Speech: LibriSpeech, by Vassil Panayotov, Guoguo Chen, Daniel Povey and Sanjeev Khudanpur "
    "(CC BY 4.0, https://www.openslr.org/12)."
)
TRAINING, HELD_OUT = "train-clean-5", "dev-clean"
# Each part's address, and the `digest` of its files.
PINNED = {
    TRAINING: (
        "https://www.openslr.org/resources/31/train-clean-5.tar.gz",
        "0c8d12eb037dd48f17b916a26395aed1f2526980925133765ee0e0153448f15b",
    ),
    HELD_OUT: (
        "https://www.openslr.org/resources/12/dev-clean.tar.gz",
        "57ce6c2a1c8b8891b40fa9c344f39900352e195c910fcf10b6e578a5e9fb0a40",
    ),
}
_FILE = re.compile(r"([0-9]+)-([0-9]+)(?:-[0-9]+\.flac|\.trans\.txt)")  # Speaker and chapter.


class Sentence(NamedTuple):
    key: str
    text: str
    path: str

    @property
    def speaker(self) -> str:
        return self.key.partition("-")[0]

    @property
    def words(self) -> list[str]:
        return self.text.split()


def files_in(folder: str, part: str) -> list[Path]:
    return sorted(path for path in Path(folder, "LibriSpeech", part).glob("*/*/*") if _FILE.fullmatch(path.name))


def digest(files: Mapping[str, bytes]) -> str:
    """Of the recordings and the words of the transcripts, so that it holds however they are packed or lines end."""
    return recordings.digest(
        {
            os.path.basename(name): b" ".join(content.split()) if name.endswith(".txt") else content
            for name, content in files.items()
        }
    )


def digest_in(folder: str, part: str) -> str:
    return digest({path.name: path.read_bytes() for path in files_in(folder, part)})


def _file_name(path: PurePosixPath) -> str | None:
    match = _FILE.fullmatch(path.name)
    return f"{match[1]}/{match[2]}/{path.name}" if match else None


def download(folder: str, parts: Mapping[str, tuple[str, str]]) -> None:
    """Fetch the parts that the folder lacks or has damaged."""
    with locked(os.path.abspath(folder), wait=True):
        for part, (address, expected) in parts.items():
            if digest_in(folder, part) != expected:
                files = unpack(fetch(address), _file_name)
                if digest(files) != expected:
                    raise wrong_content(address)
                keep(folder, {f"LibriSpeech/{part}/{name}": content for name, content in files.items()})


def read_sentences(folder: str, part: str) -> list[Sentence]:
    """In lower case, as the lexicon has its words."""
    files, sentences = files_in(folder, part), []
    for transcript in (path for path in files if path.suffix == ".txt"):
        for key, text in read_table(str(transcript)).items():
            audio = transcript.with_name(f"{os.path.basename(key)}.flac")
            if audio.stem != key or not audio.is_file():
                raise NormalizeError(f"{transcript}, key {key}: there is no {key}.flac beside it")
            sentences.append(Sentence(key, " ".join(fields(text)).lower(), str(audio)))
    if not sentences:
        raise NormalizeError(f"{folder} has no LibriSpeech/{part}/SPEAKER/CHAPTER/, with *.flac and *.trans.txt")
    if untold := {str(path) for path in files if path.suffix == ".flac"} - {sentence.path for sentence in sentences}:
        raise NormalizeError(f"{min(untold)} has no line in the *.trans.txt beside it")
    return sorted(sentences)
