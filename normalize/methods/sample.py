"""A sample of the training frames, of bounded size, that is the same however the data was ordered or split."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping

import numpy as np

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.support.arrays import Array
from normalize.support.errors import MethodError

_MOST_VALUES = 12_000_000  # An hour and a half of 23 bands, in 48 MB.
_SHORTEST_PIECE, LONGEST_PIECE = 10, 500
_NOISY_CONTRAST = 7.0  # About 30 dB. Clean speech has about 9, and multi-condition training data 5.
_CLEANEST_SHARE = 0.3


class PieceSample:
    """Utterances, with long ones cut up. Those whose bytes hash lowest are kept. A piece that never varies is not."""

    def __init__(self, dim: int, most_frames: int | None = None) -> None:
        self.dim, self._values = dim, 0
        self._most_values = min(_MOST_VALUES, dim * most_frames) if most_frames else _MOST_VALUES
        self._by_hash: dict[bytes, Array] = {}

    def add(self, batch: Batch) -> None:
        for utterance in batch.matrices():
            for piece in np.array_split(utterance, math.ceil(len(utterance) / LONGEST_PIECE)):
                if len(piece) >= _SHORTEST_PIECE and (piece != piece[0]).any():
                    self._keep(piece.astype(np.float32))

    def _keep(self, piece: Array) -> None:
        self._by_hash[hashlib.sha256(piece.tobytes()).digest()] = piece
        self._values += piece.size
        if self._values > 1.5 * self._most_values:
            self.pieces()

    def pieces(self) -> list[Array]:
        """Up to and with the one that reaches the limit. So no later piece can take a dropped one's place."""
        kept, self._values = {}, 0
        for digest in sorted(self._by_hash):
            if self._values >= self._most_values:
                break
            kept[digest] = self._by_hash[digest]
            self._values += kept[digest].size
        self._by_hash = kept
        return list(kept.values())

    def arrays(self) -> dict[str, Array]:
        pieces = self.pieces()
        frames = np.concatenate([np.empty((0, self.dim), np.float32), *pieces])
        return {"frames": frames, "ends": np.cumsum([len(piece) for piece in pieces], dtype=np.int64)}

    def merge(self, arrays: Mapping[str, Array]) -> None:
        for piece in np.split(arrays["frames"], arrays["ends"])[:-1]:
            self._keep(piece.copy())


class SampleLearner(Method):
    """A method that learns all it needs from some minutes of speech."""

    learns_from_sample = True

    def new_statistics(self, dim: int) -> PieceSample:
        return PieceSample(dim)

    def accumulate(self, statistics: PieceSample, batch: Batch) -> None:
        statistics.add(batch)

    def learn(self, statistics: PieceSample) -> list[str]:
        if not (pieces := statistics.pieces()):
            raise MethodError(f"{self.name} has no training data, without silent and very short utterances")
        self.learn_from(pieces)
        return []

    def learn_from(self, pieces: list[Array]) -> None:
        raise NotImplementedError


def _contrast(logs: Array) -> float:
    """How far a band's peaks stand above its valleys, on average. Noise fills the valleys."""
    low, high = np.quantile(logs, [0.1, 0.95], axis=0, method="lower")
    return float(np.mean(high - low))


def cleanest_if_noisy(pieces: list[Array], fewest_frames: int) -> list[Array]:
    """A mask that is shown noisy speech as its target learns to leave noise in."""
    contrasts = np.array([_contrast(piece) for piece in pieces])
    if not pieces or np.median(contrasts) >= _NOISY_CONTRAST:
        return pieces
    order = np.argsort(-contrasts, kind="stable")
    frames = np.cumsum([len(pieces[number]) for number in order])
    count = np.searchsorted(frames, max(_CLEANEST_SHARE * frames[-1], fewest_frames)) + 1
    return [pieces[number] for number in sorted(order[:count])]
