"""Decorators for the compiled loops. numba is imported, and a loop compiled or loaded, only when it first runs.

`vector` loops may reorder sums and fuse multiplications, which lets them use SIMD. No flag that assumes finite
numbers is ever set, so NaN and infinity stay visible.
"""

from __future__ import annotations

import functools
import os
import threading
import types
import zlib
from collections.abc import Callable
from typing import Any

_EXACT: frozenset[str] = frozenset()
_FUSED = frozenset({"contract"})
_VECTOR = frozenset({"contract", "reassoc"})
_helper_files: set[str] = set()
_lock = threading.RLock()


def _compile(function: Any, flags: frozenset[str], **options: Any) -> Any:
    import numba

    return numba.njit(nogil=True, error_model="numpy", fastmath=set(flags), **options)(function)


@functools.cache
def _helper_stamp() -> str:
    """numba notices edits to a kernel's own file only; this makes it notice edits to the helpers it calls."""
    return f"{zlib.crc32(repr([os.stat(path).st_mtime_ns for path in sorted(_helper_files)]).encode()):08x}"


class Helper:
    """A function that kernels call, inlined into them."""

    def __init__(self, function: Callable[..., Any], flags: frozenset[str]) -> None:
        self._function, self._flags = function, flags
        _helper_files.add(function.__code__.co_filename)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        return _compile(self._function, self._flags, forceinline=True)

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)


class Kernel:
    """A loop that Python calls. It releases the GIL and is cached on disk. Its first argument is an array."""

    def __init__(self, function: Callable[..., Any], flags: frozenset[str]) -> None:
        self.function, self._flags = function, flags
        self.dispatchers: dict[str, Any] = {}

    def _dispatcher(self, dtype: str) -> Any:
        # One cache entry per data type: numba's index can pair a signature with the wrong code when two
        # processes add different signatures of one function at the same moment.
        with _lock:
            if dtype not in self.dispatchers:
                twin = types.FunctionType(self.function.__code__, self.function.__globals__)
                twin.__qualname__ = f"{self.function.__name__}_{dtype}_{_helper_stamp()}"
                self.dispatchers[dtype] = _compile(twin, self._flags, cache=True)
            return self.dispatchers[dtype]

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(arguments[0].dtype.char)(*arguments)


def kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel whose arithmetic happens exactly as written."""
    return Kernel(function, _EXACT)


def vector_kernel(function: Callable[..., Any]) -> Kernel:
    return Kernel(function, _VECTOR)


def helper(function: Callable[..., Any]) -> Helper:
    """A helper whose arithmetic happens exactly as written, whichever kernel calls it."""
    return Helper(function, _EXACT)


def fused_helper(function: Callable[..., Any]) -> Helper:
    """A helper that may fuse a multiplication with an addition, but keeps their order."""
    return Helper(function, _FUSED)


def vector_helper(function: Callable[..., Any]) -> Helper:
    return Helper(function, _VECTOR)
