"""The two functions of the kernels' cache that have changed. The old path gives these, and today's others."""

import os
from collections.abc import Iterable

from normalize.support.compiling import compile_cache


def entry_name(kernel: str, argument_types: str, sources: Iterable[str]) -> str:
    """A name that changes with the dates of the source files. Today's changes with the code in memory."""
    dates = [(path, os.stat(path).st_mtime_ns) for path in sorted(set(sources)) if os.path.exists(path)]
    return compile_cache.entry_name(kernel, argument_types, dates)


def skip_compiler_setup() -> None:
    """Cached kernels now always load without the compiler."""
