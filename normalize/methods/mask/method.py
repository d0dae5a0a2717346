"""A mask against noise and reverberation, learned from the user's own training features."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.feature_kinds import warn_unless_log_mel
from normalize.methods.mask.clean_speech import cleanest_if_noisy
from normalize.methods.mask.inference import Layers, Memory, mask_live, mask_whole
from normalize.methods.mask.inputs import (
    LEVELS,
    SLOPES,
    RunningLevels,
    RunningSlopes,
    describe_whole,
    network_input,
)
from normalize.methods.mask.invented_noise import BANDS, Corrupter, RoomCorrupter, usual_rate
from normalize.methods.mask.network import Network, Offsets
from normalize.methods.mask.training import Examples, train_network
from normalize.methods.mixins import NoiseLearner
from normalize.methods.sample import SpeechAndNoise
from normalize.methods.streaming import KernelStage, Loop, Reach, Stage, each_as_a_stream
from normalize.released.streams import OldMask
from normalize.support.arrays import Array
from normalize.support.errors import MethodError
from normalize.support.options import option
from normalize.support.threads import one_blas_thread

_INPUT_REACH, _DILATIONS = 2, (1, 2, 4, 8)
_ROOT = 0.25  # The network gives this power of the ratio of clean to noisy power.
_LOUDNESS_WEIGHT = 0.2  # A cell's error counts as this power of its noisy power.
_ROWS_IN_PART = {1: 450, 2: 300}  # Of the network's input, in half a batch, by the frames that a row stands for.
_MOST_EPOCHS = 60
_FEWEST_FRAMES, _AMPLE_FRAMES = 1000, 30_000
_LONGEST_STRETCH = 1000
_DECIMALS = 5


@dataclass(kw_only=True, eq=False)
class Mask(NoiseLearner, OldMask):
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

    def _layers(self) -> Layers:
        return Layers.of(self._network(), self._layout[0], self._stride, self.gain)

    def _memory(self, layers: Layers, bands: int) -> Memory:
        return Memory.of(layers, bands, (1 + LEVELS) * bands + (SLOPES if self.rooms else 0))

    def _describe(self, logs: Array) -> Array:
        """What the network is told of each frame of a training example."""
        is_live = self.lookahead is not None
        levels = RunningLevels(logs.shape[1]).describe(logs) if is_live else describe_whole(logs)
        if not self.rooms:
            return levels
        slopes = RunningSlopes().describe(logs)
        return np.hstack([levels, slopes if is_live else np.broadcast_to(slopes[-1], slopes.shape)])

    def transformed_dim(self, dim: int) -> int:
        if dim not in BANDS:
            raise MethodError(f"mask takes {BANDS[0]} to {BANDS[-1]} log mel bands, not {dim} columns")
        return dim

    def check_input(self, batch: Batch) -> None:
        if self.check:
            warn_unless_log_mel(self.name, batch)

    def transform(self, batch: Batch) -> Array:
        layers = self._layers()
        if self.lookahead is not None:
            return each_as_a_stream(batch, functools.partial(self._loop, layers))
        out, memory, margin = np.empty_like(batch.frames), self._memory(layers, batch.dim), self._context.ahead
        for logs, result in zip(batch.matrices(), batch.with_frames(out).matrices(), strict=True):
            # A long recording goes in stretches, each with its own levels, since its noise may change.
            count = math.ceil(len(logs) / _LONGEST_STRETCH)
            for start, end in itertools.pairwise(len(logs) * n // count for n in range(count + 1)):
                first = max(start - margin, 0)
                stretch = logs[first : end + margin]
                masked = np.empty_like(stretch)
                mask_whole(stretch, start - first, np.sort(logs[start:end], axis=0), layers, memory, masked)
                result[start:end] = masked[start - first : end - first]
        return out

    def reach(self) -> Reach | None:
        return None if self.lookahead is None else self._context

    def stage(self, reach: Reach, speaker: str | None) -> Stage:
        layers = self._layers().shared()
        levels = RunningLevels(layers.layout[-1, 1] // self._stride)
        return _LiveMask(functools.partial(self._loop, layers, levels=levels), reach, levels)

    def _loop(self, layers: Layers, logs: Array, levels: RunningLevels | None = None) -> Loop:
        bands = logs.shape[1]
        levels = levels or RunningLevels(bands)
        return Loop(mask_live, bands, (layers, self._memory(layers, bands), levels.state, RunningSlopes().state))

    def _examples(self, corrupter: Corrupter, step: int, part: int) -> Examples:
        rng = np.random.default_rng([self.seed, step, part + 1])
        inputs: list[Array] = []
        targets, importance = [], []
        while sum(map(len, inputs)) < _ROWS_IN_PART[self._stride]:
            clean, noisy = corrupter.pair(rng)
            bands, frames = clean.shape[1], len(clean) - len(clean) % self._stride
            clean, noisy = clean[:frames], noisy[:frames]
            inputs.append(network_input(self._describe(noisy), self._layout[0], bands, self._stride))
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


class _LiveMask(KernelStage):
    def __init__(self, start: Callable[[Array], Loop], reach: Reach, levels: RunningLevels) -> None:
        super().__init__(start, reach)
        self.forget_overlap = levels.forget_overlap
