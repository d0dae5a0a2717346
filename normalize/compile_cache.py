"""Gives numba somewhere to keep compiled kernels when both the install and the home folder are read-only."""

import os
import stat
import sys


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
        os.path.join(os.path.dirname(__file__), "methods", "__pycache__"),
        os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba"),
    ]
    if any(place and _can_write(place) for place in places):
        return
    os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
