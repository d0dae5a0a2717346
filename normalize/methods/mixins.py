"""What a method can do beyond `transform`: learn, use noise, use speakers, and read a statistics file.

Each ability is a subclass of `Method`, and a method may derive from several of them.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from normalize.methods.base import Method
from normalize.methods.batch import Batch
from normalize.methods.resources import Resources
from normalize.methods.sample import PieceSample, SpeechAndNoise
from normalize.methods.statistics import Statistics
from normalize.support.arrays import Array


class Learner(Method):
    """A method that learns from training data. Write `learn`, which fills the dictionary `learned` with arrays.

    A model file keeps those arrays. By default `learn` gets a sample of up to about 150,000 training frames, as the
    methods before this one leave them. `statistics.pieces()` lists it as matrices: utterances, with those over 500
    frames cut up, and without those that are constant or under 10 frames. To learn from every frame instead, write
    `new_statistics` and `accumulate` too.

    Parameters:
        columns: as for `Method`.

    Raises:
        Error: if it is used before it is fitted, or if the sample is empty.

    >>> import numpy as np
    >>> from normalize import Chain
    >>> class Peak(Learner):
    ...     name = "peak"
    ...     def learn(self, statistics): self.learned = {"peak": np.concatenate(statistics.pieces()).max(axis=0)}
    ...     def transform(self, batch): return batch.frames - self.learned["peak"]
    >>> Chain([Peak()]).fit([np.arange(20)[:, None]])([[21]]).tolist()
    [[2.0]]
    """

    def learn(self, statistics: Any) -> list[str]:
        """Fill `learned`, and return a list of warnings for the user, if there are any."""
        raise NotImplementedError("it has no learn")

    def new_statistics(self, dim: int) -> Statistics:
        """Return empty statistics for `dim` columns. Their `arrays()` and `merge(arrays)` let jobs share the work."""
        return PieceSample(dim)

    def accumulate(self, statistics: Any, batch: Batch) -> None:
        """Add a batch of training data to the statistics."""
        statistics.add(batch)

    def learned_shapes(self, dim: int) -> dict[str, tuple[int, ...]]:
        """Return the shape of each array in `learned`, so that a damaged model is refused. By default any will do."""
        return {name: array.shape for name, array in self.learned.items()}

    def check_learned(self) -> None:
        """Raise `normalize.Error` if a model file has values in `learned` that no fit could have given."""

    @property
    def learns(self) -> bool:
        """Whether it needs fitting. Override this if that depends on the options."""
        return True

    @property
    def resources(self) -> Resources:
        """While `learn` runs: the `threads` that it may use, `report(done, total)` to show its progress, and the
        `filter_bank` of the training features where that is known."""
        return self._resources


class NoiseLearner(Learner):
    """A `Learner` that also learns from the user's recordings of noise, which `fit` takes as `noise`.

    By default `learn` gets two samples, `statistics.speech` and `statistics.noise`. Each has `pieces()`, as for
    `Learner`, and may be empty. The noise has been through the methods before this one, as the speech has.

    Parameters:
        columns: as for `Method`.

    Raises:
        Error: if it is used before it is fitted.

    >>> import numpy as np
    >>> from normalize import Chain
    >>> class Floor(NoiseLearner):
    ...     name = "floor"
    ...     def learn(self, statistics): self.learned = {"floor": np.vstack(statistics.noise.pieces()).max(axis=0)}
    ...     def transform(self, batch): return np.maximum(batch.frames, self.learned["floor"])
    >>> ramp = np.arange(10)[:, None]
    >>> Chain([Floor()]).fit([10 * ramp], noise=[ramp])([[3], [50]]).tolist()
    [[9.0], [50.0]]
    """

    def new_statistics(self, dim: int) -> Statistics:
        return SpeechAndNoise(dim)

    def accumulate_noise(self, statistics: Any, batch: Batch) -> None:
        """Add a batch of noise to the statistics, which already hold all the speech."""
        statistics.noise.add(batch)

    @property
    def uses_noise(self) -> bool:
        return True


@dataclass(kw_only=True, eq=False)
class SpeakerAware(Method):
    """A method that treats all utterances of a speaker alike. Write `pool_speakers`, which fills `speaker_pools`.

    The chain shows all its input to `pool_speakers` before it calls `transform`. In both, `batch.speakers` has each
    utterance's speaker.

    Parameters:
        columns: as for `Method`.

    Raises:
        Error: if the speakers are not given.

    >>> import numpy as np
    >>> from normalize import Chain
    >>> class Peak(SpeakerAware):
    ...     name = "peak"
    ...     def pool_speakers(self, batch):
    ...         for speaker, frames in zip(batch.speakers, batch.matrices()):
    ...             self.speaker_pools[speaker] = frames.max(initial=self.speaker_pools.get(speaker, -np.inf))
    ...     def transform(self, batch):
    ...         return np.vstack([x - self.speaker_pools[s] for s, x in zip(batch.speakers, batch.matrices())])
    >>> [x.tolist() for x in Chain([Peak()]).apply_all([[[1]], [[3]], [[7]]], ["ann", "ann", "bob"])]
    [[[-2.0]], [[0.0]], [[0.0]]]
    """

    speaker_pools: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    def pool_speakers(self, batch: Batch) -> None:
        """Add each utterance to what `speaker_pools` holds for its speaker."""
        raise NotImplementedError("it has no pool_speakers")

    def without_speakers(self) -> SpeakerAware:
        """Return a copy that knows no speaker yet."""
        twin = copy.copy(self)
        twin.speaker_pools = {}
        return twin

    @property
    def needs_speakers(self) -> bool:
        """Whether it needs each utterance's speaker. Override this if that depends on the options."""
        return True

    @property
    def pools_speakers(self) -> bool:
        """Whether it needs the first pass, through `pool_speakers`."""
        return self.needs_speakers and not self.statistics_file


class StoredStatistics(NamedTuple):
    """What a model keeps of a statistics file besides `learned`. `dim` counts the file's columns, if that is known."""

    by_speaker: dict[str, Array]
    dim: int | None


class StatisticsReader(Learner):
    """A `Learner` that can take CMVN statistics from a file, and then needs no fitting.

    Write `statistics_file` and `use_statistics`. The chain reads the file, in any format that `cmvn:stats=` takes, and
    a model keeps what was taken from it.

    Parameters:
        columns: as for `Method`.

    Raises:
        Error: if the file cannot be read.

    >>> from pathlib import Path
    >>> from normalize import Chain
    >>> class Centre(StatisticsReader):
    ...     name, statistics_file = "centre", "cmvn.txt"
    ...     def use_statistics(self, statistics): self.learned = {"mean": statistics[0, :-1] / statistics[0, -1]}
    ...     def transform(self, batch): return batch.frames - self.learned["mean"]
    >>> _ = Path("cmvn.txt").write_text("[ 6 2\\n 20 0 ]")
    >>> Chain([Centre()])([[5]]).tolist()
    [[2.0]]
    """

    @property
    def statistics_file(self) -> str | None:
        """The file to read, which is usually the value of an option. None means that the method is fitted instead."""
        raise NotImplementedError("it has no statistics_file")

    def use_statistics(self, statistics: Array | Mapping[str, Array]) -> None:
        """Fill `learned` from Kaldi's 2 x (D+1) matrix of sums, or from a dictionary with one for each speaker."""
        raise NotImplementedError("it has no use_statistics")

    def stored_statistics(self) -> StoredStatistics:
        """Return what a model must keep besides `learned`."""
        return StoredStatistics({}, None)

    def restore_statistics(self, stored: StoredStatistics) -> None:
        """Take that back from a model."""

    @property
    def lacks_statistics(self) -> bool:
        """Whether there is a file that has not been read yet."""
        return bool(self.statistics_file) and not self.learned

    @property
    def learns(self) -> bool:
        return not self.statistics_file
