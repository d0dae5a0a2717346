"""Importing what only the `recipe` extra installs."""

import importlib
from typing import Any

from normalize.errors import NormalizeError


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise NormalizeError(
            f'this needs {module}, from the recipe extra: run pip install ".[recipe]" in a clone ({error})'
        ) from None
