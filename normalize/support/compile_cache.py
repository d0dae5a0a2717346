"""numba's cache of compiled kernels: having one on a read-only install, and loading from it quickly."""

import functools
import glob
import os
import stat
import sys
import zlib
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Any, cast

from normalize.support import console
from normalize.support.atomic import locked
from normalize.support.errors import ERRORS
from normalize.support.signals import raise_if_signalled

_TRIED_NUMBA = ((0, 60), (0, 68))


def _can_write(path: str) -> bool:
    """Whether the folder is writable, or could be created."""
    path = os.path.abspath(path)
    while not os.path.lexists(path):
        path = os.path.dirname(path)
    return os.path.isdir(path) and os.access(path, os.W_OK | os.X_OK)


def _private_folder() -> str:
    import tempfile

    path = os.path.join(tempfile.gettempdir(), f"kaldi-normalize-cache-{os.getuid()}")
    os.makedirs(path, mode=0o700, exist_ok=True)
    status = os.lstat(path)
    # The cache holds machine code, so a folder that someone else could have filled is never used.
    if status.st_uid == os.getuid() and stat.S_ISDIR(status.st_mode) and not status.st_mode & 0o077:
        return path
    return tempfile.mkdtemp(prefix="kaldi-normalize-cache-")


def ensure_compile_cache() -> None:
    """Do nothing if one of numba's own places is writable; otherwise point it at a private temporary folder."""
    places = [
        os.environ.get("NUMBA_CACHE_DIR"),
        os.path.join(os.path.dirname(os.path.dirname(__file__)), "methods", "__pycache__"),
        os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba"),
    ]
    if any(place and _can_write(place) for place in places):
        return
    with suppress(OSError):  # With nowhere to write at all, each run compiles.
        os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


@functools.cache
def _target() -> str:
    """The processor that numba makes code for, and numba's release."""
    import numba
    from llvmlite import binding

    features = ""
    with suppress(RuntimeError):
        features = binding.get_host_cpu_features().flatten()
    chosen = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    return repr([binding.get_process_triple(), binding.get_host_cpu_name(), features, chosen, numba.__version__])


def entry_name(kernel: str, argument_types: str, sources: Iterable[str]) -> str:
    """A cache entry that only ever holds one piece of code.

    numba numbers the versions within an entry, and pairs a number with the wrong code when two processes add different
    ones at the same moment. It also does not notice an edit to the file of a helper.
    """
    dates = [os.stat(path).st_mtime_ns for path in sorted(set(sources)) if os.path.exists(path)]
    return f"{kernel}_{zlib.crc32(repr([argument_types, dates]).encode()):08x}_{zlib.crc32(_target().encode()):08x}"


@functools.cache
def _announce_compiling() -> None:
    if sys.stderr and sys.stderr.isatty():
        console.say("compiling what this needs for this processor; that takes some seconds, and happens once")


def _is_cached(dispatcher: Any) -> bool:
    folder = dispatcher.stats.cache_path
    return bool(folder and glob.glob(f"{glob.escape(folder)}/*{dispatcher.py_func.__qualname__}*.nbi"))


def load_or_compile(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Of the jobs that meet a cold cache together, one compiles, and the others wait and load what it made."""
    with ExitStack() as held:
        if not _is_cached(dispatcher):
            _announce_compiling()
            if dispatcher.stats.cache_path:
                with suppress(*ERRORS):
                    entry = os.path.join(dispatcher.stats.cache_path, dispatcher.py_func.__qualname__)
                    held.enter_context(locked(entry, wait=True))
        try:
            dispatcher.compile(signature)
        except OSError:
            # The code is compiled by now, unless it was reading that failed. Only keeping it did not work.
            if not dispatcher.signatures:
                raise
        finally:
            raise_if_signalled()


@functools.cache
def skip_compiler_setup() -> None:
    """Load our cached kernels without first setting up numba's compiler, which is half of a short run.

    numba imports all that it could ever compile before it looks in its cache, but finished machine code needs only
    the runtime. This reaches into numba, so it is done only from the oldest to the newest release tried.
    """
    import numba

    if not _TRIED_NUMBA[0] <= numba.version_info.short <= _TRIED_NUMBA[1]:
        return
    from numba.core.caching import Cache
    from numba.core.runtime import rtsys

    usual = Cache.load_overload

    def load_overload(cache: Any, signature: Any, context: Any) -> Any:
        if not cache._py_func.__module__.startswith("normalize."):
            return usual(cache, signature, context)
        rtsys.initialize(context)
        try:
            return cache._load_overload(signature, context)
        except Exception:  # Whatever is wrong with a cached file, compiling again replaces it.
            with suppress(OSError):
                cache.flush()
            return None

    cast(Any, Cache).load_overload = load_overload
