"""Pieces of work that are done once: each leaves a result file with the fingerprint of all that went into it."""

from __future__ import annotations

import json
import os
import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from normalize.support.atomic import locked, write_file
from normalize.support.freshness import Json, current_record, file_stamps, fingerprint, read_json, seal

# A runner takes a task's arguments, the stem of its result file and its threads. It returns the result, in which
# "files" lists what else it wrote, and "provisional" may say that the next run should try again.
Runner = Callable[[Json, str, int], Json]


@dataclass(frozen=True)
class Task:
    """`runner` is where a job finds the function that does the work, as `module:name`."""

    kind: str
    arguments: Json
    stem: str
    fingerprint: str
    runner: str = ""

    @classmethod
    def at(cls, stem: str, kind: str, arguments: Json, inputs: Iterable[str] = ()) -> Task:
        return cls(kind, arguments, os.path.abspath(stem), fingerprint(kind, arguments, file_stamps(inputs)))

    @classmethod
    def within(cls, folder: str, kind: str, arguments: Json, inputs: Iterable[str] = ()) -> Task:
        """Named after its fingerprint, so that a stray job of an earlier run cannot touch its files."""
        name = fingerprint(kind, arguments, file_stamps(inputs))
        return cls(kind, arguments, os.path.join(os.path.abspath(folder), name), name)

    def run_by(self, runner: Runner) -> Task:
        return replace(self, runner=f"{runner.__module__}:{runner.__name__}")

    @property
    def record(self) -> str:
        return f"{self.stem}.json"

    def result(self) -> Json | None:
        """The result, if it is of this very task and its files are as it left them."""
        return current_record(self.record, self.fingerprint)

    def forget(self) -> None:
        if "fingerprint" in (read_json(self.record) or {}):
            os.unlink(self.record)

    def run(self, threads: int, runner: Runner | None = None) -> None:
        with locked(self.stem, wait=True):
            if self.result() is not None:
                return
            runner = runner or pkgutil.resolve_name(self.runner)
            result: Json = {"files": []} | runner(self.arguments, self.stem, threads)
            sealed = seal(
                self.fingerprint, result["files"], os.path.dirname(self.stem), result.get("provisional", False)
            )
            write_file(self.record, json.dumps(result | sealed))
