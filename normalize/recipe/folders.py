"""The names that the stages write under an experiment's folder, and making sure that they are ours."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress

from normalize.recipe.corpus import Corpus, description_path, part_path
from normalize.support import ownership
from normalize.support.errors import NormalizeError

WRITTEN_BY_STAGE = {
    "corpus": ["audio/", "data/"],
    "features": ["features/"],
    "norm": ["norm/"],
    "builtin": ["builtin/"],
    "kaldi": ["kaldi/"],
    "tune": ["tuning/"],
    "score": ["results.csv", "report.html", "report.md", "report.tex"],
    "winner": ["best_model.json"],
}


def _adopt_release_0_1(exp: str) -> None:
    """That release kept no record of an experiment, but its description of the corpus is as recognisable."""
    if os.path.lexists(os.path.join(exp, ownership.RECORD)):
        return
    try:
        corpus = Corpus.load(exp)
    except NormalizeError:
        return
    for part in {part for training in corpus.trainings for part in training.parts}:
        folder = part_path(exp, part)
        if os.path.isdir(folder) and not os.path.lexists(os.path.join(folder, ownership.RECORD)):
            ownership.write_record(folder, ownership.files_of_release_0_1(folder, description_path(exp)))
    names = ["log/", *(name for stage, names in WRITTEN_BY_STAGE.items() if stage != "winner" for name in names)]
    ownership.write_record(exp, [name for name in names if os.path.exists(os.path.join(exp, name))])


def _names(stages: tuple[str, ...]) -> list[str]:
    return ["log/", *(name for stage in stages for name in WRITTEN_BY_STAGE[stage])]


def require_room(exp: str, *stages: str) -> None:
    """Refuse, before any work, a folder in which these stages would touch the user's files."""
    _adopt_release_0_1(exp)
    ownership.require_unclaimed(exp, _names(stages))


def claim_room(exp: str, *stages: str) -> None:
    _adopt_release_0_1(exp)
    ownership.claim(exp, _names(stages))


def begin_corpus(exp: str, inputs: Iterable[str]) -> None:
    """Make ready for stage 1, which will read the folders `inputs`."""
    for path in inputs:
        for written in ("data", "audio"):
            if os.path.join(os.path.realpath(path), "").startswith(os.path.join(os.path.realpath(exp), written, "")):
                raise NormalizeError(f"the experiment would write into its own input {path}; choose another folder")
    claim_room(exp, "corpus")
    # Later stages must not take a half-replaced corpus for the old one.
    with suppress(FileNotFoundError):
        os.unlink(description_path(exp))
