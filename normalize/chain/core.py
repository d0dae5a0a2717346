"""Methods in sequence: build, fit, apply, stream, save and load."""

from __future__ import annotations

import copy
import functools
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from normalize.chain import model_file
from normalize.chain.memory_input import MemoryInput, as_speaker, is_transposed, looks_transposed, without_padding
from normalize.chain.running import check_input, empty_frames, run_methods
from normalize.chain.spec import Definition, with_statistics
from normalize.chain.stream import Stream, reaches
from normalize.kaldi.limits import MAX_DIM
from normalize.methods.base import Method, Resources
from normalize.methods.batch import Batch
from normalize.methods.input_profile import InputProfile, ProfileSums
from normalize.methods.sample import PieceSample
from normalize.methods.statistics import Statistics
from normalize.support.arrays import Array, as_frames, as_output, as_path
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.renaming import formerly
from normalize.support.threads import default_jobs

_SAMPLE_FRAMES = 150_000
INPUT = -1  # In place of a method's index: the round of fitting that looks at the input itself.
# One pass over a set of utterances: each batch goes through the chain, and then in order to the consumer.
Feed = Callable[["Chain", Callable[[Batch], None]], None]
FilePath = str | os.PathLike[str]
Speakers = Iterable[str | int] | Mapping[Any, str | int] | None


class Chain:
    """Methods in sequence. `build`, `from_yaml` and `load` are the usual ways to make one.

    Parameters:
        methods: instances of `Method`.
        dim: the number of input columns, once the chain is fitted.
        features: the kind that it was made for: mfcc, mfcc_c0 or fbank.
        front_end: the options of `kaldi-normalize features` that made its training features, where they are known.
        profile: what it remembers of its training features, to tell input on another scale.

    >>> from normalize import build
    >>> Chain(build("cmvn").methods + build("arma:order=3").methods)
    <Chain cmvn+arma:order=3>
    """

    front_end: dict[str, Any] | None = None
    profile: InputProfile | None = None

    def __init__(
        self,
        methods: Sequence[Method],
        dim: int | None = None,
        features: str | None = None,
        front_end: dict[str, Any] | None = None,
        profile: InputProfile | None = None,
    ) -> None:
        listed: list[Any] = list(methods) if isinstance(methods, Iterable) else [None]
        if not all(isinstance(method, Method) for method in listed):
            raise NormalizeError("Chain takes a list of methods such as [Cmvn()]; normalize.build takes a SPEC")
        self.methods, self.dim, self.features = list(map(with_statistics, listed)), dim, features
        self.front_end, self.profile = front_end, profile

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
        """The columns that come out. Refuses a dimension that does not suit the chain.

        Parameters:
            dim: the columns that go in.

        >>> from normalize import build
        >>> build("dct+deltas").output_dim(23)
        39
        """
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
        complaints = batch.input_warnings.total()
        output = run_methods(self.methods, batch, self._expects_unit_scale)
        if batch.input_warnings.total() == complaints:  # A method's own complaint says more.
            self._check_scale(batch)
        return output

    @property
    def _expects_unit_scale(self) -> bool:
        return self.profile is not None and self.profile.is_unit_scale

    def _check_scale(self, batch: Batch) -> None:
        if self.profile and not self.needs_speakers and all(getattr(method, "check", True) for method in self.methods):
            with np.errstate(all="ignore"):
                self.profile.check(batch, lambda frames: run_methods(self.methods, Batch.of([frames])).frames)

    def _warn_if_transposed(self, shapes: Iterable[tuple[int, ...]], time_axis: int | None, last_axis: int = 1) -> None:
        """It is enough that the caller names the axis, or that the chain was fitted on that many columns."""
        distinct = set(shapes)
        if time_axis is None and len(distinct) == 1:
            [(rows, columns)] = distinct
            if columns != self.dim and looks_transposed(rows, columns):
                warnings.warn(
                    f"a matrix of {rows} x {columns} looks transposed, as torchaudio and librosa give features, but is "
                    f"taken as {rows} frames. Give time_axis={last_axis}, or time_axis={last_axis - 1} if it is not",
                    stacklevel=3,
                )

    def __call__(self, frames: Any, speaker: str | None = None, *, time_axis: int | None = None) -> Array:
        """Normalize one utterance, into a new float32 array.

        Parameters:
            frames: frames x columns, as anything that numpy can read.
            speaker: whose it is, for `stats=` by speaker.
            time_axis: 1 for columns x frames, in and out. Unset, it is 0, with a warning where that looks wrong.

        >>> from normalize import build
        >>> build("cmn")([[1, 3]], time_axis=1).tolist()
        [[-1.0, 1.0]]
        """
        self.require_fitted()
        matrix = as_frames(frames, "the input")
        self._warn_if_transposed([matrix.shape], time_axis)
        if is_transposed(time_axis):
            return self(matrix.T, speaker, time_axis=0).T
        if len(matrix) == 0:
            return np.empty((0, self.output_dim(matrix.shape[1]) if matrix.shape[1] else 0), np.float32)
        speakers = None if speaker is None else [as_speaker(speaker, self.needs_speakers)]
        batch = self.apply_batch(Batch.of([matrix], speakers))
        for message in batch.input_warnings:
            warnings.warn(message, stacklevel=2)
        return as_output(batch.frames)

    def apply_all(self, matrices: Iterable[Any], speakers: Speakers = None, *, time_axis: int | None = None) -> Any:
        """Normalize many utterances, which is faster than one by one and is what scope=speaker needs.

        Parameters:
            matrices: a list, which gives a list; or a dictionary or pairs of key and matrix, which give a dictionary.
            speakers: a list with one for each utterance, or a dictionary such as utt2spk.
            time_axis: as for one utterance.

        >>> from normalize import build
        >>> outputs = build("cmn:scope=speaker").apply_all({"a": [[1]], "b": [[3]]}, {"a": "ann", "b": "ann"})
        >>> outputs["b"].tolist()
        [[1.0]]
        """
        self.require_fitted()
        memory = MemoryInput(matrices, speakers, self.needs_speakers, time_axis)
        self._warn_if_transposed((matrix.shape for matrix in memory.matrices), time_axis)
        if memory.keys is not None and len(set(memory.keys)) < len(memory.keys):
            raise NormalizeError(f"the key {Counter(memory.keys).most_common(1)[0][0]} is given twice")
        outputs: list[Array] = []
        memory.feed(self.with_speakers(memory.feed), lambda batch: outputs.extend(map(as_output, batch.matrices())))
        for message in review_input_warnings(memory.input_warnings, len(outputs)):
            warnings.warn(message, stacklevel=2)
        results = iter(outputs)
        normalized = [next(results) if len(matrix) else self(matrix) for matrix in memory.matrices]
        if is_transposed(time_axis):
            normalized = [matrix.T for matrix in normalized]
        return normalized if memory.keys is None else dict(zip(memory.keys, normalized, strict=True))

    def apply_padded(
        self, batch: Any, lengths: Any, speakers: Speakers = None, *, time_axis: int | None = None
    ) -> Array:
        """Normalize a padded batch. The padding is never read, and comes back as zeros.

        Parameters:
            batch: utterances x frames x columns.
            lengths: each utterance's real frames, as whole numbers.
            speakers: as for `apply_all`.
            time_axis: 2 for utterances x columns x frames, in and out.

        >>> from normalize import build
        >>> build("cmn").apply_padded([[[9], [11], [0]]], [2]).tolist()
        [[[-1.0], [1.0], [0.0]]]
        """
        matrices, (count, frames, dim) = without_padding(batch, lengths, time_axis)
        self._warn_if_transposed([(frames, dim)], time_axis, last_axis=2)
        output = np.zeros((count, frames, self.output_dim(dim)), np.float32)
        for padded, matrix in zip(output, self.apply_all(matrices, speakers, time_axis=0), strict=True):
            padded[: len(matrix)] = matrix
        return output.swapaxes(1, 2) if time_axis in (2, -1) else output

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
        bound.front_end, bound.profile = self.front_end, self.profile
        return bound

    def _samples_input(self, index: int) -> bool:
        """Whether the fit of that method keeps a sample of the chain's input, and leaves all work on it to `learn`."""
        return self.methods[index].learns_from_sample and not self.head(index).needs_speakers

    def _for_learning(self, index: int, consume: Callable[[Batch], None]) -> Callable[[Batch], None]:
        """`consume` gets what method `index` learns from: its columns, and no empty frames if it skips those."""
        method = self.methods[index]

        def prepare_and_consume(batch: Batch) -> None:
            with np.errstate(all="ignore"):
                if method.skips_empty:
                    batch = batch.only(~empty_frames(method, batch))
                if len(batch):
                    if not (np.abs(method.select(batch.frames)).max() < 1e38):
                        raise NormalizeError(f"the features that reach {method.name} are too large to fit on")
                    if method.takes_log_mel:
                        check_input(self.methods, index, batch)
                    _on_chosen_columns(method, consume)(batch)

        return prepare_and_consume

    def _accumulating(self, index: int, statistics: Statistics) -> Callable[[Batch], None]:
        return self._for_learning(index, functools.partial(self.methods[index].accumulate, statistics))

    def accumulate(self, index: int, feed: Feed, speaker_feed: Feed) -> Statistics:
        """What method `index` needs to know of `feed`. `dim` must be set, and the methods before it fitted."""
        statistics: Any = self.new_statistics(index)
        if index == INPUT:
            feed(self.head(0), statistics.add)
        elif self._samples_input(index):
            first = self.methods[0]
            feed(self.head(0), self._for_sample(first, statistics.add))
        else:
            feed(self.head(index).with_speakers(speaker_feed), self._accumulating(index, statistics))
        return statistics

    @staticmethod
    def _for_sample(first: Method, add: Callable[[Batch], None]) -> Callable[[Batch], None]:
        def add_real_frames(batch: Batch) -> None:
            batch = batch.only(~empty_frames(first, batch)) if first.skips_empty else batch
            if len(batch):
                add(batch)

        return add_real_frames

    def learn(self, index: int, statistics: Statistics, resources: Resources, noise: Feed | None = None) -> list[str]:
        """Finish fitting method `index`, and return its warnings. `noise` has recordings without speech."""
        if index == INPUT:
            self.profile = cast(ProfileSums, statistics).profile()
            return []
        method, messages = self.methods[index], []
        if self._samples_input(index):
            sample = MemoryInput(cast(PieceSample, statistics).pieces(), None, False, 0)
            statistics = self._own_statistics(index)
            sample.feed(self.head(index), self._accumulating(index, statistics))
            messages = review_input_warnings(sample.input_warnings, len(sample.matrices))
        if noise and method.uses_noise:
            noise(self.head(index), self._for_learning(index, functools.partial(method.accumulate_noise, statistics)))
        with method.blamed():
            return messages + (method.learn_with(statistics, resources) or [])

    def require_noise_is_used(self) -> None:
        if not any(method.uses_noise for method in self.methods):
            raise NormalizeError(f"noise is given, but no method of {self.spec} learns from it; mask does")

    def rounds(self, keep: int = 0) -> list[int]:
        """What each pass over the training data is for: the profile of the input, and then each method that learns."""
        learners = [index for index in self.learners if index >= keep]
        return [INPUT, *learners] if learners and not keep else learners

    def new_statistics(self, index: int) -> Statistics:
        if index == INPUT:
            return ProfileSums(self.dim or 0)
        return PieceSample(self.dim or 0, _SAMPLE_FRAMES) if self._samples_input(index) else self._own_statistics(index)

    def _own_statistics(self, index: int) -> Statistics:
        method = self.methods[index]
        return method.new_statistics(len(method.chosen(self.head(index).output_dim(self.dim or 0))))

    def unfitted(self, dim: int, keep: int = 0) -> Chain:
        """A copy that has learned nothing, but in its first `keep` methods, ready for fitting on `dim` columns."""
        fresh = Chain([copy.copy(method) for method in self.methods], dim, self.features)
        fresh.profile = self.profile if keep else None
        fresh.output_dim(dim)
        for index in fresh.learners:
            if index >= keep:
                fresh.methods[index].learned = {}
        return fresh

    def fit(
        self,
        matrices: Iterable[Any] | Mapping[str, Any],
        speakers: Speakers = None,
        noise: Iterable[Any] | None = None,
        *,
        time_axis: int | None = None,
    ) -> Chain:
        """Fit each method on the output of those before it, and return the chain. A failure leaves it as it was.

        Parameters:
            matrices, speakers, time_axis: the training utterances, as for `apply_all`. They are held in memory.
            noise: features of recordings without speech, for `mask` to learn from beside the noise that it invents.

        >>> from normalize import build
        >>> build("cmn:scope=global").fit([[[1], [3]]])([[5]]).tolist()
        [[3.0]]
        """
        noise_feed = None
        if noise is not None:
            self.require_noise_is_used()
            noise_feed = MemoryInput(noise, None, False, time_axis).feed
        memory = MemoryInput(matrices, speakers, self.needs_speakers, time_axis)
        self._warn_if_transposed((matrix.shape for matrix in memory.matrices), time_axis)
        if memory.dim is None:
            raise NormalizeError("there are no frames to fit on")
        fresh = self.unfitted(memory.dim)
        for index in fresh.rounds():
            statistics = fresh.accumulate(index, memory.feed, memory.feed)
            messages = review_input_warnings(memory.input_warnings, len(memory.matrices))
            for message in messages + fresh.learn(index, statistics, Resources(default_jobs()), noise_feed):
                warnings.warn(message, stacklevel=2)
        self.methods, self.dim, self.front_end, self.profile = fresh.methods, fresh.dim, None, fresh.profile
        return self

    def stream(self, speaker: str | None = None) -> Stream:
        """A new utterance whose frames come in pieces. Refused if a method needs the whole utterance.

        Parameters:
            speaker: whose it is, for `stats=` by speaker.

        >>> from normalize import build
        >>> len(build("arma").stream().push([[1], [2], [3]]))
        1
        """
        self.require_fitted()
        speaker = None if speaker is None else as_speaker(speaker, self.needs_speakers)
        frozen = copy.copy(self)
        check = frozen._check_scale if self.profile else None
        return Stream(self.methods, frozen.output_dim, speaker, check, self._expects_unit_scale)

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
        return model_file.to_document(Definition(self.methods, self.features), self.dim, self.front_end, self.profile)

    @classmethod
    def from_document(cls, document: Any, name: str = "the model") -> Chain:
        definition, dim = model_file.from_document(document, name)
        return cls(definition.methods, dim, definition.features, *model_file.input_of(document, name))

    def save(self, path: FilePath) -> None:
        """Write the chain with all that it learned, as JSON.

        Parameters:
            path: the file, which appears whole or not at all.

        >>> from normalize import build, load
        >>> build("mva").save("mva.json")
        >>> load("mva.json").spec
        'cmvn+arma'
        """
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
