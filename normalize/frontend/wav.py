"""Taking a WAV file from a source, as leniently as Kaldi and libsndfile together: any chunk order, any header sizes."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from normalize.kaldi.source import Source
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError

_PCM, _EXTENSIBLE = 1, 0xFFFE
_UNKNOWN_SIZE = 0x7FFF0000  # A writer that cannot seek puts at least this in the header, or else 0.
_TAG = re.compile(rb"[ -~]{4}")
_HEADER_BYTES, _CHUNK_HEADER_BYTES = 12, 8


class Wav(NamedTuple):
    """The two chunks that matter, and the byte order of both."""

    order: Literal["little", "big"]
    format: bytes
    data: bytes

    def as_16_bit(self) -> tuple[Array, int] | None:
        """Frames x channels and the rate, if the samples are what Kaldi reads."""
        sign = "<" if self.order == "little" else ">"
        encoding, channels, rate, _, _, bits = struct.unpack_from(f"{sign}HHIIHH", self.format)
        if encoding == _EXTENSIBLE:
            encoding = int.from_bytes(self.format[24:28], self.order)
        if encoding != _PCM or bits != 16 or not channels or not rate:
            return None
        count = len(self.data) // (2 * channels)
        return np.frombuffer(self.data, f"{sign}i2", count * channels).reshape(count, channels), rate

    def tidied(self) -> bytes:
        """A file with the chunks in order and true sizes, for libsndfile."""

        def chunk(tag: bytes, content: bytes) -> bytes:
            return tag + len(content).to_bytes(4, self.order) + content + bytes(len(content) % 2)

        riff = b"RIFF" if self.order == "little" else b"RIFX"
        return chunk(riff, b"WAVE" + chunk(b"fmt ", self.format) + chunk(b"data", self.data))


def is_wav(source: Source) -> bool:
    head = source.peek(_HEADER_BYTES)
    return head[:4] in (b"RIFF", b"RIFX") and head[8:] == b"WAVE"


def _starts_chunk(source: Source, order: Literal["little", "big"], end: int) -> bool:
    """Whether a chunk starts here and is over by the offset `end`."""
    head = source.peek(_CHUNK_HEADER_BYTES)
    fits = source.offset + _CHUNK_HEADER_BYTES + int.from_bytes(head[4:], order) <= end
    return len(head) == _CHUNK_HEADER_BYTES and bool(_TAG.match(head)) and fits


def read_wav(source: Source, warn: Callable[[str], None]) -> Wav:
    """The source moves to the end of the file, which in an archive is the next key."""
    head = source.take(_HEADER_BYTES)
    order: Literal["little", "big"] = "little" if head[:4] == b"RIFF" else "big"
    riff_size = int.from_bytes(head[4:8], order)
    end, streamed = source.offset - 4 + riff_size, riff_size in (0, 0xFFFFFFFF)
    chunks: dict[bytes, bytes] = {}
    while len(chunks) < 2 or (not streamed and _starts_chunk(source, order, end)):
        header = source.take(_CHUNK_HEADER_BYTES)
        if len(header) < _CHUNK_HEADER_BYTES:
            missing = "data" if b"fmt " in chunks else "fmt"
            raise NormalizeError(f"truncated or damaged audio: the WAV file has no {missing} chunk")
        tag, size = header[:4], int.from_bytes(header[4:], order)
        is_samples = tag == b"data" and tag not in chunks
        unsized = size == 0 and (streamed or not _starts_chunk(source, order, end))
        if is_samples and b"fmt " in chunks and (unsized or streamed):
            content = b"".join(source.pieces())
            # Unlike Kaldi, do not take the tags that follow samples of a known size for more samples.
            if 0 < size < len(content) and content[size + size % 2 :].startswith((b"LIST", b"id3 ", b"ID3 ")):
                content = content[:size]
        else:
            content = source.take(size)
        if is_samples and len(content) < size < _UNKNOWN_SIZE:
            warn(f"the header claims {size} bytes of audio, and there are {len(content)}; is the file truncated?")
        if size % 2 and source.peek(1) == b"\0":  # The pad byte, which some writers leave out.
            source.take(1)
        if tag in (b"fmt ", b"data"):
            chunks.setdefault(tag, content)
    if len(chunks[b"fmt "]) < 16:
        raise NormalizeError("damaged audio: the WAV file's fmt chunk is too short")
    return Wav(order, chunks[b"fmt "], chunks[b"data"])
