"""Live audio through a model's front end and its chain."""

from __future__ import annotations

from typing import Any

import numpy as np

from normalize.chain.core import Chain
from normalize.chain.loading import as_chain
from normalize.frontend.base import dither_source
from normalize.frontend.config import front_end_for
from normalize.frontend.decoding import FULL_SCALE
from normalize.support.arrays import Array, as_array
from normalize.support.errors import NormalizeError, warn_caller

_LOUDEST_FLOAT = 8  # Processing can overshoot 1 a little. Samples beyond this are on another scale.


class AudioStream:
    """One recording in pieces. All that `push` and `flush` return, joined, is what `features --model` gives for it.

    Parameters:
        chain: a `Chain` that can stream, or its SPEC. A model brings the front end that it was fitted with.
        rate: of the samples, in Hz. It can be left out if the model knows it.
        front_end: options of `kaldi-normalize features`, for a chain that does not know its own.
        speaker: as for `Chain.stream`.
        key: the recording's name, which seeds the dither if there is any.

    Raises:
        Error: if the chain cannot stream, or the rate is unknown or not the model's.
        Warning: if a fitted chain does not know its front end, and `front_end` does not say.

    >>> stream = AudioStream("mlcn", 8000)
    >>> samples = np.random.default_rng(0).integers(-1000, 1000, 16000)
    >>> stream.push(samples[:12000]).shape, stream.push(samples[12000:]).shape, stream.flush().shape
    ((148, 13), (50, 13), (0, 13))
    """

    def __init__(
        self,
        chain: str | Chain,
        rate: int | None = None,
        *,
        front_end: dict[str, Any] | None = None,
        speaker: str | None = None,
        key: str = "",
    ) -> None:
        chain = as_chain(chain)
        self._stream = chain.stream(speaker)
        usual = {} if chain.front_end or rate is None else {"sample_frequency": rate}
        chosen = front_end_for(chain, front_end or {}, usual)
        if chosen.sample_frequency is None and rate is None:
            raise NormalizeError("the chain does not know the sampling rate; give it, as in AudioStream(chain, 16000)")
        self.rate = chosen.sample_frequency or int(rate or 0)
        if rate not in (None, self.rate):
            raise NormalizeError(f"the rate is {rate!r:.40} Hz, but {self.rate} is expected; a stream cannot resample")
        if chosen.subtract_mean or chosen.vtln_map:
            raise NormalizeError("a stream cannot use subtract-mean or vtln-map")
        if chain.dim and not chain.front_end and front_end is None:
            warn_caller(
                f"the model does not know its front end, so it gets Kaldi's default {chosen.kind}. "
                "Give the options of its training features as front_end={...}, which may be empty"
            )
        self._front_end, self._channel, self._dither = chosen.live(self.rate), chosen.channel, chosen.dither
        self._rng, self._odd_byte = dither_source(key), b""
        chain.output_dim(self._front_end.columns)

    def _samples(self, piece: Any) -> Array:
        """Of one channel, on the 16-bit scale."""
        if isinstance(piece, bytes | bytearray | memoryview):
            raw = self._odd_byte + bytes(piece)
            self._odd_byte = raw[len(raw) - len(raw) % 2 :]
            return np.frombuffer(raw, "<i2", len(raw) // 2)
        samples = as_array(piece, "the piece")
        if samples.ndim == 2 and (samples.shape[1] == 1 or 0 <= self._channel < samples.shape[1]):
            samples = samples[:, min(max(self._channel, 0), samples.shape[1] - 1)]
        if samples.ndim != 1:
            raise NormalizeError(f"the piece must be the samples of one channel, not of shape {samples.shape}")
        if samples.dtype == np.int16 or not len(samples):
            return samples
        is_float, peak = samples.dtype.kind == "f", np.abs(samples, dtype=float).max()
        if (
            samples.dtype.kind == "u"
            or samples.itemsize == 1
            or not peak <= (_LOUDEST_FLOAT if is_float else FULL_SCALE)
        ):
            raise NormalizeError(
                f"the piece has {samples.dtype} up to {peak:g}, "
                "but samples are signed 16-bit integers, or floats from -1 to 1"
            )
        return FULL_SCALE * samples.astype(np.float32) if is_float else samples

    def push(self, samples: Any) -> Array:
        """Take the next samples.

        Parameters:
            samples: any number of them, as 16-bit integers, as floats from -1 to 1, or as the bytes of little-endian
                16-bit mono audio.

        Returns:
            The output frames that are ready, as float32. There may be none.

        Raises:
            Error: if the stream was flushed, or the samples are none of those.
            Warning: as from `Stream.push`.

        >>> AudioStream("none", 8000).push(bytes(2 * 280)).shape
        (2, 13)
        """
        piece = self._samples(samples)
        if self._dither:
            piece = piece + self._rng.normal(0, self._dither, len(piece))
        return self._stream.push(self._front_end.push(piece, last=False))

    def flush(self) -> Array:
        """End the recording.

        Returns:
            The output frames that were held back, as float32.

        Raises:
            Error: if the stream was flushed already.
            Warning: if the bytes ended within a sample.

        >>> stream = AudioStream("deltas", 8000)
        >>> len(stream.push(bytes(2 * 280))), len(stream.flush())
        (0, 2)
        """
        if self._odd_byte:
            warn_caller("the audio ended with half a sample; is it 16-bit, and without a header?")
        return np.concatenate([self._stream.push(self._front_end.push(np.empty(0), last=True)), self._stream.flush()])
