"""The compiled loops of `vtln`: scoring each warp by a frame, and warping frames."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from normalize.methods.numerics.float32_math import ZERO, exp32
from normalize.methods.numerics.vector_math import copy_row
from normalize.support.arrays import Array
from normalize.support.compiling.jit import helper, kernel, vector_helper, vector_kernel

WARPS = np.linspace(-0.12, 0.12, 7)  # Logarithms of the factor on frequency.
_WARP_PRIOR = 100.0  # Half the precision of a Gaussian prior.
_FRAME_WEIGHT = 0.1  # Neighbouring frames are much alike, so each counts for this much.
_KEPT_LIVE = 0.998  # In a stream, the share of the past evidence that is kept whenever a frame adds to it.
_LONGEST_LEAD = 7.0  # With `pauses`, no warp's evidence falls further behind the best one's.


class WarpScorer(NamedTuple):
    """All that scoring needs. The mixture models the first columns of a frame, in blocks of `dims` cepstra."""

    matrices: Array  # Dims x dims x warps.
    coefficients: Array  # Terms x Gaussians. The terms are each modelled column, each one's square, and 1.
    volumes: Array  # How much each warp changes volume: the weighted log determinant of its Jacobian.


@vector_helper
def _weigh(frame: Array, scorer: WarpScorer, warped: Array, scores: Array, out: Array) -> None:
    """Each warp's evidence. `warped` is scratch space of modelled columns x warps, and `scores` of the Gaussians."""
    dims = len(scorer.matrices)
    columns = len(warped)
    coefficients = scorer.coefficients

    # Warp each block of the frame by all the warps at once.
    warped[:] = ZERO
    for first in range(0, columns, dims):
        target = warped[first : first + dims].reshape(-1)
        for k in range(dims):
            value = np.float32(frame[first + k])
            weights = scorer.matrices[k].reshape(-1)
            for i in range(len(target)):
                target[i] += value * weights[i]

    # A warp's evidence is the log likelihood of its version of the frame.
    for n in range(len(out)):
        copy_row(coefficients[2 * columns], scores)
        for d in range(columns):
            value = warped[d, n]
            for g in range(len(scores)):
                scores[g] += (coefficients[d, g] + coefficients[np.uint64(columns + d), g] * value) * value
        highest = scores[0]
        for g in range(len(scores)):
            highest = max(highest, scores[g])
        total = ZERO
        for g in range(len(scores)):
            total += exp32(scores[g] - highest)
        out[n] = _FRAME_WEIGHT * (highest + np.log(total) + scorer.volumes[n])


@helper
def _scratch_for(scorer: WarpScorer) -> tuple[Array, Array]:
    terms, gaussians = scorer.coefficients.shape
    return np.empty((terms // 2, len(WARPS)), np.float32), np.empty(gaussians, np.float32)


@vector_kernel
def weigh_frames(frames: Array, scorer: WarpScorer, out: Array) -> None:
    """Fill `out` (frames x warps) with the evidence of the `frames` (frames x columns)."""
    warped, scores = _scratch_for(scorer)
    for t in range(len(frames)):
        _weigh(frames[t], scorer, warped, scores, out[t])


@helper
def _highest(totals: Array) -> float:
    highest = -math.inf
    for n in range(len(WARPS)):
        highest = max(highest, totals[n])
    return highest


@helper
def _expected_warp(totals: Array) -> float:
    """The posterior mean, given each warp's total evidence."""
    highest = _highest(totals)
    weighted = 0.0
    total = 0.0
    for n in range(len(WARPS)):
        weight = math.exp(totals[n] - highest - _WARP_PRIOR * WARPS[n] ** 2)
        weighted += weight * WARPS[n]
        total += weight
    return weighted / total


@kernel
def expected_warps(evidence: Array, bounds: Array, out: Array) -> None:
    """Fill `out` with each utterance's warp, from its rows of `evidence` (scored frames x warps)."""
    for u in range(len(out)):
        totals = np.zeros(len(WARPS))
        for t in range(bounds[u], bounds[u + 1]):
            for n in range(len(WARPS)):
                totals[n] += evidence[t, n]
        out[u] = _expected_warp(totals)


@helper
def _interpolate(warp: float, matrices: Array, transposed: Array) -> None:
    """Fill `transposed` (dims x dims) for any warp, from its two neighbours in `matrices` (warps x dims x dims)."""
    place = (warp - WARPS[0]) / (WARPS[1] - WARPS[0])
    lower = min(max(int(place), 0), len(matrices) - 2)
    below = matrices[lower]
    above = matrices[lower + 1]
    for k in range(len(below)):
        for d in range(len(below)):
            transposed[d, k] = below[k, d] + (place - lower) * (above[k, d] - below[k, d])


@vector_helper
def _warp(frame: Array, transposed: Array, out: Array) -> None:
    dims = len(transposed)
    for first in range(0, len(frame), dims):
        source = frame[first:]
        target = out[first:]
        for d in range(dims):
            total = 0.0
            for k in range(dims):
                total += transposed[d, k] * source[k]
            target[d] = total


@kernel
def warp_frames(frames: Array, warps: Array, matrices: Array, out: Array) -> None:
    """`frames` and `out` are frames x columns, and `warps` has one for each frame."""
    transposed = np.empty(matrices.shape[1:])
    for t in range(len(frames)):
        if t == 0 or warps[t] != warps[t - 1]:
            _interpolate(warps[t], matrices, transposed)
        _warp(frames[t], transposed, out[t])


@helper
def _bound_lead(totals: Array, longest_lead: float) -> None:
    highest = _highest(totals)
    for n in range(len(WARPS)):
        totals[n] = max(totals[n], highest - longest_lead)


@vector_helper
def _follow_warp(
    frames: Array,
    out: Array,
    scorer: WarpScorer,
    matrices: Array,
    loud: float,
    longest_lead: float,
    seen: Array,
    totals: Array,
) -> int:
    """Warp each of the `frames` (frames x columns) by the evidence so far, which `totals` holds for each warp.

    Frames add to it if column 0 reaches `loud` and their number is even. `seen` counts the frames before these.
    """
    warped, scores = _scratch_for(scorer)
    evidence = np.empty(len(WARPS))
    transposed = np.empty(matrices.shape[1:])
    for t in range(len(frames)):
        is_scored = frames[t, 0] >= loud and (seen[0] + t) % 2 == 0
        if is_scored:
            _weigh(frames[t], scorer, warped, scores, evidence)
            for n in range(len(WARPS)):
                totals[n] = _KEPT_LIVE * totals[n] + evidence[n]
            _bound_lead(totals, longest_lead)
        if is_scored or t == 0:
            _interpolate(_expected_warp(totals), matrices, transposed)
        _warp(frames[t], transposed, out[t])
    seen[0] += len(frames)
    return len(frames)


@vector_kernel
def warp_live(
    frames: Array, out: Array, last: bool, scorer: WarpScorer, matrices: Array, loud: float, seen: Array, totals: Array
) -> int:
    return _follow_warp(frames, out, scorer, matrices, loud, math.inf, seen, totals)


@vector_kernel
def warp_through_pauses(
    frames: Array, out: Array, last: bool, scorer: WarpScorer, matrices: Array, loud: float, seen: Array, totals: Array
) -> int:
    """Minutes of music would pile up evidence for some warp. With a bound, a word or two overturns it."""
    return _follow_warp(frames, out, scorer, matrices, loud, _LONGEST_LEAD, seen, totals)
