"""Whether a result is up to date. Shards, data directories, models and the recipe's stages all ask here.

A result's record holds the fingerprint of all that went into it, and the sizes of the files that came out.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable
from typing import Any

from normalize.version import VERSION

Json = dict[str, Any]


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps([VERSION, *parts]).encode()).hexdigest()[:32]


def file_stamps(paths: Iterable[str]) -> list[Any]:
    """What changes when one of these files does."""
    stamps: list[Any] = []
    for path in paths:
        try:
            status = os.stat(path)
            stamps.append([os.path.abspath(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns])
        except (OSError, ValueError):
            stamps.append([path])
    return stamps


def read_json(path: str) -> Json | None:
    """One of our own records, or None if it is missing or damaged."""
    try:
        with open(path, "rb") as file:
            record = json.load(file)
    except (OSError, ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def seal(inputs: str, outputs: Iterable[str], folder: str = "", provisional: bool = False) -> Json:
    """What a record needs for `current_record`. It must be written after the outputs, in `folder` if they are relative.

    A result is `provisional` if another try might give another one with nothing to show it: it read from a command,
    or skipped what it could not read.
    """
    sizes = {name: os.path.getsize(os.path.join(folder, name)) for name in outputs}
    return {"fingerprint": inputs, "provisional": provisional, "sizes": sizes}


def current_record(path: str, inputs: str, part: str = "fingerprint") -> Json | None:
    """The record at `path`, if its result came from these inputs and no output has been touched since."""
    record = read_json(path)
    if record is None or record.get(part) != inputs or not isinstance(record.get("sizes"), dict):
        return None
    try:
        sealed = os.stat(path).st_ctime_ns
        for name, size in record["sizes"].items():
            status = os.stat(os.path.join(os.path.dirname(path), name))
            if status.st_size != size or status.st_ctime_ns > sealed:
                return None
    except (OSError, ValueError):
        return None
    return record


def is_reusable(path: str, inputs: str, force: bool = False) -> bool:
    """Whether a run may leave out the work that the record at `path` describes."""
    record = None if force else current_record(path, inputs)
    return record is not None and not record.get("provisional")
