"""What `kaldi-normalize recipe STAGE` does. Those named list-* only print their steps, for a script to run."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from typing import Any

from normalize.evaluation.report import verdict, write_report
from normalize.evaluation.scores import results_csv
from normalize.recipe.backends import builtin_backend, kaldi_backend, neural_backend
from normalize.recipe.experiment import NEURAL, Experiment
from normalize.recipe.feature_stages import fit_chains, run_all
from normalize.recipe.folders import WRITTEN_BY_STAGE, claim_room, require_room
from normalize.recipe.scoring import collect
from normalize.recipe.search_space import SearchSpace
from normalize.recipe.steps import DataStep
from normalize.recipe.suitability import with_suitable_chains
from normalize.recipe.tuning import tune
from normalize.recipe.upstream import require_features, require_tasks
from normalize.support import console
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.extras import require
from normalize.support.ownership import rewriting

# Each stage's number in run.sh, and which of the experiment's folders it writes. None is the back end's.
_STAGES = {
    "features": (2, "features"),
    "fit": (3, "norm"),
    "normalize": (4, "norm"),
    "list-features": (2, "features"),
    "tune": (3, "tune"),
    "list-fits": (3, "norm"),
    "list-normalizations": (4, "norm"),
    "train": (5, None),
    "decode": (6, None),
    "score": (7, "score"),
}


def _list(steps: Iterable[DataStep]) -> None:
    """Print the arguments of each step's script. Each ends with a NUL, which no path holds."""
    sys.stdout.buffer.write(b"".join(os.fsencode(word) + b"\0" for step in steps for word in step.words()))


def _score(experiment: Experiment) -> None:
    results = collect(experiment)
    with rewriting(experiment.path, WRITTEN_BY_STAGE["score"], experiment.launcher.force):
        write_file(experiment.file("results.csv"), results_csv(results.scores))
        write_report(results, experiment.path)
    console.say(f"wrote {experiment.file('report.html')}, and beside it results.csv, report.md and report.tex")
    blocks = [" ".join(results.notes)]
    for train in results.trainings:
        blocks += [verdict(results, train), results.summary(train).plain()]
    print("\n" + console.printable("\n\n".join(blocks)))


def _check(experiment: Experiment, space: SearchSpace | None, triphones: bool) -> None:
    if experiment.backend in kaldi_backend.NAMES:
        kaldi_backend.require_kaldi(experiment.backend, triphones)
    elif experiment.backend == NEURAL:
        require("torch", extra="torch")
    elif triphones:
        raise NormalizeError("the sentences, Aurora-4 and --lang-dir need --backend kaldi or neural")
    if space and experiment.backend != "builtin":
        raise NormalizeError(
            f"--tune uses the built-in recogniser; run its winner with --backend {experiment.backend} afterwards"
        )
    later_stages = ["tune"] if space else ["norm", experiment.backend, "score"]
    require_room(experiment.path, "corpus", "features", *later_stages)


def run_stage(
    stage: str, experiment: Experiment, space: SearchSpace | None, triphones: bool, earlier_ran: bool = False
) -> None:
    """`earlier_ran` says that the stage before has just run, so its results need no checking."""
    if stage == "check":
        _check(experiment, space, triphones)
        return
    if stage == "tune" and space is None:
        raise NormalizeError("the stage tune needs --tune SPACE.yaml")
    backend: Any = {"builtin": builtin_backend, NEURAL: neural_backend}.get(experiment.backend, kaldi_backend)
    if space is None:
        experiment = with_suitable_chains(experiment, aloud=stage in ("features", "score"))
    kinds = [wanted.features for wanted in (space.candidates if space else experiment.chains)]
    number, writes = _STAGES[stage]
    if not earlier_ran:
        require_features(experiment, number, kinds, with_test=space is None)
        if number > 5:
            require_tasks(backend.training_tasks(experiment), 5)
        if number > 6:
            require_tasks(backend.decoding_tasks(experiment), 6)
    claim_room(experiment.path, writes or experiment.backend)
    if stage == "features":
        run_all(experiment, stage, experiment.extractions(kinds, with_test=space is None))
    elif stage == "fit":
        fit_chains(experiment)
    elif stage == "normalize":
        run_all(experiment, stage, experiment.normalizations())
    elif stage == "list-features":
        _list(experiment.extractions(kinds, with_test=space is None))
    elif stage == "list-fits":
        _list(experiment.fits())
    elif stage == "list-normalizations":
        _list(experiment.normalizations())
    elif stage == "train":
        backend.train(experiment)
    elif stage == "decode":
        backend.decode(experiment)
    elif stage == "score":
        _score(experiment)
    elif space:
        print(tune(experiment, space).plain())
