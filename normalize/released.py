"""The module paths and names of release 0.1, which go on giving the same objects from wherever those are now."""

from __future__ import annotations

import functools
import importlib
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

# Each old module with the modules that have its names now. If its path is gone, importing it gives the first of those.
MOVED = {
    "arrays": ["support.arrays"],
    "chain": ["chain.core", "chain.loading"],
    "chain.stream": [],
    "check": ["pipeline.check"],
    "cli.arguments": ["cli.parser"],
    "compile_cache": ["support.compile_cache"],
    "console": ["support.console"],
    "counts": ["support.counts"],
    "errors": ["support.errors"],
    "evaluation.results": [],
    "evaluation.table": ["evaluation.text_table"],
    "extras": ["support.extras"],
    "frontend.audio": ["frontend.decoding"],
    "frontend.extraction": ["pipeline.extraction"],
    "jobs": [],
    "jobs.convention": ["launchers.convention"],
    "jobs.destination": ["pipeline.destination", "support.ownership"],
    "jobs.directories": ["pipeline.directories", "pipeline.settings"],
    "jobs.local": ["launchers.local"],
    "jobs.shards": ["pipeline.shards"],
    "jobs.slurm": ["launchers.slurm"],
    "jobs.tasks": ["launchers.tasks", "launchers.launcher", "support.freshness", "kaldi.access"],
    "kaldi.atomic": ["support.atomic", "support.signals"],
    "kaldi.data_dir": [],
    "kaldi.errors": ["kaldi.notices", "support.errors"],
    "kaldi.reader": ["kaldi.located", "kaldi.tables", "kaldi.statistics"],
    "kaldi.shell": ["support.shell"],
    "kaldi.text": ["support.text_file"],
    "kaldi.writer": ["kaldi.tables"],
    "listing": ["chain.listing"],
    "methods.errors": ["support.spelling", "support.errors"],
    "methods.jit": ["support.jit"],
    "methods.options": ["support.options", "methods.windows"],
    "methods.statistics": ["methods.histogram"],
    "model_file": ["chain.model_file"],
    "parallel": ["support.threads"],
    "pipeline": ["pipeline.tables"],
    "recipe.builtin_backend": [],
    "spec": ["chain.spec", "chain.presets"],
    "stream": ["chain.stream"],
    "tally": ["pipeline.tally"],
    "yaml_file": ["support.yaml_file"],
}
RENAMED = {
    "chain.Path": "chain.core.FilePath",
    "chain.review_doubts": "chain.core.review_input_warnings",
    "chain.stream._Step": "chain.live_steps.Step",
    "stream._Step": "chain.live_steps.Step",
    "evaluation.results.System": "evaluation.results.SystemKey",
    "evaluation.table.Table": "evaluation.text_table.TextTable",
    "kaldi.atomic.beside": "support.atomic.hidden_sibling",
    "kaldi.data_dir.some": "support.spelling.first_few",
    "jobs.shards.features_shard": "pipeline.shards.normalize_shard",
    "pipeline.read_utt2spk": "kaldi.text.read_token_table",
    "recipe.builtin_backend.read_text": "recipe.builtin_backend.read_transcripts",
}
_PREFIX = "normalize."


def _names_in(home: str) -> dict[str, Any]:
    return vars(importlib.import_module(_PREFIX + home))


def _old_attribute(module: ModuleType, old: str, name: str) -> Any:
    if renamed := RENAMED.get(f"{old}.{name}"):
        home, _, new_name = renamed.rpartition(".")
        return _names_in(home)[new_name]
    if name == "__all__" and hasattr(module, "__path__") and MOVED[old]:
        return [key for home in MOVED[old] for key in _names_in(home) if not key.startswith("_")]
    is_submodule = importlib.machinery.PathFinder.find_spec(name, vars(module).get("__path__", [])) is not None
    if not name.startswith("__") and not is_submodule:
        for names in map(_names_in, MOVED[old]):
            if name in names:
                return names[name]
    raise AttributeError(f"module {_PREFIX + old!r} has no attribute {name!r}")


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
            module = sys.modules[name] = importlib.import_module(_PREFIX + MOVED[old][0])
        vars(module)["__getattr__"] = functools.partial(_old_attribute, module, old)


def keep_released_names() -> None:
    sys.meta_path.insert(0, _OldPaths())
