"""Stages 2 to 4: the steps on data directories that an experiment needs."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable

from normalize.chain.core import Chain
from normalize.chain.loading import build, from_yaml, load
from normalize.frontend.config import read_front_end
from normalize.launchers.launcher import Launcher
from normalize.launchers.tasks import Task
from normalize.pipeline.directories import (
    extract_directory,
    fit_directory,
    fit_record,
    normalize_directory,
    save_fitted,
)
from normalize.pipeline.plans import plan_normalization
from normalize.pipeline.settings import Settings
from normalize.recipe.experiment import Experiment, Step
from normalize.support import console
from normalize.support.freshness import Json, fingerprint, is_reusable

CHAIN_READERS: dict[str, Callable[[str], Chain]] = {"--method": build, "--config": from_yaml, "--model": load}


def _run_step(kind: str, step: Step, launcher: Launcher) -> None:
    option, value, source, target = step
    settings = Settings(launcher, fewer_jobs=True)
    if kind == "features":
        extract_directory(read_front_end(value), source, target, settings)
    elif kind == "fit":
        fit_directory(CHAIN_READERS[option](value), source, target, settings)
    else:
        normalize_directory(CHAIN_READERS[option](value), source, target, settings)


def step_task(arguments: Json, stem: str, threads: int) -> Json:
    _run_step(arguments["kind"], arguments["step"], Launcher(threads=threads, force=arguments["force"]))
    return {"provisional": True}  # The step has its own record of being up to date.


def _title(experiment: Experiment, kind: str, step: Step) -> str:
    _, value, source, target = step
    if kind == "fit":
        return f"fitting {value} on {os.path.relpath(source, experiment.path)}"
    return os.path.relpath(target, experiment.path)


def run_steps(experiment: Experiment, kind: str, steps: Iterable[Step]) -> None:
    """Few steps are each split among the jobs. Many are dealt out whole, which saves starting jobs for each."""
    steps, launcher = list(steps), experiment.launcher
    if len(steps) < 2 * launcher.nj or (launcher.nj == 1 and not launcher.cmd):
        for number, step in enumerate(steps, 1):
            with console.step(f"{number} of {len(steps)}: {_title(experiment, kind, step)}"):
                _run_step(kind, step, launcher)
        return
    tasks = [
        Task.at(
            experiment.file("log", f".{kind}_step{number}"), kind, {"kind": kind, "step": step, "force": launcher.force}
        )
        for number, step in enumerate(steps)
    ]
    console.say(f"{kind}: {len(steps)} parts, in {launcher.nj} jobs")
    launcher.run([task.run_by(step_task) for task in tasks], experiment.file("log"), kind)


def fit_chains(experiment: Experiment) -> None:
    """Chains that are the same up to their first method that learns, such as `mask`, share the fit of that."""
    settings, steps, wanted = Settings(experiment.launcher), {}, []
    for option, value, source, model in experiment.fits():
        chain = CHAIN_READERS[option](value)
        whole = plan_normalization(chain, source, settings).whole
        if not is_reusable(fit_record(model), whole.fingerprint, experiment.launcher.force):
            spec = chain.head(chain.learners[0] + 1).spec
            shared = experiment.file("norm", ".fitted", f"{fingerprint(spec, source)}.json")
            steps[shared] = "--method", spec, source, shared
            wanted.append((chain, whole, source, shared, model))
    run_steps(experiment, "fit", steps.values())
    for chain, whole, source, shared, model in wanted:
        head = load(shared)
        fitted = Chain(
            [*head.methods, *chain.methods[len(head.methods) :]], head.dim, chain.features, head.front_end, head.profile
        )
        if fitted.needs_fit:
            finished = experiment.file("norm", ".fitted", f"{fingerprint(chain.spec, source)}.json")
            with console.step(f"fitting the rest of {os.path.relpath(model, experiment.path)}"):
                fit_directory(fitted, source, finished, settings, keep=len(head.methods))
            fitted.methods = load(finished).methods
        save_fitted(fitted, model, whole.fingerprint, whole.reads_commands)
