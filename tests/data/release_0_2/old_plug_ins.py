"""Plug-ins as they were written for release 0.2, one for each group of hooks that its `Method` had."""

import copy
import dataclasses

import numpy as np
from normalize.methods.balance import Balance

import normalize
from normalize.methods.base import StoredStatistics
from normalize.methods.sample import SampleLearner


class Sums:
    """Of the frames of speech, and of noise. The last column counts them."""

    def __init__(self, dim):
        self.rows = np.zeros((2, dim + 1))

    def add(self, row, batch):
        self.rows[row] += [*batch.frames.sum(axis=0, dtype=float), len(batch.frames)]

    def mean(self, row):
        return self.rows[row, :-1] / self.rows[row, -1]

    def arrays(self):
        return {"rows": self.rows}

    def merge(self, arrays):
        self.rows += arrays["rows"]


class Shift(normalize.Method):
    def transform(self, batch):
        return batch.frames - self.learned["shift"]


class Learns(Shift):
    name = "old_learns"

    @property
    def learns(self):
        return True

    def new_statistics(self, dim):
        return Sums(dim)

    def accumulate(self, statistics, batch):
        statistics.add(0, batch)

    def learn(self, statistics):
        self.learned["shift"] = statistics.mean(0)
        return []


class UsesNoise(Learns):
    name = "old_noise"
    uses_noise = True

    def accumulate_noise(self, statistics, batch):
        statistics.add(1, batch)

    def learn(self, statistics):
        self.learned["shift"] = statistics.mean(0) - 2 * statistics.mean(1)
        return []


class LearnsWith(Learns):
    name = "old_learn_with"

    def learn_with(self, statistics, resources):
        messages = super().learn_with(statistics, resources)
        resources.report(1, 1)
        self.learned["shift"] += min(resources.threads, 1)
        return messages


class FromSample(Shift, SampleLearner):
    name = "old_sample"
    learns = True

    def learn_from(self, pieces):
        self.learned = {"shift": np.max([piece.max(axis=0) for piece in pieces], axis=0).astype(float)}


class ExtendsOurs(Balance):
    name = "old_balance"

    def learn_from(self, pieces):
        super().learn_from([2 * piece for piece in pieces])


class PoolsSpeakers(normalize.Method):
    name = "old_speakers"
    needs_speakers = pools_speakers = True

    def without_speakers(self):
        twin = copy.copy(self)
        twin.peaks = {}
        return twin

    def pool_speakers(self, batch):
        for speaker, frames in zip(batch.speakers, batch.matrices(), strict=True):
            self.peaks[speaker] = max(self.peaks.get(speaker, -np.inf), frames.max())

    def transform(self, batch):
        return batch.frames - np.repeat([self.peaks[speaker] for speaker in batch.speakers], batch.lengths)[:, None]


@dataclasses.dataclass(kw_only=True, eq=False)
class ReadsFile(Shift):
    name = "old_file"
    stats: str = normalize.option("none", "a file of statistics")

    @property
    def statistics_file(self):
        return self.stats

    @property
    def lacks_statistics(self):
        return not self.learned

    def use_statistics(self, statistics):
        self.learned = {"shift": statistics[0, :-1] / statistics[0, -1]}

    def stored_statistics(self):
        return StoredStatistics({}, None)

    def restore_statistics(self, stored):
        pass

    def learned_shapes(self, dim):
        return {"shift": (dim,)}


CLASSES = [Learns, UsesNoise, LearnsWith, FromSample, ExtendsOurs, PoolsSpeakers, ReadsFile]
SPECS = ["old_learns", "old_noise", "old_learn_with", "cmn+old_sample", "old_balance:prior=5", "old_speakers"]
SPECS += ["old_file:stats=stats.txt", "root:fall=0.1,headroom=2,check=false"]


def result(spec, matrices):
    """Of a chain that was fitted, saved and loaded in the working directory."""
    with open("stats.txt", "w") as file:
        file.write("[ 2 4 6 8 2\n 9 9 30 50 0 ]\n")
    speakers, noise = list("aabb"), [matrices[0][::-1] / 3] if spec == "old_noise" else None
    normalize.build(spec).fit(matrices, speakers, noise).save("model.json")
    return normalize.load("model.json").apply_all(matrices, speakers)[0]
