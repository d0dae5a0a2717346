"""The compiled loops of Kaldi's MFCC and filter banks, before and after the FFT."""

from __future__ import annotations

import numpy as np

from normalize.support.arrays import Array
from normalize.support.jit import vector_kernel


@vector_kernel
def cut_frames(
    samples: Array,
    shift: int,
    window: Array,
    remove_dc: bool,
    emphasis: float,
    raw: bool,
    frames: Array,
    energies: Array,
) -> None:
    """Fill the start of each row of `frames`. The energy is the `raw` one, or that after pre-emphasis and window."""
    length, coefficient = len(window), np.float32(emphasis)
    centred = np.empty(length + 1, np.float32)
    current, previous = centred[1:], centred[:-1]
    for t in range(len(frames)):
        x, y = samples[t * shift : t * shift + length], frames[t]
        total = energy = np.float32(0)
        for i in range(length):
            total += x[i]
        mean = total / np.float32(length) if remove_dc else np.float32(0)
        for i in range(length):
            current[i] = x[i] - mean
        previous[0] = current[0]
        for i in range(length):
            y[i] = (current[i] - coefficient * previous[i]) * window[i]
        measured = current if raw else y
        for i in range(length):
            energy += measured[i] * measured[i]
        energies[t] = energy


@vector_kernel
def apply_filters(spectra: Array, power: bool, first_bins: Array, starts: Array, weights: Array, out: Array) -> None:
    """`spectra` holds real and imaginary parts in turn."""
    levels = np.empty(spectra.shape[1] // 2, np.float32)
    for t in range(len(spectra)):
        for k in range(len(levels)):
            levels[k] = spectra[t, 2 * k] ** 2 + spectra[t, 2 * k + 1] ** 2
        if not power:
            for k in range(len(levels)):
                levels[k] = np.sqrt(levels[k])
        for m in range(len(first_bins)):
            own, covered, total = weights[starts[m] : starts[m + 1]], levels[first_bins[m] :], np.float32(0)
            for k in range(len(own)):
                total += own[k] * covered[k]
            out[t, m] = total
