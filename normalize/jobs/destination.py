"""A data directory that is built out of sight from shards, and then put in place whole."""

from __future__ import annotations

import json
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from normalize.errors import NormalizeError
from normalize.jobs.tasks import Json, fingerprint, read_json
from normalize.kaldi.atomic import beside, locked, recover_directory, replace_directory, write_file, writing
from normalize.kaldi.data_dir import DataDir, is_data_file
from normalize.kaldi.encoding import binary_header
from normalize.kaldi.errors import Notice
from normalize.kaldi.reader import dimension_clash
from normalize.kaldi.text import encode

RECORD = "provenance.json"
MODEL = "norm_model.json"
_ARCHIVES = ("feats.ark", "cmvn.ark")
_OURS = re.compile(rf"{RECORD}|{MODEL}|feats\.ark|cmvn\.ark|skipped|log|split[0-9]+(utt)?|\.backup")


def read_record(folder: str) -> Json:
    """What made the directory, or nothing if we did not."""
    return read_json(os.path.join(folder, RECORD)) or {}


class Destination:
    def __init__(self, name: str) -> None:
        self.name, self.path = name, os.path.realpath(name)
        self.work = beside(self.path, "partial")
        self.logs = os.path.join(self.work, "log")

    def require_replaceable(self, inputs: list[str]) -> None:
        """`inputs` are the folders and files that the run reads."""
        if "|" in self.path or "\n" in self.path:
            raise NormalizeError(f"{self.name}: Kaldi cannot read a path that holds | or a line break")
        for path in inputs:
            real = os.path.realpath(path)
            folders = (
                [real, *(real[:end] for end in range(1, len(real)) if real[end] == "/")]
                if os.path.isdir(self.path)
                else []
            )
            if any(os.path.exists(folder) and os.path.samefile(folder, self.path) for folder in folders):
                raise NormalizeError(f"the output {self.name} is, or holds, an input ({path}); write to another folder")
        if os.path.lexists(self.path) and not os.path.isdir(self.path):
            raise NormalizeError(f"{self.name} exists and is not a directory")
        if os.path.isdir(self.path) and not read_record(self.path) and set(os.listdir(self.path)) - {"log"}:
            raise NormalizeError(
                f"{self.name} holds files that kaldi-normalize did not write (there is no {RECORD}); "
                "choose another folder, or remove it first"
            )

    @contextmanager
    def held(self) -> Iterator[None]:
        with locked(self.path):
            with writing(self.name):
                recover_directory(self.path)
            yield

    def _contents(self, folder: str) -> list[object]:
        """Enough of the folder's files to see that they were not edited, cut or removed."""
        names = sorted(name for name in os.listdir(folder) if is_data_file(name) or name in _ARCHIVES)
        contents: list[object] = []
        for name in names:
            with open(os.path.join(folder, name), "rb") as file:
                size = os.fstat(file.fileno()).st_size
                contents.append([name, size, 0 if name in _ARCHIVES else zlib.crc32(file.read())])
        return contents

    def is_current(self, mark: str) -> bool:
        record = read_record(self.path)
        try:
            return bool(record) and record.get("fingerprint") == fingerprint(mark, self.path, self._contents(self.path))
        except OSError:
            return False

    def publish(
        self, source: DataDir, shards: list[Json], notices: list[Notice], record: Json, mark: str, model: str = ""
    ) -> None:
        """Join the shards into one archive, so that no byte depends on how many there were."""
        staged = os.path.join(self.work, "staged")
        index = [line for shard in shards for line in shard["index"]]
        first_key, _, dim, _ = index[0]
        locations, offset = {}, 0
        for key, _, columns, size in index:
            if columns != dim:
                raise NormalizeError(dimension_clash(f"{source.path}, key {key}", columns, first_key, dim))
            locations[key] = f"{self.path}/feats.ark:{offset + len(encode(key)) + 1}"
            offset += size
        data = source.subset(list(locations))
        data.tables["utt2num_frames"] = {key: str(rows) for key, rows, _, _ in index}
        data.tables["feats.scp"] = locations
        with writing(self.name):
            shutil.rmtree(staged, ignore_errors=True)
            os.makedirs(staged)
            _concatenate([shard["files"][0] for shard in shards], os.path.join(staged, "feats.ark"), offset)
            data.tables["cmvn.scp"] = self._write_identity_statistics(staged, list(data.spk2utt()), dim)
            data.write(staged)
            if skipped := "".join(f"{notice.key} {notice.reason}\n" for notice in notices if notice.skipped):
                write_file(os.path.join(staged, "skipped"), skipped)
            if model:
                write_file(os.path.join(staged, MODEL), model)
            record = record | {"fingerprint": fingerprint(mark, self.path, self._contents(staged))}
            write_file(os.path.join(staged, RECORD), json.dumps(record, indent=1) + "\n")
            self._keep_other_files(staged)
            if os.path.isdir(self.logs):
                shutil.copytree(self.logs, os.path.join(staged, "log"), ignore=shutil.ignore_patterns(".*"))
        replace_directory(staged, self.path)
        shutil.rmtree(self.work, ignore_errors=True)

    def _write_identity_statistics(self, staged: str, speakers: list[str], dim: int) -> dict[str, str]:
        """Kaldi's scripts always run apply-cmvn. With mean 0 and variance 1 it leaves our output alone."""
        matrix = binary_header(2, dim + 1, double=True) + np.array([[0] * dim + [1], [1] * dim + [0]], "<f8").tobytes()
        archive, locations = bytearray(), {}
        for speaker in sorted(speakers, key=encode):
            archive += encode(speaker) + b" "
            locations[speaker] = f"{self.path}/cmvn.ark:{len(archive)}"
            archive += matrix
        write_file(os.path.join(staged, "cmvn.ark"), bytes(archive))
        return locations

    def _keep_other_files(self, staged: str) -> None:
        """What the user put into the old directory stays. Kaldi's splits of it would be stale, and go."""
        for name in os.listdir(self.path) if os.path.isdir(self.path) else ():
            old, new = os.path.join(self.path, name), os.path.join(staged, name)
            if _OURS.fullmatch(name) or is_data_file(name):
                continue
            if os.path.isdir(old) and not os.path.islink(old):
                shutil.copytree(old, new, symlinks=True)
            else:
                shutil.copy2(old, new, follow_symlinks=False)


def _concatenate(parts: list[str], path: str, size: int) -> None:
    if len(parts) == 1:
        os.rename(parts[0], path)
    else:
        with open(path, "wb") as whole:
            for part in parts:
                with open(part, "rb") as file:
                    shutil.copyfileobj(file, whole, 1 << 20)
    if os.path.getsize(path) != size:
        raise NormalizeError(f"the shards in {os.path.dirname(parts[0])} changed while they were joined; run again")
