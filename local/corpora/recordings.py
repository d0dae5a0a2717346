"""The open recordings: where they come from, how a folder of them is laid out, and their download."""

from __future__ import annotations

import csv
import hashlib
import os
import re
import urllib.parse
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from corpora.downloading import Unreachable, download_files, fetch, keep, unpack, wrong_content
from normalize.frontend import mixing
from normalize.frontend.decoding import decode_audio
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.atomic import locked
from normalize.support.errors import ERRORS, NormalizeError

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
TAKE = re.compile(r"([0-9])_([^\s_]+)_([0-9]+)\.wav")  # Digit, speaker and take.
_FSDD = "Jakobovski/free-spoken-digit-dataset"
_FSDD_COMMIT = "26eb9aaf76e81b692f806f9140c2d2777410d7a1"
_FSDD_DIGEST = "1801eae019c063377d98f831d3f93574f259475df7332bb0e3d1b080fb5e6959"


class Sources(NamedTuple):
    """The address and SHA-256 of the digits' archive, and of each noise and room by its file name."""

    digits: tuple[str, str]
    noises: Mapping[str, tuple[str, str]]
    rooms: Mapping[str, tuple[str, str]] = {}


def _table(name: str) -> list[dict[str, str]]:
    with open(Path(__file__).with_name(f"{name}.tsv"), newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def _pinned_files(table: str) -> dict[str, tuple[str, str]]:
    files = {}
    for row in _table(table):
        path = urllib.parse.quote(f"{row['repo']}/{row['commit']}/{row['path']}")
        files[row["file"]] = f"https://raw.githubusercontent.com/{path}", row["sha256"]
    return files


def pinned_sources() -> Sources:
    digits = f"https://codeload.github.com/{_FSDD}/tar.gz/{_FSDD_COMMIT}", _FSDD_DIGEST
    return Sources(digits, _pinned_files("noises"), _pinned_files("rooms"))


def digest(recordings: Mapping[str, bytes]) -> str:
    """Of the recordings themselves, since the archive around them may be packed anew at any time."""
    lines = (f"{hashlib.sha256(recordings[name]).hexdigest()}  {name}\n" for name in sorted(recordings))
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def takes_in(folder: str) -> list[Path]:
    return sorted(path for path in Path(folder, "fsdd", "recordings").glob("*.wav") if TAKE.fullmatch(path.name))


def _find(folder: str, stem: str, needed: str) -> str:
    found = sorted(Path(folder).glob(f"{stem}.*"))
    if not found:
        raise NormalizeError(f"{folder} has no {stem}.*; beside the speech, it needs {needed}")
    return str(found[0])


def noise_file(folder: str, name: str) -> str:
    return _find(folder, f"noise/{name}", "the eight noises in noise/")


def room_files(folder: str, part: str) -> dict[str, str]:
    """The responses of the `dev` or the `test` rooms, by name."""
    names = [Path(row["file"]).stem for row in _table("rooms") if row["part"] == part]
    return {name: _find(folder, f"rooms/{name}", f"the {part} rooms in rooms/: {', '.join(names)}") for name in names}


def read_mono(path: str, rate: int) -> Array:
    try:
        samples, own_rate = decode_audio(Path(path).read_bytes())
    except ERRORS as error:
        raise NormalizeError(f"{path}: {error}") from None
    if len(samples) < own_rate // 100 or not np.ptp(samples):
        raise NormalizeError(f"{path}: the recording is empty or silent")
    return mixing.resample(samples.mean(axis=1), own_rate, rate)


def is_fsdd(takes: Sequence[Path]) -> bool:
    return digest({path.name: path.read_bytes() for path in takes}) == _FSDD_DIGEST


def credits(fsdd: bool, noises: Sequence[str]) -> list[str]:
    """For those of the recordings that are the open ones. `noises` are the files of the noises and the rooms."""
    used = {hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in noises}
    named = [
        f"{Path(row['file']).stem} by {row['author']} ({row['licence']}, {row['source']})"
        for row in _table("noises")
        if row["sha256"] in used
    ]
    speech = f"Speech: the Free Spoken Digit Dataset, by its contributors (CC BY-SA 4.0, https://github.com/{_FSDD})."
    lines = [speech] if fsdd else []
    if named:
        lines.append(f"Noise: {'; '.join(named)}.")
    rooms = {
        f"{row['repo'].partition('/')[2]} by {row['author']} ({row['licence']}, https://github.com/{row['repo']})"
        for row in _table("rooms")
        if row["sha256"] in used
    }
    if rooms:
        lines.append(f"Rooms: {'; '.join(sorted(rooms))}.")
    return lines


def _take_name(path: PurePosixPath) -> str | None:
    return path.name if path.parent.name == "recordings" and TAKE.fullmatch(path.name) else None


def download_noises(folder: str, noises: Mapping[str, tuple[str, str]]) -> None:
    download_files(folder, {f"noise/{name}": source for name, source in noises.items()})


def download_rooms(folder: str, rooms: Mapping[str, tuple[str, str]]) -> None:
    with locked(os.path.abspath(folder), wait=True):
        download_files(folder, {f"rooms/{name}": source for name, source in rooms.items()})


def rooms_of_set_r(folder: str, downloads: bool) -> dict[str, str]:
    """The test rooms. No other figure needs them, so a corpus that cannot have them goes without its set R."""
    try:
        if downloads:
            download_rooms(folder, pinned_sources().rooms)
    except Unreachable as error:
        console.warn(f"{error}; set R is left out")
        return {}
    if not os.path.lexists(os.path.join(folder, "rooms")):
        console.say(f"{folder} has no rooms/, so set R is left out")
        return {}
    return room_files(folder, "test")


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
