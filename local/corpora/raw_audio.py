"""The Aurora corpora's headerless 16-bit files, which circulate in both byte orders, as WAV files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from corpora.request import Request
from normalize.frontend.mixing import wav_bytes
from normalize.support.arrays import Array
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.freshness import Json

RATE = 8000
_HEADERS = (b"RIFF", b"NIST", b"fLaC")
_FILES_IN_TASK = 2000


def read_raw(content: bytes) -> Array:
    """In the byte order that gives the smoother signal. The wrong one turns speech into loud white noise."""
    big, little = (np.frombuffer(content, order).astype(np.int64) for order in (">i2", "<i2"))
    return little if np.abs(np.diff(little)).sum() < np.abs(np.diff(big)).sum() else big


def run_task(task: Json) -> Json:
    for target, source in task["sources"].items():
        content = Path(source).read_bytes()
        if content.startswith(_HEADERS):
            write_file(target, content)
        elif not content or len(content) % 2:
            raise NormalizeError(f"{source} has {len(content)} bytes, so it is not 16-bit audio")
        else:
            write_file(target, wav_bytes(read_raw(content), RATE))
    return {"files": list(task["sources"])}


def convert(request: Request, sources: Mapping[str, str]) -> None:
    """`sources` gives the recording behind each WAV file to write. One that has a header is only copied."""
    pairs = sorted(sources.items())
    shares = (dict(pairs[first : first + _FILES_IN_TASK]) for first in range(0, len(pairs), _FILES_IN_TASK))
    request.run("raw_audio", ((f"raw{n}", {"sources": share}, share.values()) for n, share in enumerate(shares)))
