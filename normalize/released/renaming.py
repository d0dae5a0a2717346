"""Keeping the names of earlier releases alive, on a class or function that now has better ones."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

Named = TypeVar("Named")


def _taking_old_keywords(function: Callable[..., Any], new_names: dict[str, str]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **{new_names.get(name, name): value for name, value in keywords.items()})

    return call


def _alias(name: str) -> property:
    return property(operator.attrgetter(name), lambda instance, value: setattr(instance, name, value))


def formerly(**new_names: str) -> Callable[[Named], Named]:
    """`old="new"`, for a function's keywords, or for a class's attributes and its constructor's keywords."""

    def decorate(target: Any) -> Any:
        if not isinstance(target, type):
            return _taking_old_keywords(target, new_names)
        aliases = {old: _alias(new) for old, new in new_names.items()}
        for name, value in {**aliases, "__init__": _taking_old_keywords(vars(target)["__init__"], new_names)}.items():
            setattr(target, name, value)
        return target

    return decorate
