"""Kaldi's sliding windows."""

from typing import Any

from normalize.methods.streaming import Reach
from normalize.support.compiling.jit import helper
from normalize.support.options import option

MAX_WINDOW = 1_000_000


@helper
def centred_window(frame: int, length: int, window: int) -> tuple[int, int]:
    """`window` frames around `frame`, shifted inward at the edges and clipped to the utterance."""
    start = max(0, min(frame - window // 2, length - window))
    return start, min(start + window, length)


@helper
def causal_window(frame: int, length: int, window: int, min_window: int) -> tuple[int, int]:
    """The frame and `window` before it, but reaching at least `min_window` frames into the utterance."""
    end = max(frame + 1, min_window)
    overshoot = max(0, end - length)
    return max(0, frame - window - overshoot), end - overshoot


def centred_reach(window: int) -> Reach:
    # The first and last frames have a whole window on one side.
    return Reach(behind=window, ahead=window - 1 - window // 2, warm_up=window)


def window_option() -> Any:
    return option(None, "frames in a sliding window; unset, the whole utterance", kind=int, low=1, high=MAX_WINDOW)
