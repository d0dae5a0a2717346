"""Running an array job with sbatch, and waiting for it."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import tempfile
import time

from normalize.errors import NormalizeError
from normalize.jobs.convention import ArrayJob
from normalize.kaldi.atomic import writing

_SBATCH_NAMES = {"num-threads": "cpus-per-task", "gpu": "gpus"}
_SECONDS_WITHOUT_CONTROLLER = 600
_SECONDS_FOR_SHARED_DISK = 5
# A job that Slurm ends leaves no status file, which is how it is told from one that failed by itself.
_SCRIPT = """#!/usr/bin/env bash
[ -f ./path.sh ] && . ./path.sh
export OMP_NUM_THREADS=${{SLURM_CPUS_PER_TASK:-1}}
text={command}
text=${{text//{variable}/$SLURM_ARRAY_TASK_ID}}
printf '# %s\\n# Started on %s at %s\\n' "$text" "$(hostname)" "$(date)"
bash -c "$text"
code=$?
echo "# Ended (code $code) at $(date)"
echo $code > {folder}/$SLURM_ARRAY_TASK_ID
exit $code
"""


def _submit(job: ArrayJob, folder: str) -> str:
    at_once = job.count_option("max-jobs-run")
    options = [
        f"--{_SBATCH_NAMES.get(name, name)}={value}"
        for name, value in job.options.items()
        if name != "max-jobs-run" and (name, value) != ("gpu", "0")
    ]
    array = f"--array={job.numbers[0]}-{job.numbers[-1]}" + (f"%{at_once}" if at_once else "")
    output = job.expand(job.log.replace("%", "%%"), "%a")
    script = _SCRIPT.format(command=shlex.quote(job.command), variable=job.variable or "", folder=shlex.quote(folder))
    name = os.path.basename(job.log).split(".")[0]
    fixed = ["--parsable", array, f"--job-name={name}", f"--output={output}", "--open-mode=truncate", "--ntasks=1"]
    result = subprocess.run(["sbatch", *fixed, *options], input=os.fsencode(script), capture_output=True)
    if result.returncode:
        raise NormalizeError(f"sbatch refused the job: {os.fsdecode(result.stderr).strip()}")
    return os.fsdecode(result.stdout).split()[-1].split(";")[0]


def _wait(identifier: str) -> None:
    pause, answered = 0.2, time.monotonic()
    while True:
        time.sleep(pause)
        pause = min(pause * 1.2, 10)
        queue = subprocess.run(["squeue", "--noheader", "--format=%i", f"--jobs={identifier}"], capture_output=True)
        if (queue.returncode == 0 and not queue.stdout.strip()) or b"Invalid job id" in queue.stderr:
            return
        if queue.returncode == 0:
            answered = time.monotonic()
        elif time.monotonic() - answered > _SECONDS_WITHOUT_CONTROLLER:
            raise NormalizeError(f"squeue keeps failing: {os.fsdecode(queue.stderr).strip()}")


def _failures(job: ArrayJob, folder: str) -> dict[int, str]:
    deadline = time.monotonic() + _SECONDS_FOR_SHARED_DISK
    while len(os.listdir(folder)) < len(job.numbers) and time.monotonic() < deadline:
        time.sleep(0.5)
    failed = {}
    for number in job.numbers:
        try:
            with open(os.path.join(folder, str(number))) as file:
                if (code := file.read().strip()) != "0":
                    failed[number] = f"ended with code {code}"
        except FileNotFoundError:
            failed[number] = "was cancelled, ran out of time or memory, or lost its node"
    return failed


def run_slurm(job: ArrayJob) -> None:
    """Options other than Kaldi's go to sbatch under their own names, as in `--partition cpu --time 2:00:00`."""
    if missing := [program for program in ("sbatch", "squeue", "scancel") if not shutil.which(program)]:
        raise NormalizeError(f"Slurm's {', '.join(missing)} not found on PATH; utils/run_local.sh runs jobs here")
    folders = [os.path.dirname(os.path.abspath(job.expand(job.log, number))) for number in job.numbers]
    with writing(folders[0]):
        for path in folders:
            os.makedirs(path, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=".slurm.", dir=folders[0])
    try:
        identifier = _submit(job, folder)
        try:
            _wait(identifier)
        except BaseException:
            subprocess.run(["scancel", identifier], capture_output=True)
            raise
        if failed := _failures(job, folder):
            raise job.failure(failed)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
