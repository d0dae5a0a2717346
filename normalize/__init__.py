"""Noise-robust normalization of speech features.

>>> import normalize
>>> normalize.build("cmn")([[1.0], [3.0]]).tolist()
[[-1.0], [1.0]]
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from normalize.compile_cache import ensure_compile_cache
from normalize.version import VERSION

if TYPE_CHECKING:
    from normalize.chain import Chain, build, from_yaml, load
    from normalize.errors import ERRORS
    from normalize.kaldi.tables import read_matrices, write_matrices

__all__ = ["ERRORS", "Chain", "build", "from_yaml", "load", "read_matrices", "write_matrices"]
__version__ = VERSION

# Resolved on first use, so that --help and the job launchers never import numpy.
_HOMES = {"ERRORS": "errors", "read_matrices": "kaldi.tables", "write_matrices": "kaldi.tables"}

ensure_compile_cache()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'normalize' has no attribute {name!r}")
    return getattr(importlib.import_module(f"normalize.{_HOMES.get(name, 'chain')}"), name)
