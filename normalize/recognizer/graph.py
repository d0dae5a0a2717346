"""Search graphs, and an exact Viterbi search through them.

The graphs have a few hundred states, so visiting all of them costs less than pruning would.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from normalize.methods.batch import Array
from normalize.methods.jit import helper, kernel
from normalize.recognizer.model import SILENCE, Unit

_HALF = math.log(0.5)


@helper
def _best_arc(scores: Array, sources: Array, weights: Array, first: int, end: int) -> tuple[float, int]:
    best, chosen = -np.inf, first
    for arc in range(first, end):
        score = scores[sources[arc]] + weights[arc]
        if score > best:
            best, chosen = score, arc
    return best, chosen


@kernel
def _viterbi(likelihoods: Array, columns: Array, firsts: Array, sources: Array, weights: Array, path: Array) -> bool:
    """Fill `path` with the arc by which each frame's state was entered. False if no path fits the frames."""
    emitting, nodes = len(columns), len(firsts) - 1
    entered = np.empty((len(path) + 1, nodes), np.uint32)
    before, now = np.full(nodes, -np.inf), np.full(nodes, -np.inf)
    now[emitting] = 0.0
    for t in range(len(path) + 1):
        if t > 0:
            before, now = now, before
            now[emitting] = -np.inf
            for node in range(emitting):
                score, entered[t, node] = _best_arc(before, sources, weights, firsts[node], firsts[node + 1])
                now[node] = score + likelihoods[t - 1, columns[node]]
        for node in range(emitting + 1, nodes):
            now[node], entered[t, node] = _best_arc(now, sources, weights, firsts[node], firsts[node + 1])
    if now[nodes - 1] == -np.inf:
        return False
    node, t = nodes - 1, len(path)
    while t > 0:
        arc = entered[t, node]
        if node < emitting:
            t -= 1
            path[t] = arc
        node = np.int64(sources[arc])
    return True


@dataclass(frozen=True)
class Graph:
    """The nodes that emit come first, each with its column of the likelihoods. Then come the junctions, which take
    no time: the start, the others in the order that arcs may pass through them, and the end.

    Arcs are sorted by target, and those into node n start at `firsts[n]`. An arc that enters a word is labelled
    with its unit, and the others with 0.
    """

    columns: Array
    firsts: Array
    sources: Array
    targets: Array
    weights: Array
    labels: Array

    def best_path(self, likelihoods: Array, penalty: float = 0.0) -> Array | None:
        """The arc into each frame's state, with `penalty` taken off the log-likelihood for each word."""
        path = np.empty(len(likelihoods), np.int64)
        weights = self.weights - penalty * (self.labels > 0)
        return path if _viterbi(likelihoods, self.columns, self.firsts, self.sources, weights, path) else None


class _Builder:
    """Junction j is written as the node -1 - j until the number of emitting nodes is known."""

    def __init__(self, units: Sequence[Unit], scored: Sequence[int]) -> None:
        self._units = units
        self._first_column = dict(zip(scored, np.cumsum([0, *(units[unit].states for unit in scored)]), strict=False))
        self._columns: list[int] = []
        self._arcs: list[tuple[int, int, float, int]] = []

    def link(self, source: int, target: int, weight: float = 0.0) -> None:
        self._arcs.append((-1 - source, -1 - target, weight, 0))

    def _states(self, unit: int, states: Sequence[int], source: int, target: int, weight: float) -> None:
        nodes = range(len(self._columns), len(self._columns) + len(states))
        self._columns += [self._first_column[unit] + state for state in states]
        self._arcs.append((-1 - source, nodes[0], weight, unit))
        for node, state in zip(nodes, states, strict=True):
            onward = [node + 1 if node < nodes[-1] else -1 - target]
            if unit == SILENCE and len(nodes) > 1 and node in (nodes[0], nodes[-1]):
                onward.append(nodes[0] + nodes[-1] - node)  # Silence may skip its middle, and start over.
            stay = self._units[unit].stay[state]
            self._arcs.append((node, node, math.log(stay), 0))
            self._arcs += [(node, other, math.log((1 - stay) / len(onward)), 0) for other in onward]

    def word(self, unit: int, source: int, target: int) -> None:
        self._states(unit, range(self._units[unit].states), source, target, 0.0)

    def optional_silence(self, source: int, target: int, short: bool = False) -> None:
        """The short pause is the middle state of silence."""
        self._states(SILENCE, [1] if short else range(self._units[SILENCE].states), source, target, _HALF)
        self.link(source, target, _HALF)

    def build(self) -> Graph:
        sources, targets, weights, labels = map(np.array, zip(*self._arcs, strict=True))
        sources, targets = (np.where(nodes < 0, len(self._columns) - 1 - nodes, nodes) for nodes in (sources, targets))
        order = np.argsort(targets, kind="stable")
        firsts = np.searchsorted(targets[order], np.arange(targets.max() + 2))
        # Unsigned indices spare the kernel its check for negative ones.
        columns, firsts, sources = (np.array(values, np.uint32) for values in (self._columns, firsts, sources[order]))
        return Graph(columns, firsts, sources, targets[order], weights[order], labels[order])


def transcript_graph(units: Sequence[Unit], scored: Sequence[int], transcript: Sequence[int]) -> Graph:
    """These words in order, with optional silence at the ends and optional short pauses between."""
    builder = _Builder(units, scored)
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
