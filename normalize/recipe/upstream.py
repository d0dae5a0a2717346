"""Making sure, when a run starts at a later stage, that the stages before it have nothing left to do."""

from __future__ import annotations

from collections.abc import Iterable

from normalize.launchers.tasks import Task
from normalize.pipeline.destination import Destination
from normalize.pipeline.directories import fit_record
from normalize.pipeline.plans import Plan
from normalize.pipeline.settings import Settings
from normalize.recipe.corpus import part_path
from normalize.recipe.experiment import Experiment
from normalize.support.errors import NormalizeError
from normalize.support.freshness import current_record, was_moved
from normalize.support.ownership import read_record


def _outdated(what: str, stage: int) -> NormalizeError:
    return NormalizeError(f"{what} is missing, or something that it depends on has changed; run from stage {stage}")


def require_tasks(tasks: Iterable[Task], stage: int) -> None:
    for task in tasks:
        if task.result() is None:
            raise _outdated(task.stem, stage)


def _require_directory(experiment: Experiment, plan: Plan, target: str, stage: int) -> None:
    """Only the frames of a test directory are used. Scoring takes its transcripts from the corpus."""
    record = Destination(target).record
    if target.endswith(tuple(f"/{training.test}" for training in experiment.trainings)):
        current = current_record(record, plan.whole.fingerprint, "frames_fingerprint")
    else:
        current = current_record(record, plan.fingerprint)
    if current is None:
        raise _outdated(target, stage)


def require_features(experiment: Experiment, stage: int, kinds: Iterable[str], with_test: bool = True) -> None:
    """Those of stages 1 to 4 that come before `stage`."""
    settings = Settings(experiment.launcher)
    part = part_path(experiment.path, experiment.corpus.trainings[0].train)
    if not experiment.corpus.is_current() or was_moved(read_record(part), part):
        raise _outdated(experiment.file("data"), 1)
    if stage > 2 and experiment.corpus.front_end:
        for extraction in experiment.extractions(kinds, with_test):
            _require_directory(experiment, extraction.plan(settings), extraction.target, 2)
    if stage > 3:
        for fit in experiment.fits():
            if current_record(fit_record(fit.target), fit.plan(settings).whole.fingerprint) is None:
                raise _outdated(fit.target, 3)
    if stage > 4:
        for normalization in experiment.normalizations():
            _require_directory(experiment, normalization.plan(settings), normalization.target, 4)
