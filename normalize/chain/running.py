"""Running a batch through a list of methods, while keeping frames that hold nothing from those that skip them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from normalize.chain.input_checks import check_input
from normalize.chain.live_gaps import AroundEmpty
from normalize.chain.live_steps import Step
from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.empty_frames import LiveEmptyFinder, find_empty, levels_of, quiet_frames
from normalize.support.arrays import Array


def skipping_span(methods: Sequence[Method]) -> tuple[Sequence[Method], Sequence[Method], Sequence[Method]]:
    """The methods in three parts. The middle one runs from the first that skips empty frames to the last that does."""
    places = [index for index, method in enumerate(methods) if method.skips_empty]
    start, end = (places[0], places[-1] + 1) if places else (0, 0)
    return methods[:start], methods[start:end], methods[end:]


def _in_turn(methods: Sequence[Method], batch: Batch) -> Batch:
    for index, method in enumerate(methods):
        check_input(methods, index, batch)
        batch = method.apply(batch)
    return batch


def empty_frames(method: Method, batch: Batch) -> Array:
    """Which frames of that method's input hold nothing."""
    if batch.empty is not None:
        return batch.empty
    return find_empty(batch.with_frames(method.select(batch.frames)), method.takes_log_mel)


def _whole_around_empty(methods: Sequence[Method], batch: Batch) -> Batch:
    """The methods never see the empty frames. In the output, the median of the quietest frames stands in for them."""
    first, empty = methods[0], empty_frames(methods[0], batch)
    if not empty.any():
        return replace(_in_turn(methods, batch), empty=empty)
    # An utterance that is empty throughout has no silence to offer, and goes through as it is.
    kept = ~empty | np.repeat(np.logical_and.reduceat(empty, batch.bounds[:-1]), batch.lengths)
    real = batch.only(kept)
    levels, output = levels_of(first.select(real.frames), first.takes_log_mel), _in_turn(methods, real).frames
    frames = np.empty((len(kept), output.shape[1]), output.dtype)
    frames[kept] = output
    for number in np.flatnonzero(real.lengths < batch.lengths):
        heard, own = slice(*real.bounds[number : number + 2]), slice(*batch.bounds[number : number + 2])
        frames[own][~kept[own]] = np.median(output[heard][quiet_frames(levels[heard])], axis=0)
    return replace(batch.with_frames(frames), empty=empty)


def _live_around_empty(methods: Sequence[Method], batch: Batch, unit_scale: bool) -> Batch:
    """For methods that can stream. An utterance with empty frames goes through a stream, so that both ways agree."""
    first = methods[0]
    found = [LiveEmptyFinder(first.takes_log_mel, unit_scale).find(first.select(x)) for x in batch.matrices()]
    empty = np.concatenate(
        [np.zeros(count, bool) if marks is None else marks for count, marks in zip(batch.lengths, found, strict=True)]
    )
    if not empty.any():
        return replace(_in_turn(methods, batch), empty=empty)
    # This gives the utterances without a gap their result, and lets each method check all that is not empty.
    others = iter(_in_turn(methods, batch.only(~empty)).matrices() if not empty.all() else [])
    outputs = []
    for number, (frames, marks) in enumerate(zip(batch.matrices(), found, strict=True)):
        output = next(others) if marks is None or not marks.all() else frames
        if marks is not None:
            steps = [Step(method, batch.speakers[number] if batch.speakers else None) for method in methods]
            output = AroundEmpty(steps, unit_scale).push(frames, last=True)
        outputs.append(output)
    return replace(batch.with_frames(np.concatenate(outputs)), empty=empty)


def run_methods(methods: Sequence[Method], batch: Batch, unit_scale: bool = False) -> Batch:
    """`unit_scale` says that the audio behind the features is expected between -1 and 1."""
    before, span, after = skipping_span(methods)
    # An overflow is not lost: callers look for what is not finite, and can name the utterance.
    with np.errstate(all="ignore"):
        batch = _in_turn(before, batch)
        if span and all(method.reach() for method in span):
            batch = _live_around_empty(span, batch, unit_scale)
        elif span:
            batch = _whole_around_empty(span, batch)
        return _in_turn(after, batch)
