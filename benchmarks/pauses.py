"""Word error after a pause in a live stream, on the development data of a finished recipe run on digits or commands.

    ./run.sh --methods "robust_live robust_live_long"
    python benchmarks/pauses.py --music a.wav --music b.wav exp/digits robust_live robust_live_long

The recogniser, its insertion penalty and the fitted chain are those of the run. It decodes each utterance's frames, and
none of the pause's. With pauses of seconds, one stream hears all the utterances of a scene. An hour before each would
take days, so there the utterances that share a noise each go on from a copy of one stream that has waited so long.
"""

from __future__ import annotations

import argparse
import copy
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import normalize
from normalize.frontend.mel import Fbank
from normalize.support.arrays import Array
from scenes import PAUSE_SECONDS, RATE, Scenes, Turn
from trained import TrainedSystem

_FRAMES_IN_A_SECOND = 100
_EARLY_SECONDS = 3
_SHORT_PAUSES = {"1 s": 1, "10 s": PAUSE_SECONDS}
_LONG_PAUSES = {"5 min": 300, "1 h": 3600}
_OWN_PAUSE_FRAMES = 200  # A long pause ends with so much of the utterance's own, so that no sound is cut at its start.


class Frames(NamedTuple):
    """A `Turn` as filter banks."""

    key: str
    noise: str
    pause: Array
    speech: Array


def frames_of(turn: Turn) -> Frames:
    logs = Fbank().compute(np.concatenate([turn.pause, turn.speech]), RATE)
    pause, speech = np.split(logs, [PAUSE_SECONDS * _FRAMES_IN_A_SECOND])
    return Frames(turn.key, turn.noise, pause, speech)


def started_early(chain: normalize.Chain, turns: Sequence[Frames]) -> dict[str, Array]:
    """The output for each utterance, from a fresh stream that starts in the pause. No endpointer has helped it."""
    lead = _EARLY_SECONDS * _FRAMES_IN_A_SECOND
    outputs = chain.apply_all({turn.key: np.concatenate([turn.pause[-lead:], turn.speech]) for turn in turns})
    return {key: output[lead:] for key, output in outputs.items()}


def in_one_stream(chain: normalize.Chain, turns: Sequence[Frames], seconds: int) -> dict[str, Array]:
    """The output for each utterance, from a stream that hears them all, with so long a pause before each."""
    pause_frames = seconds * _FRAMES_IN_A_SECOND
    stream = chain.stream(check=False)
    pieces = []
    for turn in turns:
        pieces.append(stream.push(turn.pause[-pause_frames:]))
        pieces.append(stream.push(turn.speech))
    pieces.append(stream.flush())

    ends = np.cumsum([pause_frames + len(turn.speech) for turn in turns])
    outputs = np.split(np.concatenate(pieces), ends[:-1])
    return {turn.key: output[pause_frames:] for turn, output in zip(turns, outputs, strict=True)}


def _going_on(stream: normalize.Stream, turn: Frames) -> Array:
    """The output for the utterance, from a copy of the stream."""
    twin = copy.deepcopy(stream)
    pieces = [twin.push(turn.pause[-_OWN_PAUSE_FRAMES:]), twin.push(turn.speech), twin.flush()]
    return np.concatenate(pieces)[-len(turn.speech) :]


def after_long_pauses(chain: normalize.Chain, turns: Sequence[Frames]) -> list[dict[str, Array]]:
    """For each of the long pauses, the output for each utterance."""
    outputs: list[dict[str, Array]] = [{} for _ in _LONG_PAUSES]
    for noise in sorted({turn.noise for turn in turns}):
        own = [turn for turn in turns if turn.noise == noise]
        stream = chain.stream(check=False)
        stream.push(own[-1].speech)
        waited = 0
        for output, seconds in zip(outputs, _LONG_PAUSES.values(), strict=True):
            while waited < seconds:
                stream.push(own[waited // PAUSE_SECONDS % len(own)].pause)
                waited += PAUSE_SECONDS
            for turn in own:
                output[turn.key] = _going_on(stream, turn)
    return outputs


def word_errors(system: TrainedSystem, turns: Sequence[Frames]) -> list[float]:
    """With a fresh stream for each utterance, with one that starts early, and then after each pause."""
    chain = system.chain
    outputs = [chain.apply_all({turn.key: turn.speech for turn in turns})]
    outputs.append(started_early(chain, turns))
    outputs += [in_one_stream(chain, turns, seconds) for seconds in _SHORT_PAUSES.values()]
    outputs += after_long_pauses(chain, turns)
    return [system.word_error(output) for output in outputs]


def _print_row(cells: Iterable[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--music", type=Path, action="append", required=True, help="a recording of music")
    parser.add_argument("exp", type=Path)
    parser.add_argument("chains", nargs="+")
    options = parser.parse_args()
    systems = {name: TrainedSystem(options.exp, name) for name in options.chains}

    _print_row(["scene", "chain", "fresh", "early", *_SHORT_PAUSES, *_LONG_PAUSES])
    for scene, turns in Scenes(options.exp, options.music):
        frames = [frames_of(turn) for turn in turns]
        for name, system in systems.items():
            _print_row([scene, name, *(f"{error:.1f}" for error in word_errors(system, frames))])


if __name__ == "__main__":
    main()
