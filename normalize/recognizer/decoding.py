"""Recognizing utterances."""

from __future__ import annotations

from collections.abc import Sequence

from normalize.methods.batch import Array
from normalize.recognizer.graph import loop_graph
from normalize.recognizer.model import Recognizer


class Decoder:
    def __init__(self, model: Recognizer) -> None:
        self._model, self._graph = model, loop_graph(model.units)

    def __call__(self, frames: Array, penalties: Sequence[float]) -> list[list[str]]:
        """The best words under each insertion penalty. An utterance too short for any word gives none."""
        likelihoods = self._model.log_likelihoods(self._model.terms(frames), list(range(len(self._model.units))))
        hypotheses = []
        for penalty in penalties:
            path = self._graph.best_path(likelihoods, penalty)
            labels = self._graph.labels[:0] if path is None else self._graph.labels[path]
            hypotheses.append([self._model.words[label - 1] for label in labels[labels > 0].tolist()])
        return hypotheses
