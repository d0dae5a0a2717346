"""Making Python's import follow the table of aliases. Nothing is imported before it is asked for."""

from __future__ import annotations

import functools
import importlib
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

from normalize.released.aliases import MOVED, RENAMED

_PREFIX = "normalize."


def _module(path: str) -> ModuleType:
    return importlib.import_module(_PREFIX + path)


def _old_attribute(module: ModuleType, old_paths: list[str], name: str) -> Any:
    """A name that the module no longer has. `old_paths` are those of the table by which it has been imported."""
    homes = [home for old in old_paths for home in MOVED[old]]
    for old in old_paths:
        if renamed := RENAMED.get(f"{old}.{name}"):
            home, _, new_name = renamed.rpartition(".")
            return getattr(_module(home), new_name)
    if name == "__all__" and hasattr(module, "__path__") and homes:
        return [key for home in homes for key in vars(_module(home)) if not key.startswith("_")]
    is_submodule = importlib.machinery.PathFinder.find_spec(name, vars(module).get("__path__", [])) is not None
    if not name.startswith("__") and not is_submodule:
        for names in map(vars, map(_module, homes)):
            if name in names:
                return names[name]
        if (below := f"{old_paths[0]}.{name}") in MOVED:  # Using a chain once made normalize.methods.cmvn appear.
            return _module(below)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


class _OldPaths:
    """Python's finder and loader for the modules of the table. `real` loads one whose path still exists."""

    def __init__(self, real: Any = None) -> None:
        self._real = real

    def find_spec(self, name: str, path: Any, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        if not name.startswith(_PREFIX) or old not in MOVED:
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:  # A folder that holds only old bytecode has no loader.
            spec = importlib.machinery.ModuleSpec(name, None, is_package=not MOVED[old])
        spec.loader = _OldPaths(spec.loader)  # type: ignore[assignment]
        return spec

    def create_module(self, spec: Any) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name, old = module.__name__, module.__name__.removeprefix(_PREFIX)
        if self._real:
            module.__loader__ = self._real
            self._real.exec_module(module)
        elif MOVED[old]:
            module = sys.modules[name] = _module(MOVED[old][0])
        old_paths = vars(module).setdefault("_old_paths", [])
        old_paths.append(old)
        vars(module)["__getattr__"] = functools.partial(_old_attribute, module, old_paths)


def keep_released_names() -> None:
    sys.meta_path.insert(0, _OldPaths())
