"""The FFT of many frames at once, each in its own SIMD lane. It is several times as fast as one frame after another.

Point k of lane i is at k * lanes + i, with the real parts in row 0 of an array and the imaginary parts in row 1.
"""

from __future__ import annotations

import functools

import numpy as np

from normalize.support.arrays import Array
from normalize.support.compiling.jit import fused_helper

LANES = 64  # At most. A live stream has fewer frames at a time.
_HALF = np.float32(0.5)


@functools.lru_cache(maxsize=8)
def unit_roots(size: int) -> Array:
    """exp(-2 pi i k / size) for each k."""
    angles = -2 * np.pi * np.arange(size) / size
    return np.stack([np.cos(angles), np.sin(angles)]).astype(np.float32)


@fused_helper
def _split_in_two(x: Array, y: Array, points: int, run: int, roots: Array) -> None:
    """One pass of Stockham's algorithm, on transforms of `points` points that each stand for `run` values in a row."""
    half = points // 2
    for j in range(half):
        cosine, sine = roots[0, j * (roots.shape[1] // points)], roots[1, j * (roots.shape[1] // points)]
        a, b, low, high = (
            np.uint64(j * run),
            np.uint64((j + half) * run),
            np.uint64(2 * j * run),
            np.uint64((2 * j + 1) * run),
        )
        # The compiler gives up on SIMD in a loop that writes to several places, which might overlap.
        for i in range(np.uint64(run)):
            y[0, low + i] = x[0, a + i] + x[0, b + i]
        for i in range(np.uint64(run)):
            y[1, low + i] = x[1, a + i] + x[1, b + i]
        for i in range(np.uint64(run)):
            y[0, high + i] = (x[0, a + i] - x[0, b + i]) * cosine - (x[1, a + i] - x[1, b + i]) * sine
        for i in range(np.uint64(run)):
            y[1, high + i] = (x[0, a + i] - x[0, b + i]) * sine + (x[1, a + i] - x[1, b + i]) * cosine


@fused_helper
def _split(x: Array, y: Array, points: int, run: int, roots: Array, factor: int) -> None:
    """The same for any prime factor."""
    size, rest = roots.shape[1], points // factor
    for j in range(rest):
        for q in range(factor):
            target = np.uint64((factor * j + q) * run)
            for i in range(np.uint64(run)):
                y[0, target + i] = y[1, target + i] = 0
            for r in range(factor):
                root, source = q * (r * rest + j) * (size // points) % size, np.uint64((j + r * rest) * run)
                cosine, sine = roots[0, root], roots[1, root]
                for i in range(np.uint64(run)):
                    y[0, target + i] += x[0, source + i] * cosine - x[1, source + i] * sine
                    y[1, target + i] += x[0, source + i] * sine + x[1, source + i] * cosine


@fused_helper
def power_spectra(x: Array, spare: Array, roots: Array, powers: Array) -> None:
    """From real frames, with their even samples as real parts and their odd ones as imaginary. `x` is used up."""
    bins = points = roots.shape[1] // 2
    lanes = powers.shape[1]
    run, factor = lanes, 2
    while points > 1:
        while points % factor:
            factor += 1
        if factor == 2:
            _split_in_two(x, spare, points, run, roots)
        else:
            _split(x, spare, points, run, roots, factor)
        x, spare, points, run = spare, x, points // factor, run * factor
    for k in range(bins):
        own, mirror, cosine, sine = np.uint64(k * lanes), np.uint64((bins - k) % bins * lanes), roots[0, k], roots[1, k]
        for i in range(np.uint64(lanes)):
            odd_real, odd_imaginary = x[1, own + i] + x[1, mirror + i], x[0, mirror + i] - x[0, own + i]
            real = _HALF * (x[0, own + i] + x[0, mirror + i] + cosine * odd_real - sine * odd_imaginary)
            imaginary = _HALF * (x[1, own + i] - x[1, mirror + i] + cosine * odd_imaginary + sine * odd_real)
            powers[k, i] = real * real + imaginary * imaginary
