"""Methods in sequence: build, fit, apply, stream, save and load."""

from __future__ import annotations

import copy
import functools
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from normalize.chain import model_file
from normalize.chain.memory_input import MemoryInput, as_speaker, without_padding
from normalize.chain.spec import Definition, with_statistics
from normalize.chain.stream import Stream, reaches
from normalize.kaldi.limits import MAX_DIM
from normalize.methods.base import Method, Resources
from normalize.methods.batch import Batch
from normalize.methods.statistics import Statistics
from normalize.support.arrays import Array, as_frames, as_output, as_path
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.renaming import formerly
from normalize.support.threads import default_jobs

# One pass over a set of utterances: each batch goes through the chain, and then in order to the consumer.
Feed = Callable[["Chain", Callable[[Batch], None]], None]
FilePath = str | os.PathLike[str]
Speakers = Iterable[str | int] | Mapping[Any, str | int] | None


class Chain:
    """`dim` is the number of input columns once the chain is fitted, and `features` the kind it was made for."""

    def __init__(self, methods: Sequence[Method], dim: int | None = None, features: str | None = None) -> None:
        listed: list[Any] = list(methods) if isinstance(methods, Iterable) else [None]
        if not all(isinstance(method, Method) for method in listed):
            raise NormalizeError("Chain takes a list of methods such as [Cmvn()]; normalize.build takes a SPEC")
        self.methods, self.dim, self.features = list(map(with_statistics, listed)), dim, features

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
        return any(method.needs_speakers for method in self.methods)

    @property
    def pools_speakers(self) -> bool:
        """Whether the input must be read more than once, to find each speaker's statistics first."""
        return any(method.pools_speakers for method in self.methods)

    @property
    def has_deltas(self) -> bool:
        """Whether a recogniser should leave out the deltas that it would usually append."""
        return any(method.adds_deltas for method in self.methods)

    @property
    def keeps_meaning(self) -> bool:
        """Whether each output column is still the feature that its input column was."""
        return all(method.keeps_meaning for method in self.methods)

    def require_fitted(self) -> None:
        for method in self.methods:
            if method.learns and not method.learned:
                raise NormalizeError(
                    f"{method.spec()} must be fitted on training data first: run `kaldi-normalize fit` or "
                    "steps/fit_norm.sh and give the result as --model, or call chain.fit() in Python"
                )

    def output_dim(self, dim: int) -> int:
        """The columns that come out for `dim` going in. Refuses a dimension that does not suit the chain."""
        if not isinstance(dim, int | np.integer) or dim < 1:
            raise NormalizeError(f"the number of columns is a whole number from 1 up, not {dim!r:.80}")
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
            return np.empty((0, self.output_dim(matrix.shape[1]) if matrix.shape[1] else 0), np.float32)
        speakers = None if speaker is None else [as_speaker(speaker, self.needs_speakers)]
        batch = self.apply_batch(Batch.of([matrix], speakers))
        for message in batch.input_warnings:
            warnings.warn(message, stacklevel=2)
        return as_output(batch.frames)

    def apply_all(self, matrices: Iterable[Any], speakers: Speakers = None) -> Any:
        """Many utterances, as a list or by key. With scope=speaker, those of one speaker share their statistics."""
        self.require_fitted()
        memory = MemoryInput(matrices, speakers, self.needs_speakers)
        if memory.keys is not None and len(set(memory.keys)) < len(memory.keys):
            raise NormalizeError(f"the key {Counter(memory.keys).most_common(1)[0][0]} is given twice")
        outputs: list[Array] = []
        memory.feed(self.with_speakers(memory.feed), lambda batch: outputs.extend(map(as_output, batch.matrices())))
        for message in review_input_warnings(memory.input_warnings, len(outputs)):
            warnings.warn(message, stacklevel=2)
        results = iter(outputs)
        normalized = [next(results) if len(matrix) else self(matrix) for matrix in memory.matrices]
        return normalized if memory.keys is None else dict(zip(memory.keys, normalized, strict=True))

    def apply_padded(self, batch: Any, lengths: Any, speakers: Speakers = None) -> Array:
        """MemoryInput x frames x columns. The padding is never read, and comes back as zeros."""
        matrices, (count, frames, dim) = without_padding(batch, lengths)
        output = np.zeros((count, frames, self.output_dim(dim)), np.float32)
        for padded, matrix in zip(output, self.apply_all(matrices, speakers), strict=True):
            padded[: len(matrix)] = matrix
        return output

    def head(self, count: int) -> Chain:
        """The first `count` methods."""
        return Chain(self.methods[:count], self.dim)

    def with_speakers(self, feed: Feed) -> Chain:
        """A chain that knows the statistics of the speakers in `feed`."""
        bound = Chain([], self.dim, self.features)
        for method in self.methods:
            if method.pools_speakers:
                method = method.without_speakers()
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

    def learn(self, index: int, statistics: Statistics, resources: Resources, noise: Feed | None = None) -> list[str]:
        """Finish fitting method `index`, and return its warnings. `noise` has recordings without speech."""
        method = self.methods[index]
        if noise and method.uses_noise:
            noise(self.head(index), _on_chosen_columns(method, functools.partial(method.accumulate_noise, statistics)))
        with method.blamed():
            return method.learn_with(statistics, resources) or []

    def require_noise_is_used(self) -> None:
        if not any(method.uses_noise for method in self.methods):
            raise NormalizeError(f"noise is given, but no method of {self.spec} learns from it; mask does")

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

    def fit(
        self, matrices: Iterable[Any] | Mapping[str, Any], speakers: Speakers = None, noise: Iterable[Any] | None = None
    ) -> Chain:
        """Fit each method on the output of those before it, and return the chain. A failure leaves it as it was."""
        noise_feed = None
        if noise is not None:
            self.require_noise_is_used()
            noise_feed = MemoryInput(noise, None, False).feed
        memory = MemoryInput(matrices, speakers, self.needs_speakers)
        if memory.dim is None:
            raise NormalizeError("there are no frames to fit on")
        fresh = self.unfitted(memory.dim)
        for index in fresh.learners:
            statistics = fresh.accumulate(index, memory.feed, memory.feed)
            messages = review_input_warnings(memory.input_warnings, len(memory.matrices))
            for message in messages + fresh.learn(index, statistics, Resources(default_jobs()), noise_feed):
                warnings.warn(message, stacklevel=2)
        self.methods, self.dim = fresh.methods, fresh.dim
        return self

    def stream(self, speaker: str | None = None) -> Stream:
        """A new utterance whose frames come in pieces. Refused if a method needs the whole utterance."""
        self.require_fitted()
        speaker = None if speaker is None else as_speaker(speaker, self.needs_speakers)
        return Stream(self.methods, copy.copy(self).output_dim, speaker)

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

    def save(self, path: FilePath) -> None:
        self.require_fitted()
        write_file(as_path(path, "a model"), model_file.to_text(self.to_document()), sync=True)


def _on_chosen_columns(method: Method, consume: Callable[[Batch], None]) -> Callable[[Batch], None]:
    def select_and_consume(batch: Batch) -> None:
        with method.blamed():
            consume(batch.with_frames(method.select(batch.frames)))

    return select_and_consume


@formerly(doubts="input_warnings")
def review_input_warnings(input_warnings: Mapping[str, int], utterances: int) -> list[str]:
    """What holds for most of the input is an error. The rest is returned, to be shown as warnings."""
    for message, count in input_warnings.items():
        if 2 * count > utterances:
            raise NormalizeError(f"in {count} of {utterances} utterances, {message}")
    return [f"in {count} of {utterances} utterances, {message}" for message, count in input_warnings.items()]
