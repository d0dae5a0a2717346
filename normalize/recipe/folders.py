"""The names that the stages write under an experiment's folder, and making sure that they are ours."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress

from normalize.recipe.corpus import description_path
from normalize.released.records import adopt_experiment_of_release_0_1
from normalize.support import ownership
from normalize.support.errors import NormalizeError

WRITTEN_BY_STAGE = {
    "corpus": ["audio/", "data/"],
    "features": ["features/"],
    "norm": ["norm/"],
    "builtin": ["builtin/"],
    "kaldi": ["kaldi/"],
    "kaldi_sat": ["kaldi/", "kaldi_sat/"],
    "neural": ["neural/"],
    "tune": ["tuning/"],
    "score": ["results.csv", "report.html", "report.md", "report.tex"],
    "winner": ["best_model.json"],
}


def _names(stages: tuple[str, ...]) -> list[str]:
    return ["log/", *(name for stage in stages for name in WRITTEN_BY_STAGE[stage])]


def require_room(exp: str, *stages: str) -> None:
    """Refuse, before any work, a folder in which these stages would touch the user's files."""
    adopt_experiment_of_release_0_1(exp)
    ownership.require_unclaimed(exp, _names(stages))


def claim_room(exp: str, *stages: str) -> None:
    adopt_experiment_of_release_0_1(exp)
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
