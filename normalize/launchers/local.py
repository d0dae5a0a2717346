"""Running an array job on this machine, no more at once than there are cores for."""

from __future__ import annotations

import os
import shutil
import subprocess
import time

from normalize.launchers.convention import ArrayJob
from normalize.support.atomic import writing
from normalize.support.errors import NormalizeError
from normalize.support.shell import Command
from normalize.support.spelling import closest, unknown
from normalize.support.threads import given_cores

# As in run.pl, all other options are for a queue and are ignored, so that one $cmd line serves both.
_OPTIONS = ("num-threads", "max-jobs-run", "gpu", "pick")
_MISSPELLING = 0.9


class _RunningJob:
    def __init__(self, job: ArrayJob, number: int, threads: int) -> None:
        self._log, text = job.expand(job.log, number), job.expand(job.command, number)
        self._threads, self._started = threads, time.monotonic()
        with writing(self._log):
            os.makedirs(os.path.dirname(self._log) or ".", exist_ok=True)
            with open(self._log, "wb") as file:
                file.write(os.fsencode(f"# {text}\n# Started at {time.ctime()}\n#\n"))
            with open(self._log, "ab") as log:
                environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
                self.command = Command(text, False, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment)

    def finish(self) -> int:
        """Close the log with the lines that Kaldi's reports read, and return the exit status."""
        status, seconds = self.command.wait(), round(time.monotonic() - self._started)
        with writing(self._log), open(self._log, "a") as file:
            file.write(f"# Accounting: time={seconds} threads={self._threads}\n")
            file.write(f"# Ended (code {status}) at {time.ctime()}, elapsed time {seconds} seconds\n")
        return status


def _jobs_at_once(job: ArrayJob, threads: int) -> int:
    if limit := job.count_option("max-jobs-run"):
        return limit
    if job.options.get("gpu", "0") == "0":
        return max(1, given_cores() // threads)
    if not shutil.which("nvidia-smi"):
        return 1
    return max(1, len(subprocess.run(["nvidia-smi", "-L"], capture_output=True).stdout.splitlines()))


def run_local(job: ArrayJob) -> None:
    for name in job.options:
        if name not in _OPTIONS and closest(name, _OPTIONS, _MISSPELLING):
            raise NormalizeError(unknown("launcher option", name, _OPTIONS))
    threads = job.count_option("num-threads") or 1
    at_once = _jobs_at_once(job, threads)
    waiting, failed = job.pick()
    running: dict[int, _RunningJob] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                number = waiting.pop(0)
                running[number] = _RunningJob(job, number, threads)
            time.sleep(0.005)
            for number in [number for number, one in running.items() if one.command.process.poll() is not None]:
                if status := running.pop(number).finish():
                    failed[number] = f"ended with code {status}"
    finally:
        for one in running.values():
            one.command.stop()
    if failed:
        raise job.failure(failed)
