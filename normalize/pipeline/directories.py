"""The steps on whole data directories: extracting, fitting and normalizing, each split into shards."""

from __future__ import annotations

import errno
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from normalize.chain.core import Chain
from normalize.frontend.base import FrontEnd
from normalize.frontend.config import require_model_front_end
from normalize.kaldi.access import Access
from normalize.kaldi.notices import Notice
from normalize.kaldi.sorted_table import in_order, write_table
from normalize.launchers.tasks import Runner, Task
from normalize.pipeline.destination import Destination
from normalize.pipeline.noise import Noise
from normalize.pipeline.origins import front_end_to_record, require_same_origin
from normalize.pipeline.plans import Plan, Shard, plan_extraction, plan_normalization, shard_of_features
from normalize.pipeline.settings import Settings
from normalize.pipeline.shards import features_at, fit_shard, normalize_shard
from normalize.pipeline.tables import Input, learn_aloud
from normalize.pipeline.tally import Tally
from normalize.support import console
from normalize.support.atomic import hidden_sibling, is_stream, locked, scratch_name, write_file
from normalize.support.errors import ERRORS, NormalizeError
from normalize.support.freshness import Json, fingerprint, is_reusable, seal
from normalize.support.ownership import clear_scratch_folder, open_scratch_folder
from normalize.support.threads import default_jobs
from normalize.version import VERSION


def _task(work: str, shard: Shard, count: int, runner: Runner, **extra: int) -> Task:
    """It is named after its fingerprint, so that a stray job of an earlier run cannot touch its files."""
    name = fingerprint(shard.fingerprint, extra)
    stem = os.path.join(os.path.abspath(work), name)
    tables = {table: f"{stem}.{table}" for table in shard.tables}
    for table, path in tables.items():
        write_table(path, in_order(shard.tables[table]))
    return Task(runner.__name__, shard.arguments | extra | {"tables": tables, "count": count}, stem, name).run_by(
        runner
    )


def _add_up(results: list[Json], plan: Plan) -> tuple[Tally, list[Notice]]:
    notices = sorted(plan.absent + [Notice(*notice) for result in results for notice in result["notices"]])
    tally = Tally(sum(result["done"] for result in results))
    tally.note(notices)
    for result in results:
        tally.input_warnings.update(result["input_warnings"])
    tally.review(plan.data.path)
    return tally, notices


def _is_provisional(plan: Plan, results: list[Json]) -> bool:
    return plan.whole.reads_commands or any(result["provisional"] for result in results)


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
    folders = dict.fromkeys(os.path.dirname(os.path.realpath(path)) for path in plan.whole.files)
    destination.require_replaceable([plan.data.path, *folders])
    parts = plan.split(settings)
    with destination.held(), _naming_leftovers(destination.work):
        if destination.is_current(plan.fingerprint):
            console.say(f"{target} is up to date")
            return
        open_scratch_folder(destination.work)
        shards = ((plan.whole if keys is plan.keys else plan.shard(keys), len(keys)) for keys in parts)
        tasks = [_task(destination.work, shard, count, normalize_shard) for shard, count in shards]
        clear_scratch_folder(destination.work, keeping=("log", *(task.fingerprint for task in tasks)))
        results = replace(settings.launcher, nj=len(tasks)).run(tasks, destination.logs, plan.kind)
        tally, notices = _add_up(results, plan)
        if lost := len(plan.keys) + len(plan.absent) - tally.done - tally.skipped:
            raise NormalizeError(f"{lost} utterances did not come through; remove {destination.work} and run again")
        record = {
            "version": VERSION,
            **plan.record,
            "utterances": tally.done,
            "skipped": tally.skipped,
            "frames_fingerprint": plan.whole.fingerprint,
            "provisional": _is_provisional(plan, results),
        }
        destination.publish(plan.data, results, notices, record, plan.fingerprint, plan.model)
    listing = f"; they are listed in {os.path.join(target, 'skipped')}" if tally.skipped else ""
    console.say(f"{target}: {tally}{listing}")


def _require_ready(chain: Chain) -> None:
    chain.require_fitted()
    if chain.has_deltas:
        console.say("the output has its deltas already, so give Kaldi's training --delta-opts --delta-order=0")


def normalize_directory(chain: Chain, source: str, target: str, settings: Settings) -> None:
    _require_ready(chain)
    plan = plan_normalization(chain, source, settings)
    if chain.front_end:
        require_same_origin(chain, plan.whole.files, source)
    _build(plan, target, settings)


def extract_directory(
    front_end: FrontEnd, source: str, target: str, settings: Settings, chain: Chain | None = None
) -> None:
    if chain:
        _require_ready(chain)
        require_model_front_end(chain, front_end, "the front end has")
    _build(plan_extraction(front_end, source, settings, chain), target, settings)


def fit_record(model: str) -> str:
    """Where the record of a model's fitting is kept."""
    return scratch_name(os.path.abspath(model), "fitted")


def save_fitted(chain: Chain, model: str, inputs: str, provisional: bool) -> None:
    chain.save(model)
    write_file(fit_record(model), json.dumps(seal(inputs, [os.path.abspath(model)], provisional=provisional)))


def _fit(
    chain: Chain, plan: Plan, work: str, settings: Settings, noise: Noise | None, keep: int
) -> tuple[Chain, list[Json], str]:
    """One round of jobs for each method that learns. Returns the last round's results, and what came through."""
    features = features_at(plan.data.lines("feats.scp"), plan.data.file("feats.scp"), settings)
    fitted, launcher = chain.unfitted(Input(features).dim(), keep), settings.launcher
    results: list[Json] = []
    outcome = f"{chain.spec} has nothing to learn"
    for index in fitted.rounds(keep):
        shards = ((shard_of_features(fitted, plan.data, settings, keys), len(keys)) for keys in plan.split(settings))
        tasks = [_task(work, shard, count, fit_shard, index=index) for shard, count in shards]
        results = replace(launcher, nj=len(tasks)).run(tasks, os.path.join(work, "log"), f"fit{index + 1}")
        outcome = str(_add_up(results, plan)[0])
        statistics = fitted.new_statistics(index)
        for result in results:
            with np.load(result["files"][0]) as arrays:
                statistics.merge(arrays)
        threads = default_jobs() if launcher.cmd or launcher.nj > 1 else launcher.threads
        learn_aloud(fitted, index, statistics, threads, noise.feed if noise else None)
    return fitted, results, outcome


def fit_directory(
    chain: Chain, source: str, model: str, settings: Settings, noise: Noise | None = None, keep: int = 0
) -> None:
    """The first `keep` methods stay as they were fitted."""
    if is_stream(model):
        raise NormalizeError(f"a model that is fitted on a data directory goes to a file, not to {model}")
    plan, access = plan_normalization(chain, source, settings), Access()
    plan.warn()
    settings.shard_sizes(len(plan.keys), source)
    for path in [*plan.whole.files, *map(plan.data.file, plan.data.tables)]:
        access.reads(path)
    access.writes(model)
    inputs = fingerprint(plan.whole.fingerprint, noise.fingerprint) if noise else plan.whole.fingerprint
    work = hidden_sibling(os.path.abspath(model), "fit")
    with locked(work), _naming_leftovers(work):
        if is_reusable(fit_record(model), inputs, settings.launcher.force):
            console.say(f"{model} is up to date")
            return
        open_scratch_folder(work)
        fitted, results, outcome = _fit(chain, plan, work, settings, noise, keep)
        fitted.front_end = front_end_to_record(plan.whole.files, plan.data.path, fitted.dim)
        save_fitted(fitted, model, inputs, _is_provisional(plan, results))
        clear_scratch_folder(work)
    console.say(f"{model}: {outcome}")
