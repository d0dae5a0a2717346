"""The named chains: the files of conf/norm/, and in its papers/ the points of the papers' tables and sweeps."""

from __future__ import annotations

import os
from pathlib import Path

PRESETS = os.path.join(os.path.dirname(os.path.dirname(__file__)), "presets")
_PAPERS = "papers"


def chain_files(folder: str = PRESETS) -> dict[str, str]:
    """By name, in alphabetical order."""
    paths = [*Path(folder, _PAPERS).glob("*.yaml"), *Path(folder).glob("*.yaml")]
    return {path.stem: str(path) for path in sorted(paths, key=lambda path: path.stem)}


def preset_names() -> list[str]:
    return list(chain_files())


def is_from_papers(path: str) -> bool:
    return Path(path).parent.name == _PAPERS


def current_place(path: str) -> str:
    """Release 0.1 had all chains in conf/norm/ itself, and those paths still lead to them."""
    folder, name = os.path.split(path)
    moved = os.path.join(folder, _PAPERS, name)
    was_ours = os.path.basename(os.path.abspath(folder)) in ("norm", "presets") and os.path.isfile(moved)
    return moved if was_ours and not os.path.lexists(path) else path
