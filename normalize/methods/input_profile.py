"""What a model remembers of its training features, to tell input that is on another scale."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.empty_frames import UNIT_SCALE_OFFSET
from normalize.methods.feature_kinds import FROM_DECIBELS, is_normalized, textures
from normalize.methods.numerics.moments import utterance_moments
from normalize.methods.statistics import ExactSums
from normalize.support.arrays import Array

_ROUGHNESS_RATIOS = (0.55, 2.2)  # Real speech and noise stay within 0.65 and 1.5 times each other's roughness.
_MOST_GAIN = 15.0  # In log power, so 65 dB. Beyond that it is no gain, but another scale of the samples.
# C0 is sqrt(bands) times the bands' mean, so it lies or varies beyond what a log energy can.
_C0_FACTOR, _ENERGY_RANGE, _ENERGY_SPREAD = math.sqrt(23), (-12, 28), 6
_DECIBELS = 10 / math.log(10)
_DIGITS = 5


class _Finding(NamedTuple):
    """Which `utterances` differ from the training features, as if by a `factor` and then a `shift`."""

    message: str
    utterances: Array
    factor: float = 1.0
    shift: Array | float = 0.0


@dataclass
class InputProfile:
    """The means and deviations of the columns, and the roughness (see `Textures`), of a typical training utterance."""

    means: Array
    deviations: Array
    roughness: float
    _matters: dict[str, bool] = field(default_factory=dict, repr=False)

    @property
    def is_unit_scale(self) -> bool:
        """Whether these, if they are log mel power, come from samples between -1 and 1."""
        return float(self.means.mean()) < 0

    def _level_findings(self, means: Array, peaks: Array) -> Iterator[_Finding]:
        """Look for audio on another scale, which shifts all the columns of filter banks, or column 0 of cepstra."""
        # Long dithered padding lowers an utterance's means too, but not its peaks.
        offsets = np.where(peaks < self.means, means - self.means, np.maximum(means - self.means, 0))
        common = np.sort(offsets, axis=1)[:, offsets.shape[1] // 2]
        places = [("the input", slice(None), 1.0, common)]
        is_energy = _ENERGY_RANGE[0] < self.means[0] < _ENERGY_RANGE[1] and self.deviations[0] < _ENERGY_SPREAD
        first_factor = 1.0 if is_energy else _C0_FACTOR
        alone = np.where(np.abs(common) < _MOST_GAIN / 3, offsets[:, 0] / first_factor, 0)
        places.append(("column 0", slice(0, 1), first_factor, alone))
        for name, columns, factor, gains in places:
            for sign, word, scale in (
                (-1, "lower", "between -1 and 1, as in Lhotse"),
                (1, "higher", "16-bit integers"),
            ):
                shift = np.zeros(len(self.means))
                shift[columns] = sign * factor * UNIT_SCALE_OFFSET
                yield _Finding(
                    f"{name} is far {word} than in the features that the model was fitted on, as if its samples were "
                    f"{scale}. If so, {'add' if sign < 0 else 'subtract'} {UNIT_SCALE_OFFSET:.2f} in the log power, "
                    f"or {'multiply' if sign < 0 else 'divide'} the samples by 32768",
                    sign * gains > _MOST_GAIN,
                    shift=shift,
                )

    def _findings(self, batch: Batch) -> Iterator[_Finding]:
        means, roughness, _ = textures(batch)
        if np.sqrt(np.mean(self.means**2)) > 3 and (np.sqrt(np.mean(means**2, axis=1)) < 3).any():
            normalized = is_normalized(*utterance_moments(batch))
            message = (
                "the input looks already normalized, with every mean near 0, but the model's training features were not"
            )
            yield _Finding(message, normalized, shift=-self.means)
        varies = "from frame to frame than the features that the model was fitted on"
        yield _Finding(
            f"the input varies much more {varies}. If it is in decibels, {FROM_DECIBELS}",
            roughness > _ROUGHNESS_RATIOS[1] * self.roughness,
            _DECIBELS,
        )
        yield _Finding(
            f"the input varies much less {varies}. If it is in log10, multiply it by ln(10) = 2.303; "
            "if it is the logarithm of magnitudes, by 2; if the model was fitted on decibels, by 4.343",
            roughness < _ROUGHNESS_RATIOS[0] * self.roughness,
            1 / _DECIBELS,
        )
        if (np.abs(means - self.means) > _MOST_GAIN).any():
            yield from self._level_findings(means, np.maximum.reduceat(batch.frames, batch.bounds[:-1]))

    def _changes_result(self, finding: _Finding, apply: Callable[[Array], Array]) -> bool:
        """Whether the finding matters. Many chains give the same result on any scale, and need no warning."""
        if finding.message not in self._matters:
            frames = self.means + self.deviations * np.random.default_rng(0).standard_normal((100, len(self.means)))
            right, wrong = apply(frames), apply(finding.factor * frames + finding.shift)
            self._matters[finding.message] = not np.abs(wrong - right).mean() <= 0.02 * right.std()
        return self._matters[finding.message]

    def check(self, batch: Batch, apply: Callable[[Array], Array]) -> None:
        """Count the utterances on another scale, where that would change what `apply` makes of an utterance."""
        unexplained = np.ones(len(batch), bool)
        for finding in self._findings(batch):
            count = (finding.utterances & unexplained).sum()
            if count and self._changes_result(finding, apply):
                batch.warn_of_input(f"{finding.message}. Or fit the model on features like these", count)
            unexplained &= ~finding.utterances


class ProfileSums:
    """The statistics from which a profile is made."""

    def __init__(self, dim: int) -> None:
        self._sums = ExactSums(4, dim)

    def add(self, batch: Batch) -> None:
        means, roughness, _ = textures(batch)
        deviations = np.sqrt(utterance_moments(batch)[1] / batch.lengths[:, None])
        known = np.isfinite(roughness) & np.isfinite(deviations).all(axis=1)
        for row, values in enumerate((np.ones_like(means), means, deviations, roughness[:, None])):
            self._sums.add(row, values[known])

    def arrays(self) -> dict[str, Array]:
        return self._sums.arrays()

    def merge(self, arrays: Mapping[str, Array]) -> None:
        self._sums.merge(arrays)

    def profile(self) -> InputProfile | None:
        """None if the features have too few frames or columns to tell anything by."""
        totals = self._sums.totals()
        if not totals[0, 0] or not totals[3, 0]:
            return None
        rounded = np.vectorize(lambda value: float(f"{float(value):.{_DIGITS}g}"))
        means, deviations, roughness = rounded(totals[1:] / totals[0])
        return InputProfile(means, deviations, float(roughness[0]))
