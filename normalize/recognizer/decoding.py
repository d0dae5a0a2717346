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

    def __call__(self, frames: Array) -> list[list[str]]:
        """The best words under each insertion penalty. An utterance too short for any word gives none."""
        likelihoods = self._model.log_likelihoods(self._model.terms(frames), self._graph.scored)
        hypotheses = []
        for weights in self._weights:
            path = self._graph.best_path(likelihoods, weights)
            labels = self._graph.labels[:0] if path is None else self._graph.labels[path]
            hypotheses.append([self._model.words[label - 1] for label in labels[labels > 0].tolist()])
        return hypotheses
