"""A mask against noise and reverberation, learned from the user's own training features."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from normalize.methods.batch import Batch
from normalize.methods.feature_kinds import warn_unless_log_mel
from normalize.methods.kernel_method import Arguments, KernelMethod
from normalize.methods.layout_aware import LayoutAware
from normalize.methods.mask.architecture import LAYER_COUNT, Architecture
from normalize.methods.mask.clean_speech import cleanest_if_noisy
from normalize.methods.mask.examples import make_examples
from normalize.methods.mask.inference import Layers, Memory, mask_live, mask_whole
from normalize.methods.mask.inputs import LevelState, no_slopes
from normalize.methods.mask.invented_noise import BANDS, Corrupter, RoomCorrupter
from normalize.methods.mask.network import Network
from normalize.methods.mask.training import train_network
from normalize.methods.mixins import NoiseLearner
from normalize.methods.sample import SpeechAndNoise
from normalize.methods.streaming import Reach
from normalize.support.arrays import Array
from normalize.support.errors import MethodError
from normalize.support.options import option
from normalize.support.threads import one_blas_thread

_FRAMES_IN_A_BATCH = 1000
_MOST_EPOCHS = 60
_FEWEST_FRAMES = 1000
_AMPLE_FRAMES = 30_000
_LONGEST_STRETCH = 1000
_DECIMALS = 5
_FURTHEST_IN_SINGLE_FRAMES = 17  # With one frame a step, the layers see no further ahead.


@dataclass(kw_only=True, eq=False)
class Mask(NoiseLearner, LayoutAware, KernelMethod):
    """A fitted noise mask, on log mel power: y = x + gain ln(max(m, 0.05)).

    m, from a small network, estimates (clean power / noisy power)^0.25 in each cell. Fitting corrupts the training
    features with invented noise, and teaches the network to undo that. With rooms=true it also invents reverberation.
    This method is ours, and is in none of the five papers.
    """

    name = "mask"
    takes_log_mel = True
    skips_empty = True
    adapts = True
    stream_kernel = mask_live
    gain: float = option(4.0, "4 takes out the estimated noise, and more takes out more", above=0, high=20)
    lookahead: int | None = option(None, "frames of the future, for live audio; unset, all", kind=int, low=0, high=25)
    width: int = option(128, "units in each of the five hidden layers", low=4, high=512)
    steps: int = option(4000, "batches of about 1000 frames to train on; fewer with little data", low=1, high=10**6)
    rooms: bool = option(False, "also learn to take out reverberation")
    stride: int | None = option(None, "frames a step; unset, 2 with rooms and no lookahead", kind=int, low=1, high=2)
    pauses: bool = option(False, "with lookahead, remember the speech's levels through a pause")
    seed: int = option(0, "of the invented noise and the first weights", low=0, high=2**32)
    check: bool = option(True, "refuse input that does not look like log mel power")

    def check_options(self) -> None:
        if self.pauses and self.lookahead is None:
            raise MethodError("pauses=true is for live audio, and needs a lookahead")
        if self.stride == 2 and self.lookahead == 0:
            raise MethodError("with stride=2 a frame waits for the next, so the lookahead must be 1 or more")
        if self.stride != 2 and (self.lookahead or 0) > _FURTHEST_IN_SINGLE_FRAMES:
            raise MethodError(f"a lookahead above {_FURTHEST_IN_SINGLE_FRAMES} needs stride=2")

    @property
    def uses_rooms(self) -> bool:
        return self.rooms

    @property
    def architecture(self) -> Architecture:
        return Architecture.of(self.width, self.lookahead, self.rooms, self.stride)

    def _network(self) -> Network:
        weights = [self.learned[f"weights{layer}"].astype(np.float32) for layer in range(LAYER_COUNT)]
        biases = [self.learned[f"biases{layer}"].astype(np.float32) for layer in range(LAYER_COUNT)]
        return Network(self.architecture.contexts, weights, biases)

    def _layers(self) -> Layers:
        architecture = self.architecture
        return Layers.of(self._network(), architecture.spliced, architecture.stride, self.gain)

    def _memory(self, bands: int) -> Memory:
        return Memory.empty(bands, self.architecture.described_columns(bands), self.width)

    def transformed_dim(self, dim: int) -> int:
        if dim not in BANDS:
            raise MethodError(f"mask takes {BANDS[0]} to {BANDS[-1]} log mel bands, not {dim} columns")
        return dim

    def check_input(self, batch: Batch) -> None:
        if self.check:
            warn_unless_log_mel(self.name, batch)

    def transform(self, batch: Batch) -> Array:
        if self.lookahead is not None:
            return super().transform(batch)
        layers = self._layers()
        memory = self._memory(batch.dim)
        margin = self.architecture.reach.ahead
        out = np.empty_like(batch.frames)
        for logs, result in zip(batch.matrices(), batch.with_frames(out).matrices(), strict=True):
            # A long recording goes in stretches, each with its own levels, since its noise may change.
            stretches = math.ceil(len(logs) / _LONGEST_STRETCH)
            for number in range(stretches):
                start = len(logs) * number // stretches
                end = len(logs) * (number + 1) // stretches
                first = max(start - margin, 0)
                with_margins = logs[first : end + margin]
                ordered = np.sort(logs[start:end], axis=0)
                masked = np.empty_like(with_margins)
                mask_whole(with_margins, start - first, ordered, layers, memory, masked)
                result[start:end] = masked[start - first : end - first]
        return out

    def reach(self) -> Reach | None:
        return None if self.lookahead is None else self.architecture.reach

    def kernel_constants(self, dim: int) -> Arguments:
        return (self._layers().shared(),)

    def initial_state(self, frames: Array) -> Arguments:
        bands = frames.shape[1]
        return self._memory(bands), LevelState.empty(bands, self.pauses), no_slopes.function()

    def forget_overlap(self, state: Arguments) -> None:
        _, levels, _ = state
        levels.forget_overlap()

    def _corrupter(self, speech: list[Array], noise: list[Array], rng: np.random.Generator) -> Corrupter:
        rate = self.filter_bank.rate
        if not self.rooms:
            return Corrupter(speech, noise, rng, rate)
        responses = self.resources.rooms(rate) if self.resources.rooms else ()
        return RoomCorrupter(speech, noise, rng, rate, responses)

    def learn(self, statistics: SpeechAndNoise) -> list[str]:
        speech = cleanest_if_noisy(statistics.speech.pieces(), _AMPLE_FRAMES)
        frames = sum(map(len, speech))
        if frames < _FEWEST_FRAMES:
            raise MethodError(
                f"mask has too little training data: {frames} frames, without silent and very short utterances. "
                f"It needs {_FEWEST_FRAMES}, and does well from {_AMPLE_FRAMES}"
            )

        # Train a new network on the speech, corrupted anew at each step.
        architecture = self.architecture
        rng = np.random.default_rng([self.seed, 0, 0])
        network = Network.random(architecture.shapes(statistics.speech.dim), architecture.contexts, rng)
        steps = min(self.steps, math.ceil(_MOST_EPOCHS * frames / _FRAMES_IN_A_BATCH))
        with one_blas_thread():
            corrupter = self._corrupter(speech, statistics.noise.pieces(), rng)
            examples = functools.partial(make_examples, corrupter, architecture, self.seed)
            train_network(network, examples, steps, self.resources)

        # Rounding makes the model file a third of the size, and the weights the same before and after it is saved.
        self.learned = {}
        for kind, arrays in (("weights", network.weights), ("biases", network.biases)):
            for layer, array in enumerate(arrays):
                self.learned[f"{kind}{layer}"] = array.astype(float).round(_DECIMALS)
        if frames < _AMPLE_FRAMES:
            return [f"mask: {frames} frames are little to learn from; it does well from {_AMPLE_FRAMES}"]
        return []

    def learned_shapes(self, dim: int) -> dict[str, tuple[int, ...]]:
        shapes: dict[str, tuple[int, ...]] = {}
        for layer, shape in enumerate(self.architecture.shapes(dim)):
            shapes[f"weights{layer}"] = shape
            shapes[f"biases{layer}"] = shape[1:]
        return shapes
