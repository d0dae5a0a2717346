"""Importing what only an extra installs."""

import importlib
from typing import Any

from normalize.support.errors import NormalizeError


class MissingExtra(NormalizeError):
    """It is no fault of one entry, so the option p does not skip it."""


def require(module: str, extra: str = "recipe") -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f'this needs {module}, from the {extra} extra: run pip install ".[{extra}]" in a clone ({error})'
        ) from None
