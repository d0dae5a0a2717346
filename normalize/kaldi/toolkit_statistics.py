"""Global CMVN statistics as Kaldi, WeNet, ESPnet and FunASR store them.

In memory they are always Kaldi's matrix: the sums and the count, over the sums of squares and a zero.
"""

from __future__ import annotations

import io
import json
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from normalize.kaldi.matrices.encoding import binary_header
from normalize.support.arrays import Array
from normalize.support.errors import KaldiError

LARGEST_FILE = 1 << 24
_VARIANCE_FLOOR = 1e-20
_JSON_KEYS = (("frame_num", "mean_stat", "var_stat"), ("total_frames", "mean_stats", "var_stats"))  # WeNet's; FunASR's.
_NPZ_KEYS = ("count", "sum", "sum_square")


def as_matrix(count: Any, sums: Any, squares: Any) -> Array:
    count, sums, squares = (np.asarray(values, float) for values in (count, sums, squares))
    if count.size != 1 or sums.ndim != 1 or sums.shape != squares.shape:
        raise KaldiError(
            f"expected one count and two vectors of one length, not {count.shape}, {sums.shape} and {squares.shape}"
        )
    return np.stack([np.append(sums, count), np.append(squares, 0)])


def _read_json(data: bytes) -> Array:
    record = json.loads(data)
    for keys in _JSON_KEYS:
        if all(key in record for key in keys):
            return as_matrix(*(record[key] for key in keys))
    raise KaldiError(f"WeNet's global_cmvn has the keys {', '.join(_JSON_KEYS[0])}; a model goes with --model")


def _read_numpy(data: bytes) -> Array:
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):  # ESPnet also takes Kaldi's matrix as a .npy file.
        if loaded.ndim != 2:
            raise KaldiError(f"expected Kaldi's matrix of 2 x (D+1), not an array of {loaded.shape}")
        return loaded.astype(float)
    if not set(_NPZ_KEYS) <= set(loaded) or any(entry.file_size > LARGEST_FILE for entry in loaded.zip.infolist()):
        raise KaldiError(f"ESPnet's feats_stats.npz has the small arrays {', '.join(_NPZ_KEYS)}")
    return as_matrix(*(loaded[key] for key in _NPZ_KEYS))


def _read_am_mvn(data: bytes) -> Array:
    """It holds the negated mean and the inverse deviation, and no count."""
    text = re.sub(r"np\.float\d+\(([^)]*)\)", r"\1", data.decode())  # As FunASR writes it under NumPy 2.
    vectors = dict(re.findall(r"<(Splice|AddShift|Rescale)>[^\[]*\[([^\]]*)\]", text))
    if not {"AddShift", "Rescale"} <= vectors.keys() or vectors.get("Splice", "0").split() != ["0"]:
        raise KaldiError("FunASR's am.mvn has an <AddShift> and a <Rescale>, and splices no frames")
    shift, scale = (np.array(vectors[name].split(), float) for name in ("AddShift", "Rescale"))
    if shift.shape != scale.shape or not (scale > 0).all():
        raise KaldiError("<Rescale> must hold one positive number for each of <AddShift>")
    with np.errstate(all="ignore"):
        return as_matrix(1, -shift, shift**2 + scale**-2)


def reader_for(head: bytes) -> Callable[[bytes], Array] | None:
    """By a file's first bytes. None is for Kaldi's own."""
    if head.startswith((b"PK\3\4", b"\x93NUMPY")):
        return _read_numpy
    return {b"{": _read_json, b"<": _read_am_mvn}.get(head.lstrip()[:1])


def read_with(reader: Callable[[bytes], Array], data: bytes, name: str) -> Array:
    try:
        if len(data) > LARGEST_FILE:
            raise KaldiError(f"it is larger than the limit of {LARGEST_FILE} bytes")
        return reader(data)
    except (
        ValueError,
        TypeError,
        OverflowError,
        RecursionError,
        EOFError,
        OSError,
        RuntimeError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise KaldiError(f"{name} does not hold CMVN statistics: {error}") from None


def _row(values: Array) -> str:
    return " ".join(map(repr, values.tolist()))


def _kaldi_text(matrix: Array) -> bytes:
    return f" [\n  {_row(matrix[0])}\n  {_row(matrix[1, :-1])} 0 ]\n".encode()


def _kaldi(matrix: Array) -> bytes:
    return binary_header(len(matrix), matrix.shape[1], double=True) + matrix.astype("<f8").tobytes()


def _wenet(matrix: Array) -> bytes:
    values = int(matrix[0, -1]), matrix[0, :-1].tolist(), matrix[1, :-1].tolist()
    return json.dumps(dict(zip(_JSON_KEYS[0], values, strict=True))).encode() + b"\n"


def _espnet(matrix: Array) -> bytes:
    content = io.BytesIO()
    np.savez(content, count=int(matrix[0, -1]), sum=matrix[0, :-1], sum_square=matrix[1, :-1])
    return content.getvalue()


def _funasr(matrix: Array) -> bytes:
    """FunASR's reader goes by lines and counts words, so the layout is fixed."""
    means, mean_squares = matrix[:, :-1] / matrix[0, -1]
    scales, size = np.maximum(mean_squares - means**2, _VARIANCE_FLOOR) ** -0.5, f"{len(means)} {len(means)}"
    lines = ["<Nnet>", f"<Splice> {size}", "[ 0 ]", f"<AddShift> {size}", f"<LearnRateCoef> 0 [ {_row(-means)} ]"]
    lines += [f"<Rescale> {size}", f"<LearnRateCoef> 0 [ {_row(scales)} ]", "</Nnet>", ""]
    return "\n".join(lines).encode()


WRITERS = {"kaldi": _kaldi, "kaldi-text": _kaldi_text, "wenet": _wenet, "espnet": _espnet, "funasr": _funasr}
