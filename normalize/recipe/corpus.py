"""What a corpus in local/ hands to the rest of the recipe: data directories, and a description of them."""

from __future__ import annotations

import filecmp
import json
import os
import shutil
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from normalize.errors import NormalizeError
from normalize.evaluation.scores import Origin
from normalize.jobs.tasks import read_json
from normalize.kaldi.atomic import beside, locked, replace_directory, write_file
from normalize.kaldi.data_dir import DataDir


class Training(NamedTuple):
    """One recogniser to train for each chain. `condition` is clean or multi; the last three name data directories.

    Trainings with one condition have different test utterances, and are scored together.
    """

    name: str
    condition: str
    train: str
    dev: str
    test: str


class Utterance(NamedTuple):
    key: str
    speaker: str
    text: str
    audio: str
    origin: Origin


@dataclass
class Corpus:
    """`front_end` names a folder of conf/features, or is None where the directories bring their own features."""

    title: str
    trainings: list[Training]
    set_weights: dict[str, float]
    states: int = 16
    front_end: str | None = "kaldi"
    lang: str | None = None
    lang_test: str | None = None
    notes: list[str] = field(default_factory=list)
    credits: list[str] = field(default_factory=list)

    def save(self, exp: str) -> None:
        write_file(description_path(exp), json.dumps(asdict(self), indent=1) + "\n")

    @classmethod
    def load(cls, exp: str) -> Corpus:
        record = read_json(description_path(exp))
        try:
            return cls(**(record or {}) | {"trainings": [Training(*row) for row in (record or {})["trainings"]]})
        except (KeyError, TypeError):
            raise NormalizeError(f"{description_path(exp)} is missing or damaged; run from stage 1") from None


def description_path(exp: str) -> str:
    return os.path.join(exp, "data", "corpus.json")


def part_path(exp: str, part: str) -> str:
    return os.path.join(exp, "data", part)


def write_part(exp: str, part: str, data: DataDir) -> None:
    path = os.path.abspath(part_path(exp, part))
    if not data.utt2spk:
        raise NormalizeError(f"the corpus has no utterances for {part}")
    with locked(path):
        staged = beside(path, "partial")
        shutil.rmtree(staged, ignore_errors=True)
        data.write(staged)
        names = sorted(os.listdir(staged))
        # An unchanged directory keeps its dates, so that nothing after it is redone.
        if os.path.isdir(path) and sorted(os.listdir(path)) == names == filecmp.cmpfiles(staged, path, names, False)[0]:
            shutil.rmtree(staged)
        else:
            replace_directory(staged, path)


def as_data_dir(utterances: Iterable[Utterance]) -> DataDir:
    tables: dict[str, dict[str, str]] = {"utt2spk": {}, "text": {}, "wav.scp": {}, "utt2cond": {}}
    for key, *values in utterances:
        if key in tables["utt2spk"]:
            raise NormalizeError(f"two recordings get the key {key}: {tables['wav.scp'][key]} and {values[2]}")
        for table, value in zip(tables.values(), values, strict=True):
            table[key] = str(value)
    return DataDir("", tables)
