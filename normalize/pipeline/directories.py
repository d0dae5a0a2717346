"""The steps on whole data directories: extracting, fitting and normalizing, each split into shards."""

from __future__ import annotations

import errno
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from normalize.chain.core import Chain
from normalize.frontend.base import FrontEnd
from normalize.kaldi.access import Access, files_behind
from normalize.kaldi.notices import Notice
from normalize.launchers.tasks import Task
from normalize.pipeline.destination import Destination
from normalize.pipeline.plans import Plan, chain_job, plan_extraction, plan_normalization
from normalize.pipeline.settings import Settings
from normalize.pipeline.shards import features_shard, fit_shard, normalize_shard, shard_input
from normalize.pipeline.tally import Tally
from normalize.support import console
from normalize.support.atomic import hidden_sibling, is_stream, locked, scratch_name, write_file
from normalize.support.errors import ERRORS, NormalizeError
from normalize.support.freshness import Json, is_reusable, seal
from normalize.support.ownership import clear_scratch_folder, open_scratch_folder
from normalize.support.spelling import first_few
from normalize.version import VERSION

Job = Callable[[list[str]], tuple[Json, list[str]]]
_RUNNERS = {"normalize": normalize_shard, "features": features_shard, "fit": fit_shard}


def _tasks(work: str, kind: str, job: Job, shards: list[list[str]]) -> list[Task]:
    return [
        Task.within(work, kind, arguments, files_behind(locations)).run_by(_RUNNERS[kind])
        for arguments, locations in map(job, shards)
    ]


def _add_up(results: list[Json], plan: Plan) -> tuple[Tally, list[Notice]]:
    notices = sorted(plan.absent + [Notice(*notice) for result in results for notice in result["notices"]])
    tally = Tally(sum(result["done"] for result in results))
    tally.note(notices)
    for result in results:
        tally.input_warnings.update(result["input_warnings"])
    tally.review(plan.data.path)
    return tally, notices


def _is_provisional(plan: Plan, results: list[Json]) -> bool:
    return plan.reads_commands or any(result["provisional"] for result in results)


@contextmanager
def _naming_leftovers(work: str) -> Iterator[None]:
    try:
        yield
    except ERRORS as error:
        if not any(os.strerror(number) in str(error) for number in (errno.ENOSPC, errno.EDQUOT)):
            raise
        raise NormalizeError(f"{error}\nFree some space and run again, or remove {work} to give up") from None


def _build(plan: Plan, target: str, settings: Settings) -> None:
    plan.warn()
    destination = Destination(target, settings.sync, settings.launcher.force)
    folders = dict.fromkeys(os.path.dirname(os.path.realpath(path)) for path in plan.files)
    destination.require_replaceable([plan.data.path, *folders])
    shards = settings.shards(plan.keys, plan.data.path)
    with destination.held(), _naming_leftovers(destination.work):
        if destination.is_current(plan.fingerprint):
            console.say(f"{target} is up to date")
            return
        tasks = _tasks(destination.work, plan.kind, plan.job, shards)
        open_scratch_folder(destination.work)
        clear_scratch_folder(destination.work, keeping=("log", *(task.fingerprint for task in tasks)))
        results = replace(settings.launcher, nj=len(shards)).run(tasks, destination.logs, plan.kind)
        tally, notices = _add_up(results, plan)
        accounted = {line[0] for result in results for line in result["index"]} | {n.key for n in notices if n.skipped}
        if lost := [key for key in plan.keys if key not in accounted]:
            raise NormalizeError(f"{first_few(lost)} did not come through; remove {destination.work} and run again")
        record = {
            "version": VERSION,
            **plan.record,
            "utterances": tally.done,
            "skipped": tally.skipped,
            "frames_fingerprint": plan.frames_fingerprint,
            "provisional": _is_provisional(plan, results),
        }
        destination.publish(plan.data, results, notices, record, plan.fingerprint, plan.model)
    listing = f"; they are listed in {os.path.join(target, 'skipped')}" if tally.skipped else ""
    console.say(f"{target}: {tally}{listing}")


def normalize_directory(chain: Chain, source: str, target: str, settings: Settings) -> None:
    chain.require_fitted()
    plan = plan_normalization(chain, source, settings)
    if chain.has_deltas:
        console.say("the output has its deltas already, so give Kaldi's training --delta-opts --delta-order=0")
    _build(plan, target, settings)


def extract_directory(front_end: FrontEnd, source: str, target: str, settings: Settings) -> None:
    _build(plan_extraction(front_end, source, settings), target, settings)


def fit_record(model: str) -> str:
    """Where the record of a model's fitting is kept."""
    return scratch_name(os.path.abspath(model), "fitted")


def _fit_job(chain: Chain, index: int, plan: Plan, settings: Settings, shard: list[str]) -> tuple[Json, list[str]]:
    arguments, locations = chain_job(chain, plan.data, shard, settings)
    return arguments | {"index": index}, locations


def fit_directory(chain: Chain, source: str, model: str, settings: Settings) -> None:
    """One round of jobs for each method that learns. Their statistics are merged here."""
    if is_stream(model):
        raise NormalizeError(f"a model that is fitted on a data directory goes to a file, not to {model}")
    plan, access = plan_normalization(chain, source, settings), Access()
    plan.warn()
    shards = settings.shards(plan.keys, source)
    for path in [*plan.files, *map(plan.data.file, plan.data.tables)]:
        access.reads(path)
    access.writes(model)
    work = hidden_sibling(os.path.abspath(model), "fit")
    with locked(work), _naming_leftovers(work):
        if is_reusable(fit_record(model), plan.frames_fingerprint, settings.launcher.force):
            console.say(f"{model} is up to date")
            return
        open_scratch_folder(work)
        fitted = chain.unfitted(shard_input(plan.whole[0], 1).dim())
        launcher, outcome = replace(settings.launcher, nj=len(shards)), f"{chain.spec} has nothing to learn"
        results: list[Json] = []
        for index in fitted.learners:
            tasks = _tasks(work, "fit", partial(_fit_job, fitted, index, plan, settings), shards)
            results = launcher.run(tasks, os.path.join(work, "log"), f"fit{index + 1}")
            outcome = str(_add_up(results, plan)[0])
            statistics = fitted.new_statistics(index)
            for result in results:
                with np.load(result["files"][0]) as arrays:
                    statistics.merge(arrays)
            for message in fitted.methods[index].learn(statistics):
                console.warn(message)
        fitted.save(model)
        sealed = seal(plan.frames_fingerprint, [os.path.abspath(model)], provisional=_is_provisional(plan, results))
        write_file(fit_record(model), json.dumps(sealed))
        clear_scratch_folder(work)
    console.say(f"{model}: {outcome}")
