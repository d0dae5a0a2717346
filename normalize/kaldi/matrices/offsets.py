"""Reading at a location of an scp, and saying what is wrong with its offset if that fails."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import TypeVar

from normalize.kaldi.limits import MAX_KEY_BYTES
from normalize.kaldi.source import Source, SourcePool
from normalize.kaldi.specifier import split_offset
from normalize.kaldi.text import decode
from normalize.support.errors import KaldiError, NormalizeError, Refusal

T = TypeVar("T")
_CONTENT = rb"(?:\0B[FDC][MV]| ?\[\s|RIFF|AUDIO)"
_ENTRY = re.compile(rb"\s*([^\x00-\x20\x7f]+) (?=" + _CONTENT + rb")")
_OBJECT = re.compile(rb"\0B|\s*\[[\s\d+.\]-]|PKL|NPY|\x93NUMPY|RIF[FX]|fLaC|AUDIO")
_SPECIFIER = re.compile(r"(?:ark|scp)[a-z,]*:(.+)")
_SEPARATOR = re.compile(r"[:\s,;]")


def _bytes_at(source: Source, offset: int) -> bytes:
    if source.size is not None:
        source.seek(offset)
    return source.peek(MAX_KEY_BYTES + 8)


def _wrong_offset(source: Source, location: str) -> str | None:
    """For a source that could be opened. None if the fault lies elsewhere, such as in the entry itself."""
    name, offset = split_offset(location)
    if name == location:
        if not (entry := _ENTRY.match(_bytes_at(source, 0))):
            return None
        remedy = f"its first entry, {decode(entry[1])}, is at {name}:{entry.end()}"
        if source.size is None:
            remedy = "a command or stream in an scp must give one entry, without a key"
        return f"{source.name} is an archive, and the offset is missing: {remedy}. Read a whole archive with ark:"
    if source.size is None:
        return None
    is_archive, here = _ENTRY.match(_bytes_at(source, 0)), _bytes_at(source, offset)
    if entry := _ENTRY.match(here):
        return f"the offset of {location} points at a key; what follows that key is at {name}:{offset + entry.end()}"
    if not here:
        return f"the file ends at the offset of {location}; it is truncated, or the scp was made for another"
    if _OBJECT.match(here):
        return None
    if is_archive:
        return (
            f"no entry starts at the offset of {location}; the archive may have been rewritten since the scp was made"
        )
    if offset and re.match(_CONTENT, _bytes_at(source, 0)):
        return f"{name} is no archive, so it takes no offset"
    return None


def _misspelt_offset(location: str) -> str | None:
    """For a location that names no file, though a part of it does."""
    if location.endswith("|") or os.path.exists(split_offset(location)[0]):
        return None
    if (specifier := _SPECIFIER.fullmatch(location)) and os.path.isfile(split_offset(specifier[1])[0]):
        return f"{location} is a specifier; a line of an scp takes FILE:OFFSET, without ark: or scp:"
    for separator in reversed(list(_SEPARATOR.finditer(location[:4096]))):
        name, rest = location[: separator.start()], location[separator.start() :]
        if "/" not in rest and os.path.isfile(name):
            return f"{name} is followed by {rest[:80]!r}, which is no offset; write a colon and the number of bytes"
    return None


def read_at(pool: SourcePool, location: str, read: Callable[[Source], T]) -> tuple[T, Source]:
    """What `read` finds at the location, and the source that it is in."""
    source = None
    try:
        source = pool.at(location)
        return read(source), source
    except Refusal:
        raise
    except (KaldiError, NormalizeError):
        if fault := _wrong_offset(source, location) if source else _misspelt_offset(location):
            raise KaldiError(fault) from None
        raise
