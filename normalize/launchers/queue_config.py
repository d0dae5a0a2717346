"""Kaldi's conf/slurm.conf, which says what a launcher's options become on the scheduler's command line."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field

from normalize.kaldi.text import read_lines
from normalize.support.errors import NormalizeError

_LINE = re.compile(r"command\s+(?P<command>.+)|(?P<kind>option|default)\s+(?P<name>[^=\s]+)=(?P<value>\S+)(?P<rest>.*)")


@dataclass
class QueueConfig:
    """`rules` has the words for each option and value. The value * stands for any, and is $0 in the words."""

    command: list[str] = field(default_factory=lambda: ["sbatch"])
    rules: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: str) -> QueueConfig:
        config = cls([])
        for number, line in read_lines(path):
            if not (text := line.partition("#")[0].strip()):
                continue
            match = _LINE.fullmatch(text)
            if not match:
                raise NormalizeError(f"{path}, line {number}: expected command, option or default, found {text[:80]!r}")
            try:
                words = shlex.split(os.path.expandvars(match["command"] or match["rest"]))
            except ValueError as error:
                raise NormalizeError(f"{path}, line {number}: {error}") from None
            if match["command"]:
                config.command = words
            elif match["kind"] == "option":
                config.rules[match["name"].replace("_", "-"), match["value"]] = words
            else:
                config.defaults[match["name"].replace("_", "-")] = match["value"]
        if not config.command:
            raise NormalizeError(f"{path} has no line such as `command sbatch --export=PATH`")
        return config

    def translate(self, options: Mapping[str, str]) -> tuple[list[str], dict[str, str]]:
        """The words for these options and the defaults, and the options that no rule describes."""
        words, undescribed = [], {}
        for name, value in {**self.defaults, **options}.items():
            rule = self.rules.get((name, value), self.rules.get((name, "*")))
            if rule is None:
                undescribed[name] = value
            else:
                words += [word.replace("$0", value) for word in rule]
        return words, undescribed
