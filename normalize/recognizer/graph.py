"""Search graphs, and an exact Viterbi search through them.

The graphs have a few hundred states, so visiting all of them with SIMD costs less than pruning would.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from normalize.recognizer.model import SILENCE, Unit
from normalize.support.arrays import Array
from normalize.support.compiling.jit import helper, kernel

_HALF = math.log(0.5)


@helper
def _relax(before: Array, now: Array, entered: Array, arcs: tuple[Array, Array, Array], first: int, end: int) -> None:
    sources, targets, weights = arcs
    for arc in range(np.uint32(first), np.uint32(end)):
        score = before[sources[arc]] + weights[arc]
        if score > now[targets[arc]]:
            now[targets[arc]], entered[targets[arc]] = score, arc


@kernel
def _viterbi(likelihoods: Array, columns: Array, sources: Array, targets: Array, weights: Array, path: Array) -> bool:
    """Fill `path` with the arc by which each frame's state was entered. False if no path fits the frames."""
    states, end, arcs = len(columns), np.int64(targets[-1]), (sources, targets, weights)
    into_junctions = 2 * states + np.count_nonzero(targets[2 * states :] < states)
    stay, advance = weights[:states], weights[states + 1 : 2 * states]
    entered = np.empty((len(path) + 1, end + 1), np.int32)
    before, now = np.full(end + 1, -np.inf), np.full(end + 1, -np.inf)
    now[states] = 0.0
    _relax(now, now, entered[0], arcs, into_junctions, len(weights))
    for t in range(len(path)):
        chosen, frame = entered[t + 1], likelihoods[t]
        for node in range(end + 1):
            before[node], now[node] = now[node], -np.inf
        now[0], chosen[0] = before[0] + stay[0], 0
        for node in range(states - 1):
            staying, advancing = before[node + 1] + stay[node + 1], before[node] + advance[node]
            now[node + 1] = max(staying, advancing)
            chosen[node + 1] = node + 1 + states * (advancing > staying)
        _relax(before, now, chosen, arcs, 2 * states, into_junctions)
        for node in range(states):
            now[node] += frame[columns[node]]
        _relax(now, now, chosen, arcs, into_junctions, len(weights))
    if now[end] == -np.inf:
        return False
    at, t = end, len(path)
    while t > 0:
        arc = entered[t, at]
        if at < states:
            t -= 1
            path[t] = arc
        at = np.int64(sources[arc])
    return True


@dataclass(frozen=True)
class Graph:
    """The nodes that emit come first, each with its column of the likelihoods of the `scored` units. Then come the
    junctions, which take no time: the start, the others in the order that arcs may pass through them, and the end.

    The arcs are each state's self-loop, each state's arc from the one before it, and then the rest by target. One
    that enters a word is labelled with its unit, and the others with 0. `shares` is the log of the part that an arc
    has of leaving its source, so the graph stays valid while the self-loops are trained.
    """

    scored: Sequence[int]
    columns: Array
    sources: Array
    targets: Array
    shares: Array
    labels: Array

    def weights(self, units: Sequence[Unit], penalty: float = 0.0) -> Array:
        """Each arc's log-probability, with `penalty` taken off for entering a word."""
        stay = np.concatenate([units[unit].stay for unit in self.scored])[self.columns]
        leaving = np.zeros(self.targets[-1] + 1)
        leaving[: len(stay)] = np.log1p(-stay)
        weights = self.shares + leaving[self.sources] - penalty * (self.labels > 0)
        weights[: len(stay)] = np.log(stay)
        return weights

    def best_path(self, likelihoods: Array, weights: Array) -> Array | None:
        """The arc into each frame's state."""
        path = np.empty(len(likelihoods), np.int64)
        return path if _viterbi(likelihoods, self.columns, self.sources, self.targets, weights, path) else None


class _Builder:
    """Junction j is written as the node -1 - j until the number of states is known."""

    def __init__(self, units: Sequence[Unit], scored: Sequence[int]) -> None:
        self._units, self._scored = units, scored
        self._first_column = dict(zip(scored, np.cumsum([0, *(units[unit].states for unit in scored)]), strict=False))
        self._columns: list[int] = []
        self._advances: list[float] = []
        self._arcs: list[tuple[int, int, float, int]] = []

    def _states(self, unit: int, states: Sequence[int], source: int, target: int, share: float) -> None:
        first, last = len(self._columns), len(self._columns) + len(states) - 1
        self._columns += [self._first_column[unit] + state for state in states]
        self._advances += [-math.inf] + [0.0] * (len(states) - 1)
        branches = unit == SILENCE and last > first  # Silence may skip its middle, and start over.
        self._arcs += [(-1 - source, first, share, unit), (last, -1 - target, _HALF * branches, 0)]
        if branches:
            self._advances[first + 1] = _HALF
            self._arcs += [(first, last, _HALF, 0), (last, first, _HALF, 0)]

    def word(self, unit: int, source: int, target: int) -> None:
        self._states(unit, range(self._units[unit].states), source, target, 0.0)

    def optional_silence(self, source: int, target: int, short: bool = False) -> None:
        """The short pause is the middle state of silence."""
        self._states(SILENCE, [1] if short else range(self._units[SILENCE].states), source, target, _HALF)
        self._arcs.append((-1 - source, -1 - target, _HALF, 0))

    def build(self) -> Graph:
        count = len(self._columns)
        arcs = [(node, node, 0.0, 0) for node in range(count)]
        arcs += [(max(node - 1, 0), node, share, 0) for node, share in enumerate(self._advances)]
        arcs += sorted(self._arcs, key=lambda arc: arc[1] if arc[1] >= 0 else count - 1 - arc[1])
        sources, targets, shares, labels = map(np.array, zip(*arcs, strict=True))
        # Unsigned indices spare the kernel its check for negative ones.
        sources, targets = (np.where(ends < 0, count - 1 - ends, ends).astype(np.uint32) for ends in (sources, targets))
        return Graph(self._scored, np.array(self._columns, np.uint32), sources, targets, shares, labels)


def transcript_graph(units: Sequence[Unit], transcript: Sequence[int]) -> Graph:
    """These words in order, with optional silence at the ends and optional short pauses between."""
    builder = _Builder(units, sorted({SILENCE, *transcript}))
    builder.optional_silence(0, 1)
    for index, unit in enumerate(transcript):
        builder.word(unit, 2 * index + 1, 2 * index + 2)
        builder.optional_silence(2 * index + 2, 2 * index + 3, short=index < len(transcript) - 1)
    return builder.build()


def loop_graph(units: Sequence[Unit]) -> Graph:
    """Any one or more words, with the same silences."""
    start, after_word, before_word, end = range(4)
    builder = _Builder(units, range(len(units)))
    builder.optional_silence(start, before_word)
    for unit in range(1, len(units)):
        builder.word(unit, before_word, after_word)
    builder.optional_silence(after_word, before_word, short=True)
    builder.optional_silence(after_word, end)
    return builder.build()
