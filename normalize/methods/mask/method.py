"""A mask against noise and reverberation, learned from the user's own training features."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.feature_kinds import warn_unless_log_mel
from normalize.methods.mask.clean_speech import cleanest_if_noisy
from normalize.methods.mask.inputs import LEVELS, SLOPES, RunningLevels, RunningSlopes, describe_whole, network_input
from normalize.methods.mask.invented_noise import Corrupter, RoomCorrupter, usual_rate
from normalize.methods.mask.network import Network, Offsets
from normalize.methods.mask.training import Examples, train_network
from normalize.methods.mixins import NoiseLearner
from normalize.methods.sample import SpeechAndNoise
from normalize.methods.streaming import ContextStage, Reach, Stage
from normalize.support.arrays import Array
from normalize.support.errors import MethodError
from normalize.support.options import option
from normalize.support.threads import one_blas_thread

_INPUT_REACH, _DILATIONS = 2, (1, 2, 4, 8)
_ROOT = 0.25  # The network gives this power of the ratio of clean to noisy power.
_LEAST_MASK = 0.05
_LOUDNESS_WEIGHT = 0.2  # A cell's error counts as this power of its noisy power.
_ROWS_IN_PART = {1: 450, 2: 300}  # Of the network's input, in half a batch, by the frames that a row stands for.
_MOST_EPOCHS = 60
_FEWEST_FRAMES, _AMPLE_FRAMES = 1000, 30_000
_BANDS = range(4, 129)
_LONGEST_STRETCH = 1000
_DECIMALS = 5


@dataclass(kw_only=True, eq=False)
class Mask(NoiseLearner):
    """A fitted noise mask, on log mel power: y = x + gain ln(max(m, 0.05)).

    m, from a small network, estimates (clean power / noisy power)^0.25 in each cell. Fitting corrupts the training
    features with invented noise, and teaches the network to undo that. With rooms=true it also invents reverberation.
    This method is ours, and is in none of the five papers.
    """

    name = "mask"
    takes_log_mel = skips_empty = True
    gain: float = option(4.0, "4 takes out the estimated noise, and more takes out more", above=0, high=20)
    lookahead: int | None = option(None, "frames of the future, for live audio; unset, all", kind=int, low=0, high=17)
    width: int = option(128, "units in each of the five hidden layers", low=4, high=512)
    steps: int = option(4000, "batches of about 1000 frames to train on; fewer with little data", low=1, high=10**6)
    rooms: bool = option(False, "also learn to take out reverberation")
    seed: int = option(0, "of the invented noise and the first weights", low=0, high=2**32)
    check: bool = option(True, "refuse input that does not look like log mel power")

    @property
    def uses_rooms(self) -> bool:
        return self.rooms

    @property
    def _stride(self) -> int:
        """The frames that the network takes at a step. With two it sees twice as far, at half the cost."""
        return 2 if self.rooms and self.lookahead is None else 1

    @property
    def _layout(self) -> tuple[range, list[Offsets]]:
        """The frames that the first layer sees, and those that each later one sees, as offsets from the current."""
        left = math.inf if self.lookahead is None else self.lookahead
        first = range(-_INPUT_REACH, int(min(left, _INPUT_REACH)) + self._stride)
        left -= first[-1]
        contexts: list[Offsets] = []
        for step in reversed(_DILATIONS):
            contexts.insert(0, (-step, 0, step) if step <= left else (-2 * step, -step, 0))
            left -= contexts[0][-1]
        return first, contexts

    @property
    def _context(self) -> Reach:
        first, contexts = self._layout
        behind, ahead = (self._stride * sum(offsets[end] for offsets in contexts) for end in (0, -1))
        return Reach(behind=-first[0] - behind, ahead=first[-1] + ahead)

    def _shapes(self, bands: int) -> list[tuple[int, int]]:
        first, contexts = self._layout
        inputs = (len(first) + LEVELS) * bands + (SLOPES if self.rooms else 0)
        return Network.shapes(inputs, self.width, contexts, self._stride * bands)

    def _network(self) -> Network:
        layers = range(len(_DILATIONS) + 2)
        weights, biases = (
            [self.learned[f"{kind}{layer}"].astype(np.float32) for layer in layers] for kind in ("weights", "biases")
        )
        return Network(self._layout[1], weights, biases)

    def _describe_whole(self, logs: Array, own: slice = slice(None)) -> Array:
        levels = describe_whole(logs, own)
        if not self.rooms:
            return levels
        return np.hstack([levels, np.broadcast_to(RunningSlopes().describe(logs[own])[-1], (len(logs), SLOPES))])

    def masked(self, network: Network, logs: Array, description: Array) -> Array:
        inputs = network_input(description, self._layout[0], logs.shape[1], self._stride)
        mask = network.run(inputs, np.array([0, len(inputs)])).output.reshape(-1, logs.shape[1])[: len(logs)]
        return logs + self.gain * np.log(np.maximum(mask, _LEAST_MASK))

    def transformed_dim(self, dim: int) -> int:
        if dim not in _BANDS:
            raise MethodError(f"mask takes {_BANDS[0]} to {_BANDS[-1]} log mel bands, not {dim} columns")
        return dim

    def check_input(self, batch: Batch) -> None:
        if self.check:
            warn_unless_log_mel(self.name, batch)

    def transform(self, batch: Batch) -> Array:
        network, out = self._network(), np.empty_like(batch.frames)
        mask_one = self._mask_whole if self.lookahead is None else self._mask_live
        with one_blas_thread():
            for logs, result in zip(batch.matrices(), np.split(out, batch.bounds[1:-1]), strict=True):
                mask_one(network, logs, result)
        return out

    def _mask_whole(self, network: Network, logs: Array, out: Array) -> None:
        """A long recording goes in stretches, each with its own levels, since its noise may change."""
        count, margin = math.ceil(len(logs) / _LONGEST_STRETCH), self._context.ahead
        for start, end in itertools.pairwise(len(logs) * n // count for n in range(count + 1)):
            first = max(start - margin, 0)
            stretch, own = logs[first : end + margin], slice(start - first, end - first)
            out[start:end] = self.masked(network, stretch, self._describe_whole(stretch, own))[own]

    def _mask_live(self, network: Network, logs: Array, out: Array) -> None:
        stage, done = _MaskStage(self, network, self._context), 0
        for start in range(0, len(logs), _LONGEST_STRETCH):
            ready = stage.push(logs[start : start + _LONGEST_STRETCH], last=start + _LONGEST_STRETCH >= len(logs))
            if ready is not None:
                out[done : done + len(ready)] = ready
                done += len(ready)

    def reach(self) -> Reach | None:
        return None if self.lookahead is None else self._context

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        return _MaskStage(self, self._network(), reach)

    def _examples(self, corrupter: Corrupter, step: int, part: int) -> Examples:
        rng = np.random.default_rng([self.seed, step, part + 1])
        inputs: list[Array] = []
        targets, importance = [], []
        while sum(map(len, inputs)) < _ROWS_IN_PART[self._stride]:
            clean, noisy = corrupter.pair(rng)
            bands, frames = clean.shape[1], len(clean) - len(clean) % self._stride
            clean, noisy = clean[:frames], noisy[:frames]
            if self.lookahead is None:
                description = self._describe_whole(noisy)
            else:
                description = _LiveDescription(bands, self.rooms).describe(noisy)
            inputs.append(network_input(description, self._layout[0], bands, self._stride))
            targets.append(np.exp(_ROOT * np.minimum(clean - noisy, 0)).reshape(len(inputs[-1]), -1))
            importance.append(np.exp(_LOUDNESS_WEIGHT * noisy).reshape(len(inputs[-1]), -1))
        batch = Batch.of(inputs)
        return Examples(batch.frames, batch.bounds, np.concatenate(targets), np.concatenate(importance))

    def _corrupter(self, speech: list[Array], noise: list[Array], rng: np.random.Generator) -> Corrupter:
        bank, responses_at = self.resources.filter_bank, self.resources.rooms
        rate = bank.rate if bank else usual_rate(speech[0].shape[1])
        if not self.rooms:
            return Corrupter(speech, noise, rng, rate)
        return RoomCorrupter(speech, noise, rng, rate, responses_at(rate) if responses_at else ())

    def learn(self, statistics: SpeechAndNoise) -> list[str]:
        speech = cleanest_if_noisy(statistics.speech.pieces(), _AMPLE_FRAMES)
        frames = sum(map(len, speech))
        if frames < _FEWEST_FRAMES:
            raise MethodError(
                f"mask has too little training data: {frames} frames, without silent and very short utterances. "
                f"It needs {_FEWEST_FRAMES}, and does well from {_AMPLE_FRAMES}"
            )
        rng = np.random.default_rng([self.seed, 0, 0])
        network = Network.random(self._shapes(statistics.speech.dim), self._layout[1], rng)
        steps = min(self.steps, math.ceil(_MOST_EPOCHS * frames / 1000))
        with one_blas_thread():
            corrupter = self._corrupter(speech, statistics.noise.pieces(), rng)
            train_network(network, functools.partial(self._examples, corrupter), steps, self.resources)
        # Rounding makes the model file a third of the size, and the weights the same before and after it is saved.
        self.learned = {
            f"{kind}{layer}": array.astype(float).round(_DECIMALS)
            for kind, arrays in (("weights", network.weights), ("biases", network.biases))
            for layer, array in enumerate(arrays)
        }
        if frames < _AMPLE_FRAMES:
            return [f"mask: {frames} frames are little to learn from; it does well from {_AMPLE_FRAMES}"]
        return []

    def learned_shapes(self, dim: int) -> dict[str, tuple[int, ...]]:
        shapes: dict[str, tuple[int, ...]] = {}
        for layer, shape in enumerate(self._shapes(dim)):
            shapes[f"weights{layer}"], shapes[f"biases{layer}"] = shape, shape[1:]
        return shapes


def _mask_rows(method: Mask, network: Network, rows: Array) -> Array:
    bands = len(network.biases[-1])
    return method.masked(network, rows[:, :bands], rows[:, bands:])


class _LiveDescription:
    def __init__(self, bands: int, with_slopes: bool) -> None:
        self._levels, self._slopes = RunningLevels(bands), RunningSlopes() if with_slopes else None

    def describe(self, logs: Array) -> Array:
        levels = self._levels.describe(logs)
        return np.hstack([levels, self._slopes.describe(logs)]) if self._slopes else levels

    def forget_overlap(self) -> None:
        self._levels.forget_overlap()


class _MaskStage:
    """The mask in a stream. Each frame gets its running levels as it arrives, and then waits for the look-ahead."""

    def __init__(self, method: Mask, network: Network, reach: Reach) -> None:
        self._levels = _LiveDescription(len(network.biases[-1]), method.rooms)
        # A bound method here would make a cycle, and each utterance's frames would wait for the garbage collector.
        self._waiting = ContextStage(functools.partial(_mask_rows, method, network), reach)

    def push(self, frames: Array, last: bool) -> Array | None:
        with one_blas_thread():
            return self._waiting.push(np.hstack([frames, self._levels.describe(frames)]), last)

    def forget_overlap(self) -> None:
        self._levels.forget_overlap()
