"""The model file: a whole chain with what it learned, as JSON."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from normalize.errors import ERRORS, NormalizeError
from normalize.kaldi.limits import MAX_DIM
from normalize.kaldi.text import read_text
from normalize.methods.base import Method
from normalize.methods.batch import Array
from normalize.methods.cmvn import Cmn
from normalize.methods.registry import create
from normalize.spec import FEATURE_KINDS, MAX_METHODS, Definition

FORMAT = "kaldi-normalize model"
FORMAT_VERSION = 1
MAX_MODEL_BYTES = 1 << 27
Document = dict[str, Any]


def to_document(definition: Definition, dim: int | None) -> Document:
    """Every option is written, so that a later change of a default cannot change a stored model."""
    steps = []
    for method in definition.methods:
        step: Document = {"method": method.name, "options": method.options(), "learned": _lists(method.learned)}
        if isinstance(method, Cmn) and method.stats and method.speaker_pools:
            step["speakers"] = _lists(method.speaker_pools)
        if isinstance(method, Cmn) and method.statistics_dim:
            step["statistics_dim"] = method.statistics_dim
        steps.append(step)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "dim": dim,
        "features": definition.features,
        "chain": steps,
    }


def _lists(arrays: dict[str, Array]) -> Document:
    return {name: array.tolist() for name, array in arrays.items()}


def to_text(document: Document) -> str:
    """One line for each method."""
    head = "".join(f" {json.dumps(key)}: {json.dumps(value)},\n" for key, value in document.items() if key != "chain")
    steps = ",\n".join(f"  {json.dumps(step, allow_nan=False)}" for step in document["chain"])
    if len(steps) > MAX_MODEL_BYTES - 1000:
        raise NormalizeError(f"the model would be larger than the limit of {MAX_MODEL_BYTES} bytes")
    return f'{{\n{head} "chain": [\n{steps}\n ]\n}}\n'


def read_document(path: str) -> Any:
    text = read_text(path, MAX_MODEL_BYTES)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise NormalizeError(
            f"{path} is not a model file, which is the JSON that `fit` writes ({reason}). YAML goes with --config"
        ) from None


def from_document(document: Any, name: str) -> tuple[Definition, int | None]:
    """The chain and its feature dimension. A method that has learned nothing yet is left unfitted."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise NormalizeError(f"{name} is not a model file written by `kaldi-normalize fit`")
    version, dim, steps = (document.get(key) for key in ("format_version", "dim", "chain"))
    if type(version) is int and version > FORMAT_VERSION:
        raise NormalizeError(
            f"{name} has format version {version}, newer than this release reads ({FORMAT_VERSION}); "
            "upgrade kaldi-normalize, or fit the model again"
        )
    try:
        _require(type(version) is int and version > 0, "format_version must be a positive whole number")
        _require(dim is None or (type(dim) is int and 0 < dim <= MAX_DIM), f"dim must be from 1 to {MAX_DIM}")
        _require(document.get("features") in (None, *FEATURE_KINDS), f"features must be one of {FEATURE_KINDS}")
        if not isinstance(steps, list) or not 0 < len(steps) <= MAX_METHODS:
            raise NormalizeError(f"chain must list 1 to {MAX_METHODS} methods")
        methods, width = [], dim
        for step in steps:
            methods.append(_read_method(step, width))
            width = width and methods[-1].output_dim(width)
            _require((width or 0) <= MAX_DIM, f"the chain makes more than {MAX_DIM} columns")
    except ERRORS as error:
        raise NormalizeError(f"{name} is damaged: {error}. Fit the model again") from None
    return Definition(methods, document.get("features")), dim


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise NormalizeError(message)


def _read_method(step: Any, dim: int | None) -> Method:
    _require(
        isinstance(step, dict) and isinstance(step.get("method"), str) and isinstance(step.get("options"), dict),
        "each step needs a method and its options",
    )
    method = create(step["method"], step["options"])
    method.learned = _arrays(step.get("learned"), f"{method.name}: learned")
    stored = list(method.learned.values())
    if isinstance(method, Cmn) and method.stats:
        method.speaker_pools = _arrays(step.get("speakers", {}), f"{method.name}: speakers")
        method.statistics_dim = step.get("statistics_dim")
        _require(type(method.statistics_dim) in (int, type(None)), "statistics_dim must be a whole number")
        stored += method.speaker_pools.values()
        _require(bool(stored) and method.scope != "utterance", f"{method.name}: its statistics are missing")
    if not stored:
        return method
    # Statistics from Kaldi need no fitting, so such a model may not know its dimension.
    _require(dim is not None or not method.learns, "dim is missing")
    chosen = len(method.chosen(dim)) if dim else stored[0].shape[-1]
    shapes = method.learned_shapes(chosen)
    found = {key: array.shape for key, array in method.learned.items()}
    _require(found == shapes, f"{method.name}: expected arrays of {shapes}, found {found}")
    _require(all(pool.shape == (3, chosen) for pool in stored[len(found) :]), "a speaker's statistics are misshapen")
    method.check_learned()
    return method


def _arrays(mapping: Any, what: str) -> dict[str, Array]:
    _require(isinstance(mapping, dict), f"{what} must map names to arrays")
    arrays = {}
    for key, values in mapping.items():
        try:
            array = np.array(values)
        except ValueError:
            array = np.array(None)
        numeric = array.dtype.kind in "if" and array.ndim > 0 and bool(np.isfinite(array).all())
        _require(numeric, f"{what}: {key[:80]} is not an array of finite numbers")
        arrays[key] = array.astype(float)
    return arrays
