"""Where the time goes from audio to `robust`, on one core and within this process."""

from __future__ import annotations

import functools
import math
import timeit
from collections.abc import Callable

import numpy as np

import normalize
from data import MEAN_FRAMES, noise_like, speech_like
from normalize.evaluation.text_table import TextTable
from normalize.frontend.mel import Fbank
from normalize.methods.batch import Batch
from normalize.methods.mask.method import Mask
from normalize.support.threads import one_blas_thread

_UTTERANCES = 40  # About as many as the commands put into a batch.
_RATE = 16000
_REPEATS = 50
_SQUARE = 512  # The side of the matrices on which BLAS shows its best rate.


def _least_seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, repeat=_REPEATS, number=1))


def _least_seconds_for_products(mask: Mask, bands: int) -> float:
    """What one frame's share of the network's multiplications would take at the best rate of BLAS."""
    square = np.ones((_SQUARE, _SQUARE), np.float32)
    with one_blas_thread():
        seconds = _least_seconds(functools.partial(np.matmul, square, square.copy()))
    weights = sum(map(math.prod, mask.architecture.shapes(bands)))
    return weights / mask.architecture.stride * seconds / _SQUARE**3


def stages(chain: normalize.Chain) -> TextTable:
    """The chain begins with a mask. Each row is the fastest of many repeats, so it leaves out what else is running."""
    rng = np.random.default_rng(0)
    loudness = speech_like("fbank")[: _UTTERANCES * MEAN_FRAMES]
    recordings = [noise_like(piece, rng) for piece in np.split(loudness, _UTTERANCES)]
    front_end = functools.partial(Fbank().compute_all, recordings, _RATE)
    batch = Batch.of(front_end())
    frames = len(batch.frames)
    bands = batch.dim

    seconds = {"filter banks": _least_seconds(front_end) / frames}
    for method in chain.methods:
        seconds[method.name] = _least_seconds(functools.partial(method.transform, batch)) / frames
        batch = batch.with_frames(method.transform(batch))
    seconds["all"] = sum(seconds.values())

    mask = chain.methods[0]
    assert isinstance(mask, Mask)
    seconds["the mask's products alone, at the best rate of BLAS"] = _least_seconds_for_products(mask, bands)
    rows = [[name, f"{1e6 * value:.2f}"] for name, value in seconds.items()]
    return TextTable("From audio to robust, stage by stage", ["stage", "µs a frame"], rows)
