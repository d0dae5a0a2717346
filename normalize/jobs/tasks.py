"""Pieces of work that are done once: each leaves a result file with the fingerprint of all that went into it."""

from __future__ import annotations

import hashlib
import importlib
import json
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from normalize import console
from normalize.errors import NormalizeError
from normalize.jobs.convention import is_plain, literal, parse_launch
from normalize.jobs.local import run_local
from normalize.kaldi.access import files_named_in
from normalize.kaldi.atomic import locked, write_file, writing
from normalize.kaldi.shell import Command
from normalize.kaldi.specifier import split_offset, split_range
from normalize.version import VERSION

Json = dict[str, Any]
# A runner takes a task's arguments, the stem of its result file and its threads. It returns the result, in which
# "files" lists what else it wrote.
Runner = Callable[[Json, str, int], Json]
_RUNNERS = {
    "normalize": "jobs.shards:normalize_shard",
    "features": "jobs.shards:features_shard",
    "fit": "jobs.shards:fit_shard",
    "train": "recipe.builtin_backend:train_task",
    "decode": "recipe.builtin_backend:decode_task",
    "score": "recipe.scoring:score_task",
    "trial": "recipe.tuning:trial_task",
}


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps([VERSION, *parts]).encode()).hexdigest()[:32]


def file_stamps(paths: Iterable[str]) -> list[Any]:
    """What changes when one of these files does."""
    stamps: list[Any] = []
    for path in paths:
        try:
            status = os.stat(path)
            stamps.append([os.path.abspath(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns])
        except (OSError, ValueError):
            stamps.append([path])
    return stamps


def files_behind(locations: Iterable[str]) -> list[str]:
    """The files that the locations of an scp point at, or name in their commands."""
    names = dict.fromkeys(split_offset(split_range(location)[0])[0] for location in locations)
    return list(dict.fromkeys(file for name in names for file in (files_named_in(name) if name[-1] == "|" else [name])))


def read_json(path: str) -> Json | None:
    """One of our own records, or None if it is missing or damaged."""
    try:
        with open(path, "rb") as file:
            record = json.load(file)
    except (OSError, ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


@dataclass(frozen=True)
class Task:
    kind: str
    arguments: Json
    stem: str
    fingerprint: str

    @classmethod
    def at(cls, stem: str, kind: str, arguments: Json, inputs: Iterable[str] = ()) -> Task:
        return cls(kind, arguments, os.path.abspath(stem), fingerprint(kind, arguments, file_stamps(inputs)))

    @classmethod
    def within(cls, folder: str, kind: str, arguments: Json, inputs: Iterable[str] = ()) -> Task:
        """Named after its fingerprint, so that a stray job of an earlier run cannot touch its files."""
        mark = fingerprint(kind, arguments, file_stamps(inputs))
        return cls(kind, arguments, os.path.join(os.path.abspath(folder), mark), mark)

    def result(self) -> Json | None:
        """The result, if it is of this very task and its files are as it left them."""
        result = read_json(f"{self.stem}.json")
        if result is None or result.get("fingerprint") != self.fingerprint:
            return None
        return result if [stamp[:3] for stamp in file_stamps(result["files"])] == result["stamps"] else None

    def run(self, threads: int, runner: Runner | None = None) -> None:
        with locked(self.stem, wait=True):
            if self.result() is not None:
                return
            if runner is None:
                module, function = _RUNNERS[self.kind].split(":")
                runner = getattr(importlib.import_module(f"normalize.{module}"), function)
            result: Json = {"files": []} | runner(self.arguments, self.stem, threads)
            stamps = [stamp[:3] for stamp in file_stamps(result["files"])]
            write_file(f"{self.stem}.json", json.dumps({"fingerprint": self.fingerprint, "stamps": stamps} | result))


def run_job(plan: str, number: int, runner: Runner | None = None) -> None:
    """What job `number` of an array does."""
    job = read_json(f"{plan}.{number}.json")
    if job is None:
        raise NormalizeError(f"cannot read {plan}.{number}.json; the jobs need the disk that started them")
    with writing(job["directory"]):
        os.chdir(job["directory"])
    for task in job["tasks"]:
        Task(**task).run(job["threads"], runner)


def own_program() -> list[str]:
    # The script is preferred because `python -m` lets files in the user's folder shadow modules.
    script = os.path.join(os.path.dirname(sys.executable), console.PROGRAM)
    return [sys.executable, *([script] if os.path.isfile(script) else ["-m", "normalize"])]


@contextmanager
def _plain_name(folder: str) -> Iterator[str]:
    """A name for the folder that launchers cannot mangle. Kaldi's hand the log's path to the shell unquoted."""
    for name in (folder, os.path.join(".", os.path.relpath(folder))):
        if is_plain(name):
            yield name
            return
    link = f".{console.PROGRAM}-logs.{os.urandom(4).hex()}"
    with writing(f"a link to {folder} in the working directory"):
        os.symlink(folder, link)
    try:
        yield link
    finally:
        os.unlink(link)


@dataclass(frozen=True)
class Launcher:
    """How tasks are run: in `nj` jobs of `threads` threads, through `cmd`. One job without a `cmd` runs in process."""

    nj: int = 1
    cmd: str | None = None
    threads: int = 1

    def run(
        self, tasks: Sequence[Task], logs: str, name: str, program: Sequence[str] = (), runner: Runner | None = None
    ) -> list[Json]:
        """Run the tasks that have no result yet, and return all results. `program` calls `run_job` with `runner`."""
        pending = [task for task in tasks if task.result() is None]
        if pending and len(pending) < len(tasks):
            console.say(f"{name}: {len(tasks) - len(pending)} of {len(tasks)} parts are already done")
        if self.nj == 1 and not self.cmd:
            for task in pending:
                task.run(self.threads, runner)
        elif pending:
            # With a job for each task, the numbers stay the same from one run to the next.
            if len(tasks) <= self.nj:
                shares = [[task] if task in pending else [] for task in tasks]
            else:
                shares = [pending[first :: self.nj] for first in range(self.nj)]
            self._launch(dict(enumerate(shares, 1)), os.path.abspath(logs), name, program or [*own_program(), "job"])
        results = [task.result() for task in tasks]
        if None in results:
            raise NormalizeError(f"{name}: results vanished from {os.path.dirname(tasks[0].stem)}; run again")
        return [result for result in results if result is not None]

    def _launch(self, shares: dict[int, list[Task]], logs: str, name: str, program: Sequence[str]) -> None:
        busy = [number for number, share in shares.items() if share]
        numbers, plan = range(busy[0], busy[-1] + 1), os.path.join(logs, f".{name}")
        for number in numbers:
            job = {"directory": os.getcwd(), "threads": self.threads, "tasks": [vars(task) for task in shares[number]]}
            write_file(f"{plan}.{number}.json", json.dumps(job))
        with _plain_name(logs) as folder:
            words = ["--num-threads", str(self.threads)] * (self.threads > 1)
            words += [f"JOB={busy[0]}:{busy[-1]}", f"{folder}/{name}.JOB.log", *map(literal, [*program, plan]), "JOB"]
            complaint = self._call(words)
        missing = [number for number in busy if any(task.result() is None for task in shares[number])]
        if missing:
            reports = "".join(f"\n  {_last_words(os.path.join(logs, f'{name}.{n}.log'))}" for n in missing)
            raise NormalizeError(
                f"{len(missing)} of {len(shares)} jobs did not finish{complaint}. "
                f"Running again redoes only those.{reports}"
            )
        for number in numbers:
            with suppress(FileNotFoundError):
                os.unlink(f"{plan}.{number}.json")

    def _call(self, words: list[str]) -> str:
        """The results decide whether the jobs worked; this returns only what to add if they did not."""
        if not self.cmd:
            with suppress(NormalizeError):
                run_local(parse_launch(words))
            return ""
        command = Command(f"{self.cmd} {shlex.join(words)}", stdout=2)
        try:
            return f" (`{self.cmd}` ended with code {command.wait()})"
        finally:
            command.stop()


def _last_words(log: str) -> str:
    try:
        with open(log, errors="replace") as file:
            lines = [line.strip() for line in file if line.strip() and not line.startswith("#")]
    except OSError:
        return f"{log} was not written, so the job never started"
    errors = [line for line in lines if "error" in line.lower()]
    return f"{log}: {(errors or lines or ['no message'])[-1].removeprefix(f'{console.PROGRAM}: error: ')}"
