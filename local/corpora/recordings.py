"""The open recordings: where they come from, how a folder of them is laid out, and their download."""

from __future__ import annotations

import csv
import hashlib
import http.client
import io
import os
import re
import tarfile
import urllib.request
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from normalize.support import console
from normalize.support.atomic import locked, write_file
from normalize.support.errors import NormalizeError
from normalize.support.ownership import claim

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
TAKE = re.compile(r"([0-9])_([^\s_]+)_([0-9]+)\.wav")  # Digit, speaker and take.
_FSDD = "Jakobovski/free-spoken-digit-dataset"
_FSDD_COMMIT = "26eb9aaf76e81b692f806f9140c2d2777410d7a1"
_FSDD_DIGEST = "1801eae019c063377d98f831d3f93574f259475df7332bb0e3d1b080fb5e6959"
_TIMEOUT_SECONDS = 20
_LARGEST_DOWNLOAD = 1 << 28


class Unreachable(NormalizeError):
    """There is no network, as opposed to a download with the wrong content."""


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
        raise NormalizeError(
            f"{folder} has no noise/{name}.*; it needs fsdd/recordings/ and the eight noises in noise/"
        )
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


def _fetch(address: str) -> bytes:
    console.say(f"downloading {address}")
    try:
        with urllib.request.urlopen(address, timeout=_TIMEOUT_SECONDS) as response:
            return response.read(_LARGEST_DOWNLOAD)
    except (OSError, http.client.HTTPException) as error:
        raise Unreachable(f"cannot download {address}: {error}") from None


def _unpack(archive: bytes) -> dict[str, bytes]:
    """Only files named like a take are read, and never under the path that the archive gives."""
    recordings = {}
    try:
        with tarfile.open(fileobj=io.BytesIO(archive)) as members:
            for member in members:
                path = Path(member.name)
                wanted = member.isfile() and path.parent.name == "recordings" and TAKE.fullmatch(path.name)
                if wanted and (file := members.extractfile(member)):
                    recordings[path.name] = file.read(1 << 20)
    except (tarfile.TarError, EOFError, OSError, zlib.error):
        return {}
    return recordings


def _wrong_content(address: str) -> NormalizeError:
    return NormalizeError(
        f"{address} does not have the expected SHA-256, and was not kept; try again, or use --corpus-dir"
    )


def _keep(folder: str, files: Mapping[str, bytes]) -> None:
    """Write those that are missing or damaged."""
    paths = {name: Path(folder, name) for name in files}
    wanted = [name for name, path in paths.items() if not path.is_file() or path.read_bytes() != files[name]]
    claim(folder, wanted)
    for name in wanted:
        write_file(paths[name], files[name])


def download(folder: str, sources: Sources) -> None:
    """Fetch what the folder lacks or has damaged."""
    with locked(os.path.abspath(folder), wait=True):
        address, expected = sources.digits
        if digest({path.name: path.read_bytes() for path in takes_in(folder)}) != expected:
            recordings = _unpack(_fetch(address))
            if digest(recordings) != expected:
                raise _wrong_content(address)
            _keep(folder, {f"fsdd/recordings/{name}": content for name, content in recordings.items()})
        for name, (address, expected) in sources.noises.items():
            path = Path(folder, "noise", name)
            if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != expected:
                content = _fetch(address)
                if hashlib.sha256(content).hexdigest() != expected:
                    raise _wrong_content(address)
                _keep(folder, {f"noise/{name}": content})
