"""The open recordings: where they come from, how a folder of them is laid out, and their download."""

from __future__ import annotations

import csv
import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from corpora.downloading import download_files, fetch, keep, unpack, wrong_content
from normalize.support.atomic import locked
from normalize.support.errors import NormalizeError

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
TAKE = re.compile(r"([0-9])_([^\s_]+)_([0-9]+)\.wav")  # Digit, speaker and take.
_FSDD = "Jakobovski/free-spoken-digit-dataset"
_FSDD_COMMIT = "26eb9aaf76e81b692f806f9140c2d2777410d7a1"
_FSDD_DIGEST = "1801eae019c063377d98f831d3f93574f259475df7332bb0e3d1b080fb5e6959"


class Sources(NamedTuple):
    """The address and SHA-256 of the digits' archive, and of each noise by its file name."""

    digits: tuple[str, str]
    noises: Mapping[str, tuple[str, str]]


def _noise_table() -> list[dict[str, str]]:
    with open(Path(__file__).with_name("noises.tsv"), newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def pinned_sources() -> Sources:
    noises = {
        row["file"]: (f"https://raw.githubusercontent.com/{row['repo']}/{row['commit']}/{row['path']}", row["sha256"])
        for row in _noise_table()
    }
    return Sources((f"https://codeload.github.com/{_FSDD}/tar.gz/{_FSDD_COMMIT}", _FSDD_DIGEST), noises)


def digest(recordings: Mapping[str, bytes]) -> str:
    """Of the recordings themselves, since the archive around them may be packed anew at any time."""
    lines = (f"{hashlib.sha256(recordings[name]).hexdigest()}  {name}\n" for name in sorted(recordings))
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def takes_in(folder: str) -> list[Path]:
    return sorted(path for path in Path(folder, "fsdd", "recordings").glob("*.wav") if TAKE.fullmatch(path.name))


def noise_file(folder: str, name: str) -> str:
    found = sorted(Path(folder, "noise").glob(f"{name}.*"))
    if not found:
        raise NormalizeError(f"{folder} has no noise/{name}.*; beside the speech, it needs the eight noises in noise/")
    return str(found[0])


def is_fsdd(takes: Sequence[Path]) -> bool:
    return digest({path.name: path.read_bytes() for path in takes}) == _FSDD_DIGEST


def credits(fsdd: bool, noises: Sequence[str]) -> list[str]:
    """For those of the recordings that are the open ones."""
    used = {hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in noises}
    named = [
        f"{Path(row['file']).stem} by {row['author']} ({row['licence']}, {row['source']})"
        for row in _noise_table()
        if row["sha256"] in used
    ]
    speech = f"Speech: the Free Spoken Digit Dataset, by its contributors (CC BY-SA 4.0, https://github.com/{_FSDD})."
    lines = [speech] if fsdd else []
    if named:
        lines.append(f"Noise: {'; '.join(named)}.")
    return lines


def _take_name(path: PurePosixPath) -> str | None:
    return path.name if path.parent.name == "recordings" and TAKE.fullmatch(path.name) else None


def download_noises(folder: str, noises: Mapping[str, tuple[str, str]]) -> None:
    download_files(folder, {f"noise/{name}": source for name, source in noises.items()})


def download(folder: str, sources: Sources) -> None:
    """Fetch what the folder lacks or has damaged."""
    with locked(os.path.abspath(folder), wait=True):
        address, expected = sources.digits
        if digest({path.name: path.read_bytes() for path in takes_in(folder)}) != expected:
            recordings = unpack(fetch(address), _take_name)
            if digest(recordings) != expected:
                raise wrong_content(address)
            keep(folder, {f"fsdd/recordings/{name}": content for name, content in recordings.items()})
        download_noises(folder, sources.noises)
