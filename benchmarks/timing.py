"""Timing whole commands, in turns, so that a slow spell of the machine falls on all of them alike."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import NamedTuple

# A child's peak memory starts from its parent's, so a small process of its own does the measuring.
_MEASURE = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp("bash", ["bash", "-o", "pipefail", "-c", sys.argv[1]], os.environ), 0)
megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def measure(command: str) -> Cost:
    arguments = [sys.executable, "-S", "-c", _MEASURE, f"{{ {command}; }} > /dev/null"]
    # An installed package has its bytecode. With this variable, a checkout would be compiled at every start.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=1800, env=environment)
    if result.returncode:
        sys.exit(f"failed: {command}\n{result.stderr[-2000:]}")
    return Cost(*map(float, result.stdout.split()))


def in_turns(commands: Mapping[str, str], rounds: int, output: Path) -> dict[str, Cost]:
    """The median times and the highest memory of each command. All start with no `output` and nothing to flush."""
    costs: dict[str, list[Cost]] = {name: [] for name in commands}
    for number in range(rounds):
        print(f"round {number + 1} of {rounds}", file=sys.stderr)
        for name, command in commands.items():
            output.unlink(missing_ok=True)
            os.sync()
            costs[name].append(measure(command))
    output.unlink(missing_ok=True)
    return {
        name: Cost(
            median(run.wall for run in runs), median(run.cpu for run in runs), max(run.megabytes for run in runs)
        )
        for name, runs in costs.items()
    }
