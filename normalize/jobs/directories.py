"""The steps on whole data directories: extracting, fitting and normalizing, each split into shards."""

from __future__ import annotations

import itertools
import json
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from normalize import console, model_file
from normalize.chain import Chain
from normalize.errors import NormalizeError
from normalize.frontend.audio import read_utterances
from normalize.frontend.base import FrontEnd
from normalize.frontend.extraction import at_first_rate
from normalize.jobs.destination import MODEL, Destination, read_record
from normalize.jobs.shards import shard_input
from normalize.jobs.tasks import Json, Launcher, Task, file_stamps, files_behind, fingerprint, read_json
from normalize.kaldi.access import Access
from normalize.kaldi.atomic import beside, is_stream, locked, write_file
from normalize.kaldi.data_dir import DataDir, some
from normalize.kaldi.errors import Notice
from normalize.kaldi.text import encode
from normalize.tally import Tally
from normalize.version import VERSION


@dataclass(frozen=True)
class Settings:
    """`fewer_jobs` lets a small directory run in fewer than `launcher.nj` jobs, where otherwise that is an error."""

    launcher: Launcher
    fewer_jobs: bool = False
    compress: bool = False
    permissive: bool = False
    pipes: bool = True

    def shards(self, keys: list[str], source: str) -> list[list[str]]:
        count = self.launcher.nj
        if count > len(keys) and not self.fewer_jobs:
            raise NormalizeError(
                f"{source} has {len(keys)} utterances, too few for {count} jobs; use --nj {len(keys)} or less"
            )
        count = min(count, len(keys))
        return [keys[start:end] for start, end in itertools.pairwise(len(keys) * n // count for n in range(count + 1))]


def _read_source(path: str, table: str) -> tuple[DataDir, list[str], list[Notice]]:
    """The directory, the utterances that have what `table` holds in Kaldi's order, and notices for the others."""
    data = DataDir.read(path, [table])
    listing = "segments" if table == "wav.scp" and "segments" in data.tables else table
    keys = sorted(data.tables[listing], key=encode)
    if not keys:
        raise NormalizeError(f"{data.file(listing)} is empty")
    replaced = ["spk2utt", "cmvn.scp", "utt2num_frames", "feats.scp"]
    data.check_covers(keys, ignoring=replaced)
    if wrong := data.wrong_in_spk2utt():
        console.warn(f"{data.file('spk2utt')} disagrees with utt2spk for {some(wrong)}; utt2spk is used")
    if fault := data.speaker_order_fault():
        console.warn(fault)
    absent = [key for key in data.utt2spk if key not in data.tables[listing]]
    return data, keys, [Notice(key, f"it has no line in {data.file(listing)}") for key in absent]


def _shard_arguments(chain: Chain, data: DataDir, shard: list[str], settings: Settings) -> tuple[Json, list[str]]:
    """A shard's task, and the files that it reads."""
    features, context = data.tables["feats.scp"], shard
    if chain.pools_speakers:
        speakers = {data.utt2spk[key] for key in shard}
        context = sorted((key for key in features if data.utt2spk[key] in speakers), key=encode)
    arguments = {
        "name": data.file("feats.scp"),
        "model": chain.to_document(),
        "lines": [[key, features[key]] for key in shard],
        "speaker_lines": [[key, features[key]] for key in context] if chain.pools_speakers else [],
        "utt2spk": {key: data.utt2spk[key] for key in context} if chain.needs_speakers else None,
        "permissive": settings.permissive,
        "pipes": settings.pipes,
    }
    return arguments, files_behind(features[key] for key in context)


def _is_piped(arguments: Json) -> bool:
    """A command may give other features tomorrow with nothing to show it, so a finished result is not reused."""
    return any("|" in location for _, location in arguments.get("lines", ()))


def _add_up(results: list[Json], earlier: list[Notice], source: str) -> tuple[Tally, list[Notice]]:
    notices = sorted(earlier + [Notice(*notice) for result in results for notice in result["notices"]])
    tally = Tally(sum(result["done"] for result in results))
    tally.note(notices)
    for result in results:
        tally.doubts.update(result["doubts"])
    tally.review(source)
    return tally, notices


def _build(
    data: DataDir,
    keys: list[str],
    absent: list[Notice],
    target: str,
    settings: Settings,
    kind: str,
    plan: Callable[[list[str]], tuple[Json, list[str]]],
    record: Json,
    model: str = "",
) -> None:
    destination = Destination(target)
    whole, inputs = plan(keys)
    destination.require_replaceable([data.path, *dict.fromkeys(map(os.path.dirname, map(os.path.realpath, inputs)))])
    shards = settings.shards(keys, data.path)
    mark = fingerprint(whole, settings.compress, data.tables, data.plain_files, file_stamps(inputs))
    with destination.held():
        if not _is_piped(whole) and destination.is_current(mark):
            console.say(f"{target} is up to date")
            return
        tasks = [
            Task.within(destination.work, kind, arguments | {"compress": settings.compress}, files)
            for arguments, files in map(plan, shards)
        ]
        results = replace(settings.launcher, nj=len(shards)).run(tasks, destination.logs, kind)
        tally, notices = _add_up(results, absent, data.path)
        accounted = {line[0] for result in results for line in result["index"]} | {n.key for n in notices if n.skipped}
        if lost := [key for key in keys if key not in accounted]:
            raise NormalizeError(f"{some(lost)} did not come through; remove {destination.work} and run again")
        record = {
            "version": VERSION,
            "source": os.path.abspath(data.path),
            **record,
            "utterances": tally.done,
            "skipped": tally.skipped,
        }
        destination.publish(data, results, notices, record, mark, model)
    console.say(f"{target}: {tally}" + f"; they are listed in {os.path.join(target, 'skipped')}" * (tally.skipped > 0))


def _review_history(chain: Chain, data: DataDir) -> Json:
    """The source's record. A copy made with Kaldi's tools loses it, but still points into the folder that has it."""
    first = files_behind(itertools.islice(data.tables["feats.scp"].values(), 1))
    record = read_record(data.path) or (read_record(os.path.dirname(first[0])) if first else {})
    kind = record.get("features")
    if record.get("chain") not in (None, "none"):
        console.warn(
            f"{data.path} is already normalized, by {record['chain']}; "
            f"to replace that, start from {record.get('source')}"
        )
    elif kind and chain.features and kind != chain.features:
        console.warn(f"the chain was made for {chain.features} features, but {data.path} holds {kind}")
    return record


def normalize_directory(chain: Chain, source: str, target: str, settings: Settings) -> None:
    chain.require_fitted()
    data, keys, absent = _read_source(source, "feats.scp")
    history = _review_history(chain, data)
    if chain.has_deltas:
        console.say("the output has its deltas already, so give Kaldi's training --delta-opts --delta-order=0")
    record = {"features": history.get("features"), "chain": chain.spec, "model": MODEL}
    if history.get("chain"):
        record["earlier_chains"] = " then ".join(
            str(history[key]) for key in ("earlier_chains", "chain") if key in history
        )

    def plan(shard: list[str]) -> tuple[Json, list[str]]:
        return _shard_arguments(chain, data, shard, settings)

    _build(data, keys, absent, target, settings, "normalize", plan, record, model_file.to_text(chain.to_document()))


def extract_directory(front_end: FrontEnd, source: str, target: str, settings: Settings) -> None:
    data, keys, absent = _read_source(source, "wav.scp")
    data.tables.pop("vad.scp", None)  # It belongs to other frames.
    data.plain_files["frame_shift"] = f"{front_end.frame_shift_seconds:g}\n"
    recordings, segments = data.tables["wav.scp"], data.tables.get("segments")
    if front_end.sample_frequency is None:
        # Settled here, so that every job holds its audio to the same rate.
        front_end = at_first_rate(
            front_end, read_utterances(recordings.items(), None, data.file("wav.scp"), Access(settings.pipes), True)
        )

    def plan(shard: list[str]) -> tuple[Json, list[str]]:
        used = {name: recordings[name] for name in data.keys_of("wav.scp", shard)}
        arguments = {
            "name": data.file("wav.scp"),
            "front_end": front_end.settings(),
            "recordings": list(used.items()),
            "segments": segments and {key: segments[key] for key in shard},
            "permissive": settings.permissive,
            "pipes": settings.pipes,
        }
        return arguments, files_behind(used.values())

    record = {"features": front_end.kind, "front_end": front_end.settings()}
    _build(data, keys, absent, target, settings, "features", plan, record)


def fit_directory(chain: Chain, source: str, model: str, settings: Settings) -> None:
    """One round of jobs for each method that learns. Their statistics are merged here."""
    if is_stream(model):
        raise NormalizeError(f"a model that is fitted on a data directory goes to a file, not to {model}")
    data, keys, absent = _read_source(source, "feats.scp")
    _review_history(chain, data)
    shards, access = settings.shards(keys, source), Access()
    whole, inputs = _shard_arguments(chain, data, keys, settings)
    for path in [*inputs, *map(data.file, data.tables)]:
        access.reads(path)
    access.writes(model)
    work, stamp = (beside(os.path.abspath(model), suffix) for suffix in ("fit", "fitted"))
    mark = fingerprint(whole, file_stamps(inputs))
    with locked(work):
        if not _is_piped(whole) and read_json(stamp) == {"fingerprint": fingerprint(mark, file_stamps([model]))}:
            console.say(f"{model} is up to date")
            return
        fitted = chain.unfitted(shard_input(whole, 1).dim())
        launcher, outcome = replace(settings.launcher, nj=len(shards)), f"{chain.spec} has nothing to learn"
        for index in fitted.learners:
            plans = (_shard_arguments(fitted, data, shard, settings) for shard in shards)
            tasks = [Task.within(work, "fit", arguments | {"index": index}, files) for arguments, files in plans]
            results = launcher.run(tasks, os.path.join(work, "log"), f"fit{index + 1}")
            outcome = str(_add_up(results, absent, source)[0])
            statistics = fitted.new_statistics(index)
            for result in results:
                with np.load(result["files"][0]) as arrays:
                    statistics.merge(arrays)
            for message in fitted.methods[index].learn(statistics):
                console.warn(message)
        fitted.save(model)
        write_file(stamp, json.dumps({"fingerprint": fingerprint(mark, file_stamps([model]))}))
        shutil.rmtree(work, ignore_errors=True)
    console.say(f"{model}: {outcome}")
