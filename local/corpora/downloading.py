"""Fetching recordings, checked by SHA-256."""

from __future__ import annotations

import hashlib
import http.client
import io
import tarfile
import urllib.request
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath

from normalize.support import console
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.ownership import claim

_TIMEOUT_SECONDS = 20
_LARGEST_DOWNLOAD = 1 << 29
_LARGEST_FILE = 1 << 21


class Unreachable(NormalizeError):
    """There is no network, as opposed to a download with the wrong content."""


def fetch(address: str) -> bytes:
    console.say(f"downloading {address}")
    try:
        with urllib.request.urlopen(address, timeout=_TIMEOUT_SECONDS) as response:
            return response.read(_LARGEST_DOWNLOAD)
    except (OSError, http.client.HTTPException) as error:
        raise Unreachable(f"cannot download {address}: {error}") from None


def unpack(archive: bytes, wanted: Callable[[PurePosixPath], str | None]) -> dict[str, bytes]:
    """The files to which `wanted` gives a name. None is ever written under the path that the archive gives."""
    recordings = {}
    try:
        with tarfile.open(fileobj=io.BytesIO(archive)) as members:
            for member in members:
                name = wanted(PurePosixPath(member.name)) if member.isfile() else None
                if name and (file := members.extractfile(member)):
                    recordings[name] = file.read(_LARGEST_FILE)
    except (tarfile.TarError, EOFError, OSError, zlib.error):
        return {}
    return recordings


def wrong_content(address: str) -> NormalizeError:
    return NormalizeError(
        f"{address} does not have the expected SHA-256, and was not kept; try again, or use --corpus-dir"
    )


def keep(folder: str, files: Mapping[str, bytes]) -> None:
    """Write those that are missing or damaged."""
    paths = {name: Path(folder, name) for name in files}
    wanted = [name for name, path in paths.items() if not path.is_file() or path.read_bytes() != files[name]]
    claim(folder, wanted)
    for name in wanted:
        write_file(paths[name], files[name])


def download_files(folder: str, sources: Mapping[str, tuple[str, str]]) -> None:
    """Fetch what the folder lacks or has damaged. `sources` has each name's address and SHA-256."""
    for name, (address, expected) in sources.items():
        path = Path(folder, name)
        if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != expected:
            content = fetch(address)
            if hashlib.sha256(content).hexdigest() != expected:
                raise wrong_content(address)
            keep(folder, {name: content})
