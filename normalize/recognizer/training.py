"""Viterbi training from a flat start, splitting Gaussians as it goes. Nothing in it is random."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from normalize.recognizer.graph import Graph, transcript_graph
from normalize.recognizer.model import SILENCE, SILENCE_STATES, Recognizer, Unit
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError

MAX_WORDS = 200
# Gaussians in a word's state and in a state of silence, for each round of alignment.
_SCHEDULE = ((1, 1),) * 4 + ((1, 2), (2, 3), (2, 4), (3, 5), (3, 6), (3, 6), (3, 6))
_EM_STEPS = 2
_VARIANCE_FLOOR = 0.01  # Of the variance of all frames.
_SPLIT = 0.2  # Deviations by which the halves of a Gaussian move apart.
_FEWEST_FRAMES = 3.0


def _flat_unit(states: int, dim: int) -> Unit:
    return Unit(np.ones((states, 1)), np.zeros((states, 1, dim)), np.ones((states, 1, dim)), np.full(states, 0.6))


def _split(unit: Unit, gaussians: int) -> Unit:
    """Halve each state's heaviest Gaussian until there are enough."""
    weights, means, variances, states = unit.weights.copy(), unit.means.copy(), unit.variances, np.arange(unit.states)
    while weights.shape[1] < gaussians:
        heaviest = weights.argmax(axis=1)
        weights[states, heaviest] /= 2
        centre, shift = means[states, heaviest], _SPLIT * np.sqrt(variances[states, heaviest])
        means[states, heaviest] -= shift
        weights = np.hstack([weights, weights[states, heaviest, None]])
        means = np.hstack([means, (centre + shift)[:, None]])
        variances = np.hstack([variances, variances[states, heaviest, None]])
    return Unit(weights, means, variances, unit.stay)


def _update(unit: Unit, terms_by_state: Sequence[Array], stay: Array) -> Unit:
    """One EM step for each state's mixture. A Gaussian with too few frames stays as it was."""
    dim = unit.means.shape[2]
    sums = np.empty((*unit.weights.shape, 2 * dim + 1))
    for state, terms in enumerate(terms_by_state):
        scores = unit.gaussian_scores(state, terms)
        shares = np.exp(np.maximum(scores - scores.max(axis=0), -50))
        sums[state] = (shares / shares.sum(axis=0)) @ terms
    counts = sums[:, :, -1:]
    moments, enough = sums / np.maximum(counts, _FEWEST_FRAMES), counts >= _FEWEST_FRAMES
    means = np.where(enough, moments[:, :, :dim], unit.means)
    variances = np.where(enough, np.maximum(moments[:, :, dim:-1] - means**2, _VARIANCE_FLOOR), unit.variances)
    weights = counts[:, :, 0] + 0.1
    return Unit(weights / weights.sum(axis=1, keepdims=True), means, variances, stay)


def _even_alignment(states_of: list[Array], transcript: list[int], frames: int) -> Array:
    """Each word, and the silence at each end, gets the same share of the frames."""
    units = [SILENCE, *transcript, SILENCE]
    edges = np.linspace(0, frames, len(units) + 1).astype(int)
    lengths = np.diff(edges)
    return np.concatenate(
        [states_of[u][np.arange(n) * len(states_of[u]) // max(n, 1)] for u, n in zip(units, lengths, strict=True)]
    )


def _align(model: Recognizer, states_of: list[Array], graph: Graph, terms: Array) -> Array:
    """Each frame's state, or -1 throughout if the words have more states than there are frames."""
    path = graph.best_path(model.log_likelihoods(terms, graph.scored), graph.weights(model.units))
    if path is None:
        return np.full(len(terms), -1)
    return np.concatenate([states_of[unit] for unit in graph.scored])[graph.columns[graph.targets[path]]]


def vocabulary(transcripts: Sequence[Sequence[str]]) -> list[str]:
    words = sorted({word for transcript in transcripts for word in transcript})
    if not 0 < len(words) <= MAX_WORDS:
        raise NormalizeError(
            f"the training text has {len(words)} different words, and whole-word models are for 1 to {MAX_WORDS}; "
            "for more, give --backend neural, or --lang-dir, which trains Kaldi's triphones"
        )
    return words


def train(matrices: Sequence[Array], transcripts: Sequence[Sequence[str]], states: int) -> Recognizer:
    """Models with `states` states a word, from each utterance's frames and words."""
    words, frames = vocabulary(transcripts), np.concatenate(matrices)
    mean, deviation = frames.mean(axis=0, dtype=float), frames.std(axis=0, dtype=float)
    units = [_flat_unit(size, frames.shape[1]) for size in [SILENCE_STATES] + [states] * len(words)]
    model = Recognizer(words, units, mean.astype(np.float32), (1 / np.maximum(deviation, 1e-10)).astype(np.float32))
    terms = model.terms(frames)
    unit_of = {word: index + 1 for index, word in enumerate(words)}
    utterances = list(
        zip(
            ([unit_of[word] for word in transcript] for transcript in transcripts),
            np.split(terms, np.cumsum([len(matrix) for matrix in matrices])[:-1]),
            strict=True,
        )
    )
    edges = np.cumsum([0, *(unit.states for unit in units)])
    states_of = np.split(np.arange(edges[-1]), edges[1:-1])
    alignments = [_even_alignment(states_of, transcript, len(part)) for transcript, part in utterances]
    graphs = [(transcript_graph(units, transcript), part) for transcript, part in utterances]
    for number, (word_gaussians, silence_gaussians) in enumerate(_SCHEDULE):
        if number:
            alignments = [_align(model, states_of, graph, part) for graph, part in graphs]
        aligned = np.concatenate(alignments)
        order = np.argsort(aligned, kind="stable")
        cuts = np.searchsorted(aligned[order], np.arange(edges[-1] + 1))
        terms_by_state = np.split(terms[order], cuts)[1:-1]
        stays = aligned[1:][(aligned[1:] == aligned[:-1]) & (aligned[1:] >= 0)]
        stay = (np.bincount(stays, minlength=edges[-1]) + 1) / (np.diff(cuts) + 2)
        for index, own in enumerate(states_of):
            units[index] = _split(units[index], silence_gaussians if index == SILENCE else word_gaussians)
            for _ in range(_EM_STEPS):
                units[index] = _update(units[index], [terms_by_state[state] for state in own], stay[own])
    too_short = sum(alignment[0] < 0 for alignment in alignments)
    if 2 * too_short > len(alignments):
        raise NormalizeError(
            f"{too_short} of {len(alignments)} utterances are too short for {states} states a word; lower --states"
        )
    if too_short:
        console.warn(f"{too_short} training utterances are too short for {states} states a word, and were left out")
    return model
