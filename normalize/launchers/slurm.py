"""Running an array job with sbatch, and waiting for it."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass

from normalize.launchers.convention import ArrayJob
from normalize.launchers.queue_config import QueueConfig
from normalize.support.atomic import writing
from normalize.support.errors import NormalizeError

_SBATCH_NAMES = {"num-threads": "cpus-per-task", "gpu": "gpus"}
_LAUNCHERS_OWN = ("max-jobs-run", "config", "pick")
_SET_BY_US = ("array", "output", "error", "wrap", "chdir", "-a", "-o", "-e", "-D")
_SECONDS_WITHOUT_CONTROLLER = 600
_SECONDS_FOR_SHARED_DISK = 5
# A job that Slurm ends leaves no status file, which is how it is told from one that failed by itself.
_SCRIPT = """#!/usr/bin/env bash
[ -f ./path.sh ] && . ./path.sh
set +eu
[ "$CUDA_VISIBLE_DEVICES" != NoDevFiles ] || unset CUDA_VISIBLE_DEVICES
export OMP_NUM_THREADS=${{SLURM_CPUS_PER_TASK:-1}}
text={command}
{substitution}
printf '# %s\\n# Started on %s at %s\\n#\\n' "$text" "$(hostname)" "$(date)"
SECONDS=0
bash -c "$text"
code=$?
echo "# Accounting: time=$SECONDS threads=$OMP_NUM_THREADS"
echo "# Ended (code $code) at $(date), elapsed time $SECONDS seconds"
echo $code > {folder}/$SLURM_ARRAY_TASK_ID
exit $code
"""


@dataclass(frozen=True)
class _Submission:
    identifier: str
    cluster: str

    def call(self, program: str, *words: str) -> subprocess.CompletedProcess[bytes]:
        """squeue or scancel, without the user's settings for them, which could filter our job out."""
        environment = {name: text for name, text in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
        cluster = [f"--clusters={self.cluster}"] if self.cluster else []
        return subprocess.run([program, *cluster, *words], capture_output=True, env=environment)


def _sbatch_command(job: ArrayJob) -> list[str]:
    for name in [*job.options, *job.queue_words[::2]]:
        if name in _SET_BY_US:
            switch = name if name.startswith("-") else f"--{name}"
            raise NormalizeError(f"{switch} cannot go to sbatch: the launcher sets it, from JOB=1:N and the log's name")
    config = QueueConfig.read(job.options["config"]) if "config" in job.options else QueueConfig()
    words, undescribed = config.translate(job.options)
    for name, value in undescribed.items():
        if name not in _LAUNCHERS_OWN and (name, value) != ("gpu", "0"):
            words.append(f"--{_SBATCH_NAMES.get(name, name)}={value}")
    name = os.path.basename(job.log).split(".")[0]
    return [*config.command, f"--job-name={name}", "--ntasks=1", *words, *job.queue_words]


def _submit(job: ArrayJob, numbers: list[int], folder: str) -> _Submission:
    array = f"{numbers[0]}-{numbers[-1]}" if len(numbers) == len(job.numbers) else ",".join(map(str, numbers))
    if at_once := job.count_option("max-jobs-run"):
        array += f"%{at_once}"
    output = job.expand(job.log.replace("%", "%%"), "%a")
    substitution = f"text=${{text//{job.variable}/$SLURM_ARRAY_TASK_ID}}" if job.variable else ""
    script = _SCRIPT.format(command=shlex.quote(job.command), substitution=substitution, folder=shlex.quote(folder))
    words = [*_sbatch_command(job), "--parsable", f"--array={array}", f"--output={output}", "--open-mode=truncate"]
    result = subprocess.run(words, input=os.fsencode(script), capture_output=True)
    answer = re.search(r"^([0-9]+)(?:;(\S+))?$", os.fsdecode(result.stdout), re.MULTILINE)
    if result.returncode or not answer:
        raise NormalizeError(f"sbatch refused the job `{shlex.join(words)}`: {os.fsdecode(result.stderr).strip()}")
    return _Submission(answer[1], answer[2] or "")


def _wait(submission: _Submission) -> None:
    pause, answered = 0.2, time.monotonic()
    while True:
        time.sleep(pause)
        pause = min(pause * 1.2, 10)
        queue = submission.call("squeue", "--noheader", "--all", "--format=%i", f"--jobs={submission.identifier}")
        listed = re.search(rb"^\s*[0-9]", queue.stdout, re.MULTILINE)  # A line may also name the cluster.
        if (queue.returncode == 0 and not listed) or b"Invalid job id" in queue.stderr:
            return
        if queue.returncode == 0:
            answered = time.monotonic()
        elif time.monotonic() - answered > _SECONDS_WITHOUT_CONTROLLER:
            raise NormalizeError(f"squeue keeps failing: {os.fsdecode(queue.stderr).strip()}")


def _failures(numbers: list[int], folder: str) -> dict[int, str]:
    deadline = time.monotonic() + _SECONDS_FOR_SHARED_DISK
    while len(os.listdir(folder)) < len(numbers) and time.monotonic() < deadline:
        time.sleep(0.5)
    failed = {}
    for number in numbers:
        try:
            with open(os.path.join(folder, str(number))) as file:
                if (code := file.read().strip()) != "0":
                    failed[number] = f"ended with code {code}"
        except FileNotFoundError:
            failed[number] = "was cancelled, ran out of time or memory, or lost its node"
    return failed


def _run(job: ArrayJob, numbers: list[int]) -> dict[int, str]:
    folders = [os.path.dirname(os.path.abspath(job.expand(job.log, number))) for number in numbers]
    with writing(folders[0]):
        for path in folders:
            os.makedirs(path, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=".slurm.", dir=folders[0])
    try:
        submission = _submit(job, numbers, folder)
        try:
            _wait(submission)
        except BaseException:
            submission.call("scancel", submission.identifier)
            raise
        return _failures(numbers, folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def run_slurm(job: ArrayJob) -> None:
    """Options other than Kaldi's go to sbatch under their own names, as in `--partition cpu --time 2:00:00`."""
    if missing := [program for program in ("sbatch", "squeue", "scancel") if not shutil.which(program)]:
        raise NormalizeError(f"Slurm's {', '.join(missing)} not found on PATH; utils/run_local.sh runs jobs here")
    numbers, failed = job.pick()
    if numbers:
        failed |= _run(job, numbers)
    if failed:
        raise job.failure(failed)
