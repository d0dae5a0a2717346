"""What a step on a data directory would do, worked out before any of it is done."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from normalize.chain import model_file
from normalize.chain.core import Chain
from normalize.chain.plugins import plug_in_sources
from normalize.frontend.audio import read_utterances
from normalize.frontend.base import FrontEnd
from normalize.frontend.warps import read_warps
from normalize.kaldi.access import files_behind
from normalize.kaldi.data_dir import DataDir, absolute_location
from normalize.kaldi.notices import Notice
from normalize.kaldi.text import encode
from normalize.pipeline.destination import MODEL
from normalize.pipeline.extraction import at_first_rate
from normalize.pipeline.settings import Settings
from normalize.support import console
from normalize.support.atomic import is_stream
from normalize.support.errors import NormalizeError
from normalize.support.freshness import Json, file_stamps, fingerprint
from normalize.support.ownership import read_record
from normalize.support.spelling import first_few

_WRITTEN_ANEW = ("spk2utt", "cmvn.scp", "utt2num_frames", "feats.scp")


@dataclass
class Plan:
    """`keys` are the utterances in Kaldi's order, and `absent` those of utt2spk that have nothing to work on.

    `job` gives the task's arguments for some of the keys, and the locations that it reads.
    """

    kind: str
    data: DataDir
    keys: list[str]
    absent: list[Notice]
    job: Callable[[list[str]], tuple[Json, list[str]]]
    record: Json
    model: str = ""
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def whole(self) -> tuple[Json, list[str]]:
        return self.job(self.keys)

    @cached_property
    def files(self) -> list[str]:
        return files_behind(self.whole[1])

    @cached_property
    def reads_commands(self) -> bool:
        """A command may give something else tomorrow with nothing to show it."""
        return any("|" in location or location == "-" for location in self.whole[1]) or any(map(is_stream, self.files))

    @cached_property
    def frames_fingerprint(self) -> str:
        """Of all that the features depend on."""
        return fingerprint(self.whole[0], file_stamps(self.files))

    @cached_property
    def fingerprint(self) -> str:
        """Of all that the new directory depends on. Its scp files hold absolute paths."""
        tables = {
            name: {key: absolute_location(line) for key, line in table.items()} if name.endswith(".scp") else table
            for name, table in self.data.tables.items()
        }
        return fingerprint(self.frames_fingerprint, tables, self.data.plain_files, self.record)

    def warn(self) -> None:
        for message in self.warnings:
            console.warn(message)


def _read_source(path: str, table: str) -> tuple[DataDir, list[str], list[Notice]]:
    data = DataDir.read(path, [table])
    listing = "segments" if table == "wav.scp" and "segments" in data.tables else table
    keys = sorted(data.tables[listing], key=encode)
    if not keys:
        raise NormalizeError(f"{data.file(listing)} is empty")
    data.check_covers(keys, ignoring=_WRITTEN_ANEW)
    absent = [key for key in data.utt2spk if key not in data.tables[listing]]
    return data, keys, [Notice(key, f"it has no line in {data.file(listing)}") for key in absent]


def _speaker_warnings(data: DataDir) -> list[str]:
    warnings = []
    if wrong := data.wrong_in_spk2utt():
        warnings.append(f"{data.file('spk2utt')} disagrees with utt2spk for {first_few(wrong)}; utt2spk is used")
    if fault := data.speaker_order_fault():
        warnings.append(fault)
    return warnings


def _history(data: DataDir) -> Json:
    """The source's record. A copy made with Kaldi's tools loses it, but still points into the folder that has it."""
    first = files_behind(itertools.islice(data.tables["feats.scp"].values(), 1))
    for folder in [data.path, *map(os.path.dirname, first)]:
        record = read_record(folder)
        if "features" in record or "chain" in record:
            return record
    return {}


def _history_warnings(chain: Chain, source: str, history: Json) -> list[str]:
    if history.get("chain") not in (None, "none"):
        remedy = f"to replace that, start from {history.get('source')}"
        return [f"{source} is already normalized, by {history['chain']}; {remedy}"]
    if history.get("features") and chain.features and history["features"] != chain.features:
        return [f"the chain was made for {chain.features} features, but {source} holds {history['features']}"]
    return []


def chain_job(chain: Chain, data: DataDir, shard: list[str], settings: Settings) -> tuple[Json, list[str]]:
    features, context = data.tables["feats.scp"], shard
    if chain.pools_speakers:
        speakers = {data.utt2spk[key] for key in shard}
        context = sorted((key for key in features if data.utt2spk[key] in speakers), key=encode)
    arguments = {
        "name": os.path.abspath(data.file("feats.scp")),
        "model": chain.to_document(),
        "code": file_stamps(plug_in_sources(chain.methods)),
        "lines": [[key, features[key]] for key in shard],
        "speaker_lines": [[key, features[key]] for key in context] if chain.pools_speakers else [],
        "utt2spk": {key: data.utt2spk[key] for key in context} if chain.needs_speakers else None,
        "settings": settings.for_job(),
    }
    return arguments, [features[key] for key in context]


def plan_normalization(chain: Chain, source: str, settings: Settings) -> Plan:
    data, keys, absent = _read_source(source, "feats.scp")
    history = _history(data)
    record = {"source": os.path.abspath(source), "features": history.get("features"), "chain": chain.spec}
    if history.get("chain"):
        record["earlier_chains"] = " then ".join(
            str(history[key]) for key in ("earlier_chains", "chain") if key in history
        )
    return Plan(
        "normalize",
        data,
        keys,
        absent,
        lambda shard: chain_job(chain, data, shard, settings),
        record | {"model": MODEL},
        model_file.to_text(chain.to_document()),
        _speaker_warnings(data) + _history_warnings(chain, source, history),
    )


def plan_extraction(front_end: FrontEnd, source: str, settings: Settings) -> Plan:
    data, keys, absent = _read_source(source, "wav.scp")
    data.tables.pop("vad.scp", None)  # It belongs to other frames.
    data.plain_files["frame_shift"] = f"{front_end.frame_shift_text}\n"
    recordings, segments = data.tables["wav.scp"], data.tables.get("segments")
    warps = read_warps(front_end, settings.access(), data)
    if front_end.sample_frequency is None:
        # Settled here, so that every job holds its audio to the same rate.
        audio = read_utterances(recordings.items(), None, data.file("wav.scp"), settings.access(), True)
        front_end = at_first_rate(front_end, audio)

    def job(shard: list[str]) -> tuple[Json, list[str]]:
        used = {name: recordings[name] for name in data.keys_of("wav.scp", shard)}
        arguments = {
            "name": os.path.abspath(data.file("wav.scp")),
            "front_end": front_end.settings(),
            "recordings": list(used.items()),
            "segments": None if segments is None else {key: segments[key] for key in shard},
            "warps": None if warps is None else {key: warps[key] for key in shard if key in warps},
            "settings": settings.for_job(),
        }
        return arguments, list(used.values())

    record = {"source": os.path.abspath(source), "features": front_end.kind, "front_end": front_end.settings()}
    return Plan("features", data, keys, absent, job, record, warnings=_speaker_warnings(data))
