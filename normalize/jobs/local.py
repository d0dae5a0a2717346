"""Running an array job on this machine, no more at once than there are cores for."""

from __future__ import annotations

import os
import subprocess
import time

from normalize.errors import NormalizeError
from normalize.jobs.convention import ArrayJob
from normalize.kaldi.atomic import writing
from normalize.kaldi.shell import Command
from normalize.methods.errors import unknown
from normalize.parallel import given_cores

# Those that only a queue can honour are accepted, so that one $cmd line serves both.
_OPTIONS = ("num-threads", "max-jobs-run", "mem", "time", "gpu", "config")


def _start(job: ArrayJob, number: int, threads: int) -> Command:
    log, text = job.expand(job.log, number), job.expand(job.command, number)
    with writing(log):
        os.makedirs(os.path.dirname(log) or ".", exist_ok=True)
        with open(log, "wb", buffering=0) as file:
            file.write(os.fsencode(f"# {text}\n# Started at {time.ctime()}\n"))
            environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
            return Command(text, False, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=environment)


def run_local(job: ArrayJob) -> None:
    for name in job.options:
        if name not in _OPTIONS:
            raise NormalizeError(unknown("launcher option", name, _OPTIONS))
    threads = job.count_option("num-threads") or 1
    at_once = job.count_option("max-jobs-run") or max(1, given_cores() // threads)
    waiting = list(job.numbers)
    running: dict[int, Command] = {}
    failed = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                number = waiting.pop(0)
                running[number] = _start(job, number, threads)
            time.sleep(0.005)
            for number in [number for number, command in running.items() if command.process.poll() is not None]:
                status, log = running.pop(number).wait(), job.expand(job.log, number)
                with writing(log), open(log, "a") as file:
                    file.write(f"# Ended (code {status}) at {time.ctime()}\n")
                if status:
                    failed[number] = f"ended with code {status}"
    finally:
        for command in running.values():
            command.stop()
    if failed:
        raise job.failure(failed)
