"""Methods in sequence: build, fit, apply, stream, save and load."""

from __future__ import annotations

import copy
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from normalize import model_file
from normalize.arrays import as_frames, as_output
from normalize.errors import NormalizeError
from normalize.kaldi.atomic import write_file
from normalize.kaldi.limits import MAX_DIM
from normalize.methods.base import Method
from normalize.methods.batch import Array, Batch
from normalize.methods.cmvn import Cmn
from normalize.methods.statistics import Statistics
from normalize.spec import Definition, parse_spec, read_definition
from normalize.stream import Stream, reaches

# One pass over a set of utterances: each batch goes through the chain, and then in order to the consumer.
Feed = Callable[["Chain", Callable[[Batch], None]], None]
Path = str | os.PathLike[str]
_BATCH_FRAMES = 50_000


class Chain:
    """`dim` is the number of input columns once the chain is fitted, and `features` the kind it was made for."""

    def __init__(self, methods: Sequence[Method], dim: int | None = None, features: str | None = None) -> None:
        self.methods, self.dim, self.features = list(methods), dim, features

    def __repr__(self) -> str:
        return f"<Chain {self.spec}>"

    @property
    def spec(self) -> str:
        return "+".join(method.spec() for method in self.methods)

    @property
    def learners(self) -> list[int]:
        """The places of the methods that learn from training data."""
        return [index for index, method in enumerate(self.methods) if method.learns]

    @property
    def needs_fit(self) -> bool:
        return any(method.learns and not method.learned for method in self.methods)

    @property
    def needs_speakers(self) -> bool:
        return any(isinstance(method, Cmn) and method.scope == "speaker" for method in self.methods)

    @property
    def pools_speakers(self) -> bool:
        """Whether the input must be read more than once, to find each speaker's statistics first."""
        return any(isinstance(method, Cmn) and method.pools_speakers for method in self.methods)

    @property
    def has_deltas(self) -> bool:
        """Whether a recogniser should leave out the deltas that it would usually append."""
        return any(method.name == "deltas" for method in self.methods)

    def require_fitted(self) -> None:
        for method in self.methods:
            if method.learns and not method.learned:
                raise NormalizeError(
                    f"{method.spec()} must be fitted on training data first: run `kaldi-normalize fit` or "
                    "steps/fit_norm.sh and give the result as --model, or call chain.fit() in Python"
                )

    def output_dim(self, dim: int) -> int:
        """The columns that come out for `dim` going in. Refuses a dimension that does not suit the chain."""
        if self.dim not in (None, dim):
            raise NormalizeError(
                f"the model was fitted on features with {self.dim} columns, but these have {dim}; "
                "fit it on the same kind of features, before or after deltas alike"
            )
        for method in self.methods:
            dim = method.output_dim(dim)
            if dim > MAX_DIM:
                raise NormalizeError(f"{method.spec()} would make {dim} columns, past the limit of {MAX_DIM}")
        return dim

    def apply_batch(self, batch: Batch) -> Batch:
        self.output_dim(batch.dim)
        # An overflow is not lost: callers look for what is not finite, and can name the utterance.
        with np.errstate(all="ignore"):
            for method in self.methods:
                batch = method.apply(batch)
        return batch

    def __call__(self, frames: Any, speaker: str | None = None) -> Array:
        """One utterance, frames by columns, as a new float32 array."""
        self.require_fitted()
        matrix = as_frames(frames, "the input")
        if len(matrix) == 0:
            return np.empty((0, matrix.shape[1] and self.output_dim(matrix.shape[1])), np.float32)
        batch = self.apply_batch(Batch.of([matrix], None if speaker is None else [speaker]))
        for message in batch.doubts:
            warnings.warn(message, stacklevel=2)
        return as_output(batch.frames)

    def apply_all(self, matrices: Iterable[Any], speakers: Sequence[str] | None = None) -> list[Array]:
        """Many utterances. With scope=speaker, those of one speaker share their statistics."""
        self.require_fitted()
        memory = _Memory(matrices, speakers)
        outputs: list[Array] = []
        memory.feed(self.with_speakers(memory.feed), lambda batch: outputs.extend(map(as_output, batch.matrices())))
        for message in review_doubts(memory.doubts, len(outputs)):
            warnings.warn(message, stacklevel=2)
        results = iter(outputs)
        return [next(results) if len(matrix) else self(matrix) for matrix in memory.matrices]

    def head(self, count: int) -> Chain:
        """The first `count` methods."""
        return Chain(self.methods[:count], self.dim)

    def with_speakers(self, feed: Feed) -> Chain:
        """A chain that knows the statistics of the speakers in `feed`."""
        bound = Chain([], self.dim, self.features)
        for method in self.methods:
            if isinstance(method, Cmn) and method.pools_speakers:
                method = copy.copy(method)
                method.speaker_pools = {}
                feed(bound, _on_chosen_columns(method, method.pool_speakers))
            bound.methods.append(method)
        return bound

    def accumulate(self, index: int, feed: Feed, speaker_feed: Feed) -> Statistics:
        """What method `index` needs to know of `feed`. `dim` must be set, and the methods before it fitted."""
        statistics = self.new_statistics(index)

        def add(batch: Batch) -> None:
            with np.errstate(all="ignore"):
                if not (np.abs(batch.frames).max() < 1e38):
                    raise NormalizeError(f"the features that reach {self.methods[index].name} are too large to fit on")
                self.methods[index].accumulate(statistics, batch)

        feed(self.head(index).with_speakers(speaker_feed), _on_chosen_columns(self.methods[index], add))
        return statistics

    def new_statistics(self, index: int) -> Statistics:
        method = self.methods[index]
        return method.new_statistics(len(method.chosen(self.head(index).output_dim(self.dim or 0))))

    def unfitted(self, dim: int) -> Chain:
        """A copy that has learned nothing, ready for fitting on `dim` columns."""
        fresh = Chain([copy.copy(method) for method in self.methods], dim, self.features)
        fresh.output_dim(dim)
        for index in fresh.learners:
            fresh.methods[index].learned = {}
        return fresh

    def fit(self, matrices: Iterable[Any] | Mapping[str, Any], speakers: Sequence[str] | None = None) -> Chain:
        """Fit each method on the output of those before it, and return the chain. A failure leaves it as it was."""
        memory = _Memory(matrices.values() if isinstance(matrices, Mapping) else matrices, speakers)
        if memory.dim is None:
            raise NormalizeError("there are no frames to fit on")
        fresh = self.unfitted(memory.dim)
        for index in fresh.learners:
            statistics = fresh.accumulate(index, memory.feed, memory.feed)
            for message in review_doubts(memory.doubts, len(memory.matrices)) + fresh.methods[index].learn(statistics):
                warnings.warn(message, stacklevel=2)
        self.methods, self.dim = fresh.methods, fresh.dim
        return self

    def stream(self, speaker: str | None = None) -> Stream:
        """A new utterance whose frames come in pieces. Refused if a method needs the whole utterance."""
        self.require_fitted()
        return Stream(self.methods, self.output_dim, speaker)

    @property
    def latency(self) -> int:
        """The most frames that a stream ever holds back, which it does at the start."""
        needed = 1
        for reach in reversed(reaches(self.methods)):
            needed = reach.frames_needed(needed)
        return needed - 1

    @property
    def lookahead(self) -> int:
        """The frames that a stream holds back once it has started."""
        return sum(reach.ahead for reach in reaches(self.methods))

    def to_document(self) -> model_file.Document:
        return model_file.to_document(Definition(self.methods, self.features), self.dim)

    @classmethod
    def from_document(cls, document: Any, name: str = "the model") -> Chain:
        definition, dim = model_file.from_document(document, name)
        return cls(definition.methods, dim, definition.features)

    def save(self, path: Path) -> None:
        self.require_fitted()
        write_file(path, model_file.to_text(self.to_document()))


def _on_chosen_columns(method: Method, consume: Callable[[Batch], None]) -> Callable[[Batch], None]:
    return lambda batch: consume(batch.with_frames(method.select(batch.frames)))


def review_doubts(doubts: Mapping[str, int], utterances: int) -> list[str]:
    """A doubt about most of the input is an error. The others are returned as warnings."""
    for message, count in doubts.items():
        if 2 * count > utterances:
            raise NormalizeError(f"in {count} of {utterances} utterances, {message}")
    return [f"in {count} of {utterances} utterances, {message}" for message, count in doubts.items()]


class _Memory:
    """Utterances from a Python caller. `doubts` are those of the latest pass."""

    def __init__(self, matrices: Iterable[Any], speakers: Sequence[str] | None) -> None:
        self.matrices = [as_frames(matrix, f"utterance {number}") for number, matrix in enumerate(matrices)]
        self.doubts: Counter[str] = Counter()
        self._speakers = speakers
        self._spoken = [number for number, matrix in enumerate(self.matrices) if len(matrix)]
        self.dim = self.matrices[self._spoken[0]].shape[1] if self._spoken else None
        for number in self._spoken:
            if (columns := self.matrices[number].shape[1]) != self.dim:
                raise NormalizeError(f"utterance {number} has {columns} columns, but those before it have {self.dim}")
        if speakers is not None and len(speakers) != len(self.matrices):
            raise NormalizeError(f"there are {len(self.matrices)} utterances, but {len(speakers)} speakers for them")

    def _groups(self) -> Iterator[list[int]]:
        group: list[int] = []
        frames = 0
        for number in self._spoken:
            group.append(number)
            frames += len(self.matrices[number])
            if frames >= _BATCH_FRAMES or number == self._spoken[-1]:
                yield group
                group, frames = [], 0

    def feed(self, chain: Chain, consume: Callable[[Batch], None]) -> None:
        self.doubts = Counter()
        for group in self._groups():
            speakers = None if self._speakers is None else [self._speakers[number] for number in group]
            batch = chain.apply_batch(Batch.of([self.matrices[number] for number in group], speakers))
            self.doubts.update(batch.doubts)
            consume(batch)


def build(spec: str) -> Chain:
    """The chain that a SPEC such as "ern:scale=log+cmvn+arma" describes. Named chains, such as "mlcn", work too."""
    definition = parse_spec(spec)
    return Chain(definition.methods, features=definition.features)


def from_yaml(path: Path) -> Chain:
    definition = read_definition(os.fspath(path))
    return Chain(definition.methods, features=definition.features)


def load(path: Path) -> Chain:
    """A chain from the file that `Chain.save` or `kaldi-normalize fit` wrote."""
    return Chain.from_document(model_file.read_document(os.fspath(path)), os.fspath(path))
