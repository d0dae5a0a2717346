"""What every method is: a dataclass of options with a `transform` over a batch."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.columns import as_index, parse_columns, select_columns
from normalize.methods.statistics import Statistics
from normalize.methods.streaming import ContextStage, Reach, Stage
from normalize.support.arrays import Array
from normalize.support.errors import ERRORS, MethodError
from normalize.support.options import as_text, convert_options, declared_options, option, quoted


class Resources(NamedTuple):
    """For learning that takes long: the threads to use, and whom to tell the steps done and the steps in all."""

    threads: int = 1
    report: Callable[[int, int], None] = lambda done, total: None


class StoredStatistics(NamedTuple):
    """`dim` is that of the file, before `columns` chose. Models from release 0.1 do not know it."""

    by_speaker: dict[str, Array]
    dim: int | None


@dataclass(kw_only=True, eq=False)
class Method:
    """What a method derives from. It needs a `name` and a `transform`, which sees only the chosen columns.

    The other hooks are optional. A subclass's docstring is what `kaldi-normalize methods NAME` prints.

    Parameters:
        columns: those to change, such as "0" or "1-12". The others pass through.

    >>> from normalize import Chain
    >>> class Negate(Method):
    ...     name = "negate"
    ...     def transform(self, batch): return -batch.frames
    >>> Chain([Negate(columns="1")])([[1, 2]]).tolist()
    [[1.0, -2.0]]
    """

    name: ClassVar[str]
    keeps_meaning: ClassVar[bool] = True  # Whether each output column is the feature that its input column was.
    adds_deltas: ClassVar[bool] = False  # If so, a recogniser leaves out the ones that it would append.
    takes_log_mel: ClassVar[bool] = False  # Whether its input must be log mel power.
    skips_empty: ClassVar[bool] = False  # Whether frames that hold nothing, such as digital silence, are kept from it.
    uses_noise: ClassVar[bool] = False  # Whether it can learn from recordings of noise, through accumulate_noise.
    # Whether some minutes of speech are all that it learns from. The methods before it then run on those alone.
    learns_from_sample: ClassVar[bool] = False
    columns: str = option("all", "columns to change, such as 0, 1-12 or -1; the others pass through")
    learned: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        convert_options(self)
        parse_columns(self.columns)
        self.check_options()

    def check_options(self) -> None:
        """Refuse options that contradict each other."""

    def check_input(self, batch: Batch) -> None:
        """Count, with `batch.warn_of_input`, the utterances that are not of the kind that the method needs."""

    def transform(self, batch: Batch) -> Array:
        """The new frames. `batch.frames` is left untouched."""
        raise NotImplementedError

    def transformed_dim(self, dim: int) -> int:
        """How many columns `transform` makes of `dim`."""
        return dim

    def reach(self) -> Reach | None:
        """Which input frames an output frame depends on, or None if it needs the whole utterance."""
        return None

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        """A fresh streaming state. Only methods that feed their output back need their own."""
        return ContextStage(functools.partial(self.transform_one, speaker=speaker), reach)

    # A method that learns from training data overrides the next four, and may override the four after them.

    @property
    def learns(self) -> bool:
        return False

    def new_statistics(self, dim: int) -> Statistics:
        raise NotImplementedError

    def accumulate(self, statistics: Any, batch: Batch) -> None:
        raise NotImplementedError

    def learn(self, statistics: Any) -> list[str]:
        """Fill `learned`, and return any warnings."""
        raise NotImplementedError

    def learn_with(self, statistics: Any, resources: Resources) -> list[str]:
        return self.learn(statistics)

    def accumulate_noise(self, statistics: Any, batch: Batch) -> None:
        raise NotImplementedError

    def learned_shapes(self, dim: int) -> dict[str, tuple[int, ...]]:
        """The arrays in `learned`, against which a model file is checked. By default any will do."""
        return {name: array.shape for name, array in self.learned.items()} if self.learns else {}

    def check_learned(self) -> None:
        """Refuse values in `learned` that no fit could have given."""

    # A method that treats the utterances of a speaker alike overrides the next four.

    @property
    def needs_speakers(self) -> bool:
        return False

    @property
    def pools_speakers(self) -> bool:
        """Whether a pass over the input must first find each speaker's statistics."""
        return False

    def without_speakers(self) -> Method:
        """A copy that is ready for that pass."""
        raise NotImplementedError

    def pool_speakers(self, batch: Batch) -> None:
        raise NotImplementedError

    # A method that takes statistics from a file overrides the next five. The chain reads the file.

    @property
    def statistics_file(self) -> str | None:
        return None

    @property
    def lacks_statistics(self) -> bool:
        return False

    def use_statistics(self, statistics: Array | Mapping[str, Array]) -> None:
        """Take Kaldi's 2 x (D+1) matrix, or one for each speaker."""
        raise NotImplementedError

    def stored_statistics(self) -> StoredStatistics:
        """What a model keeps of them besides `learned`."""
        raise NotImplementedError

    def restore_statistics(self, stored: StoredStatistics) -> None:
        raise NotImplementedError

    # The rest is the same for all methods.

    @property
    def is_plug_in(self) -> bool:
        return not type(self).__module__.startswith("normalize.")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """A plug-in's failure is an error that names it. One of ours is a bug, and keeps its traceback."""
        try:
            yield
        except Exception as error:
            if not self.is_plug_in or isinstance(error, (*ERRORS, MemoryError)):
                raise
            origin = f"{self.name}, from {type(self).__module__},"
            raise MethodError(f"the method {origin} failed with {type(error).__name__}: {error}") from error

    def _checked_transform(self, batch: Batch) -> Array:
        with self.blamed():
            frames = np.asarray(self.transform(batch))
        shape = len(batch.frames), self.transformed_dim(batch.dim)
        if frames.shape != shape or frames.dtype.kind not in "biuf":
            raise MethodError(
                f"{self.name}: transform must return real numbers of shape {shape}, not {frames.dtype} of "
                f"{frames.shape}. It keeps the frames, and says in transformed_dim if it changes the columns"
            )
        return frames.astype(batch.frames.dtype, copy=False)

    def transform_one(self, frames: Array, speaker: str | None = None) -> Array:
        return self._checked_transform(Batch.of([frames], None if speaker is None else [speaker]))

    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in declared_options(self)}

    def spec(self) -> str:
        """The method as a SPEC, without the options that have their default."""
        changed = [
            f"{name}={quoted(as_text(getattr(self, name)), name)}"
            for name, (_, default) in declared_options(self).items()
            if getattr(self, name) != default
        ]
        return f"{self.name}:{','.join(changed)}" if changed else self.name

    def chosen(self, dim: int) -> list[int]:
        try:
            return select_columns(self.columns, dim)
        except MethodError as error:
            raise MethodError(f"{self.name}: {error}") from None

    def output_dim(self, dim: int) -> int:
        chosen = len(self.chosen(dim))
        return dim - chosen + self.transformed_dim(chosen)

    def select(self, frames: Array) -> Array:
        chosen = self.chosen(frames.shape[1])
        return frames if len(chosen) == frames.shape[1] else np.ascontiguousarray(frames[:, as_index(chosen)])

    def place(self, frames: Array, transformed: Array) -> Array:
        """Put `transformed` back among the columns of `frames` that were not chosen."""
        chosen = self.chosen(frames.shape[1])
        if len(chosen) == frames.shape[1]:
            return transformed
        if transformed.shape[1] == len(chosen):
            placed = frames.copy()
            placed[:, as_index(chosen)] = transformed
            return placed
        others = np.delete(frames, chosen, axis=1)
        return np.hstack([others[:, : chosen[0]], transformed, others[:, chosen[0] :]])

    def apply(self, batch: Batch) -> Batch:
        transformed = self._checked_transform(batch.with_frames(self.select(batch.frames)))
        return batch.with_frames(self.place(batch.frames, transformed))


@dataclass(kw_only=True, eq=False)
class Identity(Method):
    """No normalization: the baseline, and a way to convert between table formats."""

    name = "none"

    def transform(self, batch: Batch) -> Array:
        return batch.frames

    def reach(self) -> Reach:
        return Reach()
