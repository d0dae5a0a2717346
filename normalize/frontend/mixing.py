"""Signal processing for building noisy corpora. Samples are on the 16-bit scale."""

from __future__ import annotations

import functools
import io
import math
import wave

import numpy as np

from normalize.support.arrays import Array

CLEAN = "clean"  # In place of an SNR, where no noise is added.


def resample(samples: Array, rate: int, new_rate: int) -> Array:
    if rate == new_rate or len(samples) == 0:
        return samples
    from scipy.signal import resample_poly

    common = math.gcd(rate, new_rate)
    return resample_poly(
        samples.astype(np.result_type(samples, np.float32), copy=False), new_rate // common, rate // common
    )


@functools.cache
def _band_filter(rate: int, low: float, high: float) -> Array:
    from scipy.signal import butter

    return butter(4, (low, high), "bandpass", fs=rate, output="sos")


def band_limit(samples: Array, rate: int, low: float, high: float) -> Array:
    from scipy.signal import sosfilt

    return sosfilt(_band_filter(rate, low, high), samples - samples.mean())


def rms(samples: Array) -> float:
    return math.sqrt(float(np.mean(np.square(samples, dtype=float))))


def from_db(decibels: float) -> float:
    return 10 ** (decibels / 20)


def active_samples(samples: Array, rate: int, decibels_under_peak: float) -> Array:
    """For each sample, whether its 10 ms come that close to the loudest."""
    step = rate // 100
    padded = np.pad(samples, (0, -len(samples) % step))
    levels = np.sqrt((padded.reshape(-1, step) ** 2).mean(axis=1))
    return np.repeat(levels >= levels.max() * from_db(-decibels_under_peak), step)[: len(samples)]


def trim(samples: Array, rate: int, decibels_under_peak: float) -> Array:
    """From the first active sample to the last."""
    active = np.flatnonzero(active_samples(samples, rate, decibels_under_peak))
    return samples[active[0] : active[-1] + 1]


def shaped_noise(rng: np.random.Generator, count: int, gains_db: Array) -> Array:
    """Gaussian noise whose spectrum follows `gains_db`, spread evenly from 0 Hz to the Nyquist frequency."""
    size = 1 << (count - 1).bit_length()
    gains = np.interp(np.linspace(0, 1, size // 2 + 1), np.linspace(0, 1, len(gains_db)), gains_db)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * 10 ** (gains / 20), size)[:count]


def drift(rng: np.random.Generator, count: int, step: int, decibels: float) -> Array:
    """A gain that wanders by about `decibels`, taking a new course every `step` samples."""
    knots = rng.normal(0, decibels, count // step + 2)
    return 10 ** (np.interp(np.arange(count) / step, np.arange(len(knots)), knots) / 20)


def add_noise(speech: Array, noise: Array, active: Array, snr: float) -> Array:
    """The mix whose SNR, over the samples where `active` is true, is `snr` dB."""
    return speech + noise * (rms(speech[active]) / max(rms(noise[active]), 1e-9) / from_db(snr))


def wav_bytes(samples: Array, rate: int) -> bytes:
    """A 16-bit WAV file. `samples` may have a column for each channel."""
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1 if samples.ndim == 1 else samples.shape[1], 2, rate, len(samples), "NONE", ""))
        file.writeframes(np.clip(np.round(samples), -32768, 32767).astype("<i2").tobytes())
    return content.getvalue()
