"""The folders of release 0.1, which did not list the files that it wrote."""

from __future__ import annotations

import os
import re
from typing import Any

_KEYS = {"version", "source", "utterances", "skipped", "fingerprint"}
_FILES = re.compile(
    r"\w+\.scp|(utt|spk|reco)2\w+|text|segments|frame_shift|stm|glm|"
    r"(feats|cmvn)\.ark|skipped|norm_model\.json"
)
_ALWAYS = ("feats.ark", "feats.scp", "cmvn.ark", "cmvn.scp", "utt2spk", "spk2utt", "utt2num_frames")
_LOGS = ("log/normalize.JOB.log", "log/features.JOB.log")
_IN_EXPERIMENT = ("log/", "audio/", "data/", "features/", "norm/", "builtin/", "kaldi/", "tuning/")
_REPORTS = ("results.csv", "report.html", "report.md", "report.tex")


def files_of_release_0_1(folder: str, written_last: str) -> list[str]:
    """The files of a data directory that are no newer than the one that the release wrote last."""
    latest = os.stat(written_last).st_mtime_ns
    with os.scandir(folder) as entries:
        return [
            entry.name
            for entry in entries
            if _FILES.fullmatch(entry.name) and entry.stat(follow_symlinks=False).st_mtime_ns <= latest
        ]


def record_of_release_0_1(record: dict[str, Any], folder: str, path: str) -> dict[str, Any]:
    """The record at `path` with its list of files added, or nothing if that release did not write it."""
    if record.get("version") != "0.1.0" or not record.keys() >= _KEYS:
        return {}
    certain = [*_ALWAYS, *(["norm_model.json"] if record.get("chain") else []), *_LOGS]
    return record | {"files": sorted({*files_of_release_0_1(folder, path), *certain})}


def adopt_experiment_of_release_0_1(exp: str) -> None:
    """Write the records that such an experiment lacks. Its description of the corpus shows that it is ours."""
    from normalize.recipe.corpus import Corpus, description_path, part_path
    from normalize.support import ownership
    from normalize.support.errors import NormalizeError

    if os.path.lexists(os.path.join(exp, ownership.RECORD)):
        return
    try:
        corpus = Corpus.load(exp)
    except NormalizeError:
        return
    for part in {part for training in corpus.trainings for part in training.parts}:
        folder = part_path(exp, part)
        if os.path.isdir(folder) and not os.path.lexists(os.path.join(folder, ownership.RECORD)):
            ownership.write_record(folder, files_of_release_0_1(folder, description_path(exp)))
    names = [name for name in (*_IN_EXPERIMENT, *_REPORTS) if os.path.exists(os.path.join(exp, name))]
    ownership.write_record(exp, names)
