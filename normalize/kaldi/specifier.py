"""Kaldi's rspecifiers and wspecifiers, and the locations on the lines of an scp file."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass

from normalize.support.errors import KaldiError

_KINDS = ("ark", "scp", "htk")
_READ_OPTIONS = ("b", "t", "o", "no", "p", "np", "s", "ns", "cs", "ncs", "bg")
_WRITE_OPTIONS = ("b", "t", "f", "nf", "p")
_HTK_SETTINGS = ("ext=", "kind=", "period=")
_SPAN = r"(?::|\s*([0-9]{1,18}):\s*([0-9]{1,18}))"
_RANGE = re.compile(f"{_SPAN}(?:,{_SPAN})?")
Span = tuple[int, int] | None


@dataclass(frozen=True)
class ReadSpec:
    kind: str
    source: str
    permissive: bool = False


@dataclass(frozen=True)
class WriteSpec:
    """`kind` is ark (with `index` for ark,scp), scp (a list of where each matrix goes) or htk (a folder)."""

    kind: str
    target: str
    index: str | None = None
    text: bool = False
    permissive: bool = False
    settings: tuple[str, ...] = ()


def specifier_for(path: str) -> str:
    """How a plain path would be read, going by its name."""
    if os.path.isfile(os.path.join(path, "feats.scp")):
        return f"scp:{os.path.join(path, 'feats.scp')}"
    if os.path.isdir(path) or path.endswith((".mfc", ".fea", ".htk", ".plp")):
        return f"htk:{path}"
    return f"scp:{path}" if path.endswith(".scp") else f"ark:{path}"


def _split(specifier: str, valid: tuple[str, ...], settings: tuple[str, ...] = ()) -> tuple[list[str], list[str], str]:
    """The kinds, the options and what follows the colon."""
    head, colon, rest = specifier.partition(":")
    words = [word for word in re.split("[, ]", head) if word]
    kinds = [word for word in words if word in _KINDS]
    if "\0" in specifier:
        raise KaldiError(f"{specifier!r} holds a NUL character")
    if not colon or not kinds:
        raise KaldiError(f"{specifier!r} lacks ark: or scp: in front; did you mean {specifier_for(specifier)!r}?")
    options = [word for word in words if word not in _KINDS]
    for word in options:
        if word not in valid and not (kinds == ["htk"] and word.startswith(settings)):
            raise KaldiError(f"unknown option {word!r} in {specifier!r}; valid: {', '.join(valid)}")
    return kinds, options, rest.strip() or "-"


def _last_wins(options: list[str], on: str, off: str) -> bool:
    return [word for word in options if word in (on, off)][-1:] == [on]


def parse_rspecifier(specifier: str) -> ReadSpec:
    kinds, options, source = _split(specifier, _READ_OPTIONS)
    if len(kinds) > 1:
        raise KaldiError(f"{specifier!r}: input is either ark: or scp:, not both")
    if source.startswith("|"):
        raise KaldiError(f"{specifier!r}: a command that gives input ends with |, as in 'ark:gunzip -c a.gz |'")
    return ReadSpec(kinds[0], source, _last_wins(options, "p", "np"))


def parse_wspecifier(specifier: str) -> WriteSpec:
    kinds, options, target = _split(specifier, _WRITE_OPTIONS, _HTK_SETTINGS)
    index = None
    if kinds == ["ark", "scp"]:
        target, _, index = (part.strip() for part in target.partition(","))
        if not target or not index:
            raise KaldiError(f"{specifier!r}: ark,scp: takes two files, as in ark,scp:out.ark,out.scp")
        if target == "-" or target.startswith("|"):
            raise KaldiError(f"{specifier!r}: an scp cannot point into a pipe; give the archive a file name")
    elif len(kinds) > 1:
        raise KaldiError(f"{specifier!r}: the only combination is ark,scp: in that order")
    if kinds != ["scp"] and any(name and name.endswith("|") and name[0] != "|" for name in (target, index)):
        raise KaldiError(f"{specifier!r}: a command that takes output starts with |, as in 'ark:| gzip > a.gz'")
    settings = tuple(word for word in options if "=" in word)
    return WriteSpec(kinds[0], target, index, _last_wins(options, "t", "b"), "p" in options, settings)


def split_offset(location: str) -> tuple[str, int]:
    """`a.ark:9` as path and offset. A location without an offset starts at 0."""
    path, _, offset = location.rpartition(":")
    if path and offset.isdigit() and offset.isascii() and len(offset) < 19:
        return path, int(offset)
    return location, 0


def split_range(location: str) -> tuple[str, str]:
    """`a.ark:9[3:5]` as location and `[3:5]`, which is empty if there is no range."""
    start = location.rfind("[") if location.endswith("]") else -1
    return (location[:start].rstrip(), location[start:]) if start > 0 else (location, "")


def is_command(location: str) -> bool:
    """Whether reading this location runs a command, as `gunzip -c a.gz |` does."""
    return "|" in location and split_offset(split_range(location)[0])[0].endswith("|")


def parse_range(text: str) -> tuple[Span, Span]:
    """The inclusive rows and columns of `[3:5,0:2]`. None stands for all."""
    match = _RANGE.fullmatch(text[1:-1])
    if not match:
        raise KaldiError(f"{text[:80]} is not a range; expected [FIRST:LAST] or [FIRST:LAST,FIRST:LAST]")
    rows, columns = ((int(match[i]), int(match[i + 1])) if match[i] else None for i in (1, 3))
    return rows, columns
