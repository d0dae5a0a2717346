"""From the bytes of one recording to samples on the 16-bit scale."""

from __future__ import annotations

import io
from collections.abc import Callable

import numpy as np

from normalize.frontend.wav import is_wav, read_wav
from normalize.kaldi.matrices.matrix import require_bytes
from normalize.kaldi.source import Source
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError
from normalize.support.extras import require

FULL_SCALE = 32768
_KALDIIO_MARK = b"AUDIO"
_FRAMES_AT_ONCE = 1 << 18
_LOUDEST, _QUIETEST = 8 * FULL_SCALE, 1
Warn = Callable[[str], None]


class _MemoryFile(io.BytesIO):
    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """A damaged header can send libsndfile before the start, and an exception here would only be printed."""
        return super().seek(max(offset, 0) if whence == io.SEEK_SET else offset, whence)


def _decode_with_libsndfile(data: bytes) -> tuple[Array, int]:
    soundfile = require("soundfile")
    blocks = []
    try:
        with soundfile.SoundFile(_MemoryFile(data)) as file:
            # Read to the end without asking where that is: FLAC from a pipe does not know its length.
            file.seekable = lambda: False
            while len(block := file.read(min(_FRAMES_AT_ONCE, file.frames), "float32", always_2d=True)):
                blocks.append(block)
            samples, rate = np.concatenate([*blocks, block]), file.samplerate
    except soundfile.LibsndfileError as error:
        raise NormalizeError(f"not audio that can be read, such as WAV or FLAC: {error.error_string}") from None
    with np.errstate(over="ignore"):
        samples *= FULL_SCALE
    if not np.isfinite(samples).all():
        raise NormalizeError("the audio holds NaN or infinity")
    return samples, rate


def _take_kaldiio_entry(source: Source) -> bytes:
    """The mark, the width of the length, the length, and a file of any format."""
    width = source.take(len(_KALDIIO_MARK) + 1)[-1]
    size = int.from_bytes(source.take(width), "little")
    require_bytes(source, size, "the audio")
    return source.take(size)


def _decode(source: Source, in_archive: bool, warn: Warn) -> tuple[Array, int]:
    if is_wav(source):
        wav = read_wav(source, warn)
        return wav.as_16_bit() or _decode_with_libsndfile(wav.tidied())
    if source.peek(len(_KALDIIO_MARK)) == _KALDIIO_MARK:
        return _decode(Source.of(_take_kaldiio_entry(source), source.name), False, warn)
    if in_archive:
        raise NormalizeError(f"expected WAV audio, or an entry of kaldiio's, found {source.peek(12)!r}")
    return _decode_with_libsndfile(b"".join(source.pieces()))


def read_samples(source: Source, in_archive: bool, warn: Warn) -> tuple[Array, int]:
    """Frames x channels, as 16-bit integers or float32 on their scale, and the sampling rate."""
    samples, rate = _decode(source, in_archive, warn)
    peak = max(float(samples.max()), -float(samples.min())) if samples.size else 0
    if peak > _LOUDEST:
        warn(f"the samples reach {peak / FULL_SCALE:.3g} times full scale; floating-point audio lies between -1 and 1")
    elif 0 < peak <= _QUIETEST:
        warn(f"the samples reach only {peak:.3g} on the 16-bit scale; were they stored without being scaled up?")
    return samples, rate


def decode_audio(data: bytes) -> tuple[Array, int]:
    """A whole file, as float32."""
    samples, rate = read_samples(Source.of(data, "the audio"), False, console.warn)
    return samples.astype(np.float32, copy=False), rate
