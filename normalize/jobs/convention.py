"""Kaldi's launcher convention: `CMD [options] JOB=1:N LOG.JOB.log command ...`."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from normalize.counts import parse_count
from normalize.errors import NormalizeError

_RANGE = re.compile(r"([A-Za-z_]\w*)=([0-9]{1,9})(?::([0-9]{1,9}))?")
_PLAIN = frozenset(b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./+-")
USAGE = "[--mem SIZE] [--num-threads N] [--max-jobs-run N] [JOB=1:N] LOG.JOB.log command ..."


@dataclass
class ArrayJob:
    log: str
    command: str
    variable: str | None = None
    numbers: range = range(1, 2)
    options: dict[str, str] = field(default_factory=dict)

    def expand(self, text: str, number: int | str) -> str:
        return text.replace(self.variable, str(number)) if self.variable else text

    def count_option(self, name: str) -> int | None:
        value = self.options.get(name)
        if value is not None and not parse_count(value):
            raise NormalizeError(f"--{name} takes a positive whole number, not {value[:80]!r}")
        return None if value is None else int(value)

    def failure(self, reasons: dict[int, str]) -> NormalizeError:
        lines = "".join(
            f"\n  job {n} {reason}; see {self.expand(self.log, n)}" for n, reason in sorted(reasons.items())
        )
        return NormalizeError(f"{len(reasons)} of {len(self.numbers)} jobs failed:{lines}")


def _rejoin(word: str) -> str:
    """As Kaldi's launchers do: a word without spaces reaches bash as it is, so that an escaped | is a pipe."""
    if word and not re.search(r"\s", word):
        return word
    return f"'{word}'" if '"' in word else f'"{word}"'


def parse_launch(arguments: Sequence[str]) -> ArrayJob:
    words, job = list(arguments), ArrayJob("", "")
    while words:
        if words[0].startswith("--"):
            name, equals, value = words.pop(0)[2:].partition("=")
            job.options[name.replace("_", "-")] = value if equals or not words else words.pop(0)
        elif job.variable is None and (match := _RANGE.fullmatch(words[0])):
            job.variable, job.numbers = match[1], range(int(match[2]), int(match[3] or match[2]) + 1)
            if not job.numbers or job.numbers[0] < 1:
                raise NormalizeError(f"{words[0]} is not a range of jobs from 1 up")
            words.pop(0)
        else:
            break
    if len(words) < 2 or words[0].startswith("-") or re.fullmatch(r"\w+=\S*:\S*", words[0]):
        raise NormalizeError(f"a launcher takes {USAGE}")
    job.log, job.command = words[0], " ".join(map(_rejoin, words[1:]))
    if len(job.numbers) > 1 and str(job.variable) not in job.log:
        raise NormalizeError(f"the log name {job.log} lacks {job.variable}, so all jobs would write to one file")
    return job


def is_plain(word: str) -> bool:
    """Whether a launcher and bash would both leave this word as it is."""
    return bool(word) and _PLAIN.issuperset(os.fsencode(word)) and "JOB" not in word


def literal(word: str) -> str:
    """`word` in a form that reaches the job unchanged: no space to get it quoted again, and no JOB to replace."""
    if is_plain(word):
        return word
    return "$'" + "".join(chr(b) if b in _PLAIN and b != ord("J") else f"\\x{b:02x}" for b in os.fsencode(word)) + "'"
