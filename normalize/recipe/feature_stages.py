"""Stages 2 to 4: the steps on data directories that an experiment needs."""

from __future__ import annotations

import os
from collections.abc import Iterable

from normalize.chain.core import Chain
from normalize.chain.loading import load
from normalize.launchers.launcher import Launcher
from normalize.launchers.tasks import Task
from normalize.pipeline.directories import fit_directory, fit_record, save_fitted
from normalize.pipeline.plans import plan_normalization
from normalize.pipeline.settings import Settings
from normalize.recipe.experiment import Experiment
from normalize.recipe.steps import STEP_OF_STAGE, DataStep, Fit
from normalize.support import console
from normalize.support.freshness import Json, fingerprint, is_reusable


def run_in_job(arguments: Json, stem: str, threads: int) -> Json:
    step = STEP_OF_STAGE[arguments["kind"]](**arguments["step"])
    step.run(Settings(Launcher(threads=threads, force=arguments["force"]), fewer_jobs=True))
    return {"provisional": True}  # The step has its own record of being up to date.


def _title(experiment: Experiment, step: DataStep) -> str:
    if isinstance(step, Fit):
        return f"fitting {step.config or step.spec} on {os.path.relpath(step.source, experiment.path)}"
    return os.path.relpath(step.target, experiment.path)


def run_all(experiment: Experiment, stage: str, steps: Iterable[DataStep], side_by_side: bool = False) -> None:
    """Run a stage's steps. If they are few, each is split among the jobs. Otherwise each job gets whole ones."""
    steps, launcher = list(steps), experiment.launcher
    if (len(steps) < 2 * launcher.nj and not side_by_side) or (launcher.nj == 1 and not launcher.cmd):
        for number, step in enumerate(steps, 1):
            with console.step(f"{number} of {len(steps)}: {_title(experiment, step)}"):
                step.run(Settings(launcher, fewer_jobs=True))
        return
    tasks = []
    for number, step in enumerate(steps):
        arguments = {"kind": stage, "step": vars(step), "force": launcher.force}
        tasks.append(Task.at(experiment.file("log", f".{stage}_step{number}"), stage, arguments).run_by(run_in_job))
    console.say(f"{stage}: {len(steps)} parts, in {launcher.nj} jobs")
    launcher.run(tasks, experiment.file("log"), stage)


def fit_chains(experiment: Experiment) -> None:
    """Fit the chains that learn. Those that agree up to their first learner, such as `mask`, share the fit of that."""
    settings, heads, wanted = Settings(experiment.launcher), {}, []
    for step in experiment.fits():
        chain = step.chain()
        whole = plan_normalization(chain, step.source, settings).whole
        if not is_reusable(fit_record(step.target), whole.fingerprint, experiment.launcher.force):
            spec = chain.head(chain.learners[0] + 1).spec
            shared = experiment.file("norm", ".fitted", f"{fingerprint(spec, step.source)}.json")
            heads[shared] = Fit(step.source, shared, spec)
            wanted.append((chain, whole, step.source, shared, step.target))
    # Training a mask cannot be split among jobs, so several are trained at once. They come first, to be dealt evenly.
    masks = [step for step in heads.values() if step.chain().methods[-1].uses_noise]
    run_all(experiment, "fit", dict.fromkeys([*masks, *heads.values()]), side_by_side=len(masks) > 1)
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
