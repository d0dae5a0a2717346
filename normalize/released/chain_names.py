"""The names and paths that chains had in earlier releases."""

import os

RENAMED_CHAINS = {"recommended": "no_fit"}
_OUR_FOLDERS = ("norm", "presets", "search")


def current_place(path: str) -> str:
    """Where a file of conf/ is now. Some were renamed, and release 0.1 had those of norm/papers/ in norm/ itself."""
    folder, name = os.path.split(path)
    if os.path.lexists(path) or os.path.basename(os.path.abspath(folder)) not in _OUR_FOLDERS:
        return path
    stem, suffix = os.path.splitext(name)
    places = os.path.join(folder, "papers", name), os.path.join(folder, RENAMED_CHAINS.get(stem, stem) + suffix)
    return next(filter(os.path.isfile, places), path)
