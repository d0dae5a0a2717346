"""Kaldi's launcher convention: `CMD [options] JOB=1:N LOG.JOB.log command ...`."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from normalize.support.counts import parse_count
from normalize.support.errors import NormalizeError

_RANGE = re.compile(r"([A-Za-z_]\w*)=([0-9]{1,9})(?::([0-9]{1,9}))?")
_ENDED = re.compile(rb"^# Ended \(code ([0-9]+)", re.MULTILINE)
_PLAIN = frozenset(b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./+-")
_NOT_ASCII = frozenset(range(128, 256))
_PICKS = ("all", "failed", "incomplete")
USAGE = "[--mem SIZE] [--num-threads N] [--max-jobs-run N] [JOB=1:N] LOG.JOB.log command ..."


@dataclass
class ArrayJob:
    """`options` are the long ones by name, and `queue_words` the short ones, which are meant for a scheduler."""

    log: str
    command: str
    variable: str | None = None
    numbers: range = range(1, 2)
    options: dict[str, str] = field(default_factory=dict)
    queue_words: list[str] = field(default_factory=list)

    def expand(self, text: str, number: int | str) -> str:
        return text.replace(self.variable, str(number)) if self.variable else text

    def count_option(self, name: str) -> int | None:
        value = self.options.get(name)
        return None if value is None else _positive(name, value)

    def pick(self) -> tuple[list[int], dict[int, str]]:
        """The jobs that run.pl's --pick leaves to run, and the earlier failures that it leaves standing."""
        choice = self.options.get("pick", "all")
        if choice not in _PICKS:
            raise NormalizeError(f"--pick is one of {', '.join(_PICKS)}, not {choice[:80]!r}")
        wanted, failed = [], {}
        for number in self.numbers:
            code = None if choice == "all" else _logged_code(self.expand(self.log, number))
            if code is None or (code and choice == "failed"):
                wanted.append(number)
            elif code:
                failed[number] = f"ended with code {code} in an earlier run"
        return wanted, failed

    def failure(self, reasons: dict[int, str]) -> NormalizeError:
        lines = "".join(
            f"\n  job {n} {reason}; see {self.expand(self.log, n)}" for n, reason in sorted(reasons.items())
        )
        return NormalizeError(f"{len(reasons)} of {len(self.numbers)} jobs failed:{lines}")


def _positive(name: str, value: str) -> int:
    if not parse_count(value):
        raise NormalizeError(f"--{name} takes a positive whole number, not {value[:80]!r}")
    return int(value)


def _logged_code(log: str) -> int | None:
    try:
        with open(log, "rb") as file:
            codes = _ENDED.findall(file.read())
    except OSError:
        return None
    return int(codes[-1]) if codes else None


def _rejoin(word: str) -> str:
    """As Kaldi's launchers do: a word without spaces reaches bash as it is, so that an escaped | is a pipe."""
    if word and not re.search(r"\s", word, re.ASCII):
        return word
    return f"'{word}'" if '"' in word else f'"{word}"'


def _take_option(words: list[str], job: ArrayJob) -> None:
    """Move the first option from `words` to the job. Grid Engine's are understood where Kaldi's launchers do so."""

    def value() -> str:
        if not words:
            raise NormalizeError(f"{switch} needs a value; a launcher takes {USAGE}")
        return words.pop(0)

    switch = words.pop(0)
    if switch.startswith("--"):
        name, equals, given = switch[2:].partition("=")
        name, given = name.replace("_", "-"), given if equals else value()
    elif switch == "-tc":
        name, given = "max-jobs-run", value()
    elif switch == "-pe":
        value()  # The name of the parallel environment.
        name, given = "num-threads", value()
    else:
        # We always pass the environment on and wait, which is all that -V and -sync ask for.
        if switch == "-sync":
            value()
        elif switch != "-V":
            job.queue_words += [switch, value()]
        return
    if name == "max-jobs-run" and name in job.options:
        given = str(min(_positive(name, given), _positive(name, job.options[name])))
    job.options[name] = given


def parse_launch(arguments: Sequence[str]) -> ArrayJob:
    words, job = list(arguments), ArrayJob("", "")
    while words:
        if words[0].startswith("-"):
            _take_option(words, job)
        elif job.variable is None and (match := _RANGE.fullmatch(words[0])):
            job.variable, job.numbers = match[1], range(int(match[2]), int(match[3] or match[2]) + 1)
            if not job.numbers or job.numbers[0] < 1:
                raise NormalizeError(f"{words[0]} is not a range of jobs from 1 up")
            words.pop(0)
        else:
            break
    if len(words) < 2 or re.fullmatch(r"\w+=\S*:\S*", words[0]):
        raise NormalizeError(f"a launcher takes {USAGE}")
    job.log, job.command = words[0], " ".join(map(_rejoin, words[1:]))
    if len(job.numbers) > 1 and str(job.variable) not in job.log:
        raise NormalizeError(f"the log name {job.log} lacks {job.variable}, so all jobs would write to one file")
    return job


def is_plain(word: str) -> bool:
    """Whether a launcher and bash would both leave this word as it is."""
    return bool(word) and (_PLAIN | _NOT_ASCII).issuperset(os.fsencode(word)) and "JOB" not in word


def literal(word: str) -> str:
    """`word` in a form that reaches the job unchanged: no space to get it quoted again, and no JOB to replace."""
    if is_plain(word):
        return word
    return "$'" + "".join(chr(b) if b in _PLAIN and b != ord("J") else f"\\x{b:02x}" for b in os.fsencode(word)) + "'"
