"""The compiled loop of Kaldi's MFCC and filter banks, from samples to the outputs of the mel filters."""

from __future__ import annotations

import numpy as np

from normalize.frontend.fft import LANES, power_spectra
from normalize.support.arrays import Array
from normalize.support.compiling.jit import vector_helper, vector_kernel

Treatment = tuple[bool, float, bool, bool]  # Remove DC; pre-emphasis; take the raw energy; power, not magnitude.


@vector_helper
def _prepare_frame(samples: Array, window: Array, treatment: Treatment, centred: Array, frame: Array) -> np.floating:
    """Fill the start of `frame`, and return the energy."""
    remove_dc, emphasis, raw_energy, _ = treatment
    length, coefficient = len(window), np.float32(emphasis)
    total = before = after = np.float32(0)
    for i in range(length):
        total += samples[i]
    mean = total / np.float32(length) if remove_dc else np.float32(0)
    centred[0] = samples[0] - mean
    for i in range(length):
        centred[i + 1] = samples[i] - mean
    for i in range(length):
        frame[i] = (centred[i + 1] - coefficient * centred[i]) * window[i]
        before += centred[i + 1] * centred[i + 1]
        after += frame[i] * frame[i]
    return before if raw_energy else after


@vector_kernel
def analyse(
    samples: Array,
    frame_starts: Array,
    window: Array,
    treatment: Treatment,
    roots: Array,
    filters: tuple[Array, Array, Array],
    banks: Array,
    energies: Array,
) -> None:
    first_bins, starts, weights = filters
    bins, lanes = roots.shape[1] // 2, min(LANES, max(len(frame_starts), 1))
    centred, frame = np.empty(len(window) + 1, np.float32), np.zeros(2 * bins, np.float32)
    packed, spare = np.empty((2, bins * lanes + 16), np.float32), np.empty((2, bins * lanes + 16), np.float32)
    levels, totals = np.empty((bins, lanes), np.float32), np.empty(lanes, np.float32)
    for first in range(0, len(frame_starts), lanes):
        count = min(lanes, len(frame_starts) - first)
        for lane in range(lanes):
            if lane < count:  # The lanes after the last frame repeat it.
                own = samples[frame_starts[first + lane] :]
                energies[first + lane] = _prepare_frame(own, window, treatment, centred, frame)
            for k in range(bins):
                place = np.uint64(k * lanes + lane)
                packed[0, place], packed[1, place] = frame[2 * k], frame[2 * k + 1]
        power_spectra(packed, spare, roots, levels)
        if not treatment[3]:
            for k in range(bins):
                for lane in range(lanes):
                    levels[k, lane] = np.sqrt(levels[k, lane])
        for m in range(len(first_bins)):
            totals[:] = 0
            for k in range(starts[m + 1] - starts[m]):
                weight, row = weights[starts[m] + k], first_bins[m] + k
                for lane in range(levels.shape[1]):
                    totals[lane] += weight * levels[row, lane]
            for lane in range(count):
                banks[first + lane, m] = totals[lane]
