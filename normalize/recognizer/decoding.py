"""Recognizing utterances."""

from __future__ import annotations

from collections.abc import Sequence

from normalize.recognizer.graph import loop_graph
from normalize.recognizer.model import Recognizer
from normalize.support.arrays import Array


class Decoder:
    def __init__(self, model: Recognizer, penalties: Sequence[float]) -> None:
        self._model, self._graph = model, loop_graph(model.units)
        self._weights = [self._graph.weights(model.units, penalty) for penalty in penalties]
        self._rising = sorted(range(len(penalties)), key=penalties.__getitem__)

    def __call__(self, frames: Array) -> list[list[str]]:
        """The best words under each insertion penalty. An utterance too short for any word gives none."""
        likelihoods = self._model.log_likelihoods(self._model.terms(frames), self._graph.scored)

        def best_words(index: int) -> list[str]:
            path = self._graph.best_path(likelihoods, self._weights[index])
            labels = self._graph.labels[:0] if path is None else self._graph.labels[path]
            return [self._model.words[label - 1] for label in labels[labels > 0].tolist()]

        # A hypothesis's score is a straight line in the penalty, so one that wins at two penalties wins between them.
        found = {index: best_words(index) for index in {self._rising[0], self._rising[-1]}}
        spans = [self._rising]
        while spans:
            span = spans.pop()
            if found[span[0]] == found[span[-1]]:
                found |= dict.fromkeys(span, found[span[0]])
            elif len(span) > 2:
                middle = len(span) // 2
                found[span[middle]] = best_words(span[middle])
                spans += [span[: middle + 1], span[middle:]]
        return [found[index] for index in range(len(self._weights))]
