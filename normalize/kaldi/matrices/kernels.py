"""The compiled loops that turn stored matrices into float32 frames, rounding exactly as Kaldi does, and check them."""

import numpy as np

from normalize.kaldi.matrices.matrix import BY_COLUMN, DOUBLE, FLOAT, TWO_BYTE
from normalize.support.arrays import Array
from normalize.support.compiling.jit import helper, kernel

Float = np.floating
_CODE_TO_FRACTION = np.float32(1 / 65535)


@helper
def _fill_levels(levels: Array, low: Float, high: Float, steps: int) -> None:
    for code in range(len(levels)):
        levels[code] = low + np.float32(high - low) * np.float32(np.int32(code)) * (1 / steps)


@helper
def _expand_by_column(data: Array, minimum: Float, span: Float, out: Array) -> None:
    """Each column has its 0th, 25th, 75th and 100th percentile, and a byte per value that lies between them."""
    rows, columns = out.shape
    percentiles = data[: 8 * columns].view(np.uint16)
    unit = span * _CODE_TO_FRACTION
    levels = np.empty(256, np.float32)
    for d in range(columns):
        lowest = minimum + unit * np.float32(percentiles[4 * d])
        lower = minimum + unit * np.float32(percentiles[4 * d + 1])
        upper = minimum + unit * np.float32(percentiles[4 * d + 2])
        highest = minimum + unit * np.float32(percentiles[4 * d + 3])
        # From the top down, because a code on a boundary belongs to the range below it.
        _fill_levels(levels[192:], upper, highest, 63)
        _fill_levels(levels[64:193], lower, upper, 128)
        _fill_levels(levels[:65], lowest, lower, 64)
        codes = data[8 * columns + d * rows :]
        for t in range(rows):
            out[t, d] = levels[codes[t]]


@helper
def _expand_evenly(codes: Array, minimum: Float, step: Float, values: Array) -> None:
    for i in range(len(values)):
        values[i] = minimum + np.float32(codes[i]) * step


@helper
def _copy(source: Array, values: Array) -> None:
    for i in range(len(values)):
        values[i] = source[i]


@kernel
def expand(block: Array, kinds: Array, starts: Array, bounds: Array, frames: Array) -> None:
    """Matrix u starts at `block[starts[u]]`, and fills `frames[bounds[u]:bounds[u + 1]]`."""
    for u in range(len(kinds)):
        data, out = block[starts[u] :], frames[bounds[u] : bounds[u + 1]]
        values = out.reshape(-1)
        if kinds[u] == FLOAT:
            _copy(data[: 4 * len(values)].view(np.float32), values)
        elif kinds[u] == DOUBLE:
            _copy(data[: 8 * len(values)].view(np.float64), values)
        else:
            minimum, span = data[:8].view(np.float32)
            if kinds[u] == BY_COLUMN:
                _expand_by_column(data[16:], minimum, span, out)
            elif kinds[u] == TWO_BYTE:
                codes = data[16 : 16 + 2 * len(values)].view(np.uint16)
                _expand_evenly(codes, minimum, np.float32(span * (1 / 65535)), values)
            else:
                _expand_evenly(data[16:], minimum, np.float32(span * (1 / 255)), values)


@kernel
def all_finite(values: Array) -> bool:
    """Faster than np.isfinite, which writes its answers down."""
    faults = False
    for i in range(len(values)):
        faults |= values[i] - values[i] != 0
    return not faults
