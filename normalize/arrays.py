"""Checking the arrays that Python callers hand in and get back."""

from __future__ import annotations

from typing import Any

import numpy as np

from normalize.errors import NormalizeError
from normalize.methods.batch import Array


def _require_finite(frames: Array, name: str) -> None:
    finite = np.isfinite(frames)
    if not finite.all():
        frame, column = np.argwhere(~finite)[0]
        raise NormalizeError(f"{name} has {frames[frame, column]} at frame {frame}, column {column}")


def as_frames(values: Any, name: str) -> Array:
    """Frames by columns. float32 stays, and all else becomes float64 so that no precision is lost on the way."""
    try:
        frames = np.asarray(values)
    except ValueError:
        raise NormalizeError(f"{name} has rows of different lengths") from None
    if frames.dtype.kind not in "iuf":
        raise NormalizeError(f"{name} must hold real numbers, not {frames.dtype}")
    if frames.ndim != 2 or (len(frames) and not frames.shape[1]):
        raise NormalizeError(f"{name} must be frames x columns, not of shape {frames.shape}; one column is x[:, None]")
    _require_finite(frames, name)
    return frames.astype(np.float32 if frames.dtype == np.float32 else np.float64, copy=False)


def as_output(frames: Array) -> Array:
    with np.errstate(over="ignore"):
        output = frames.astype(np.float32, copy=False)
    _require_finite(output, "the input is too large for this chain: the output")
    return output
