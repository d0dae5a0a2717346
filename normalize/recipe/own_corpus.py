"""The user's own Kaldi directories, as the corpus of an experiment."""

from __future__ import annotations

import os
import re
from dataclasses import replace

from normalize.evaluation.scores import Condition, Origin, read_origins, spoken
from normalize.frontend.mixing import CLEAN
from normalize.kaldi.data_dir import DataDir
from normalize.kaldi.text import fields
from normalize.launchers.launcher import Launcher
from normalize.pipeline.noisy_copy import Mixing, add_noise_to_directory, bootstrap_groups
from normalize.pipeline.settings import Settings
from normalize.recipe.corpus import Corpus, Training, write_part
from normalize.recipe.kaldi_dirs import read_directories, require_lang, table_files, with_origins
from normalize.recipe.overlap import require_disjoint
from normalize.recognizer.training import vocabulary
from normalize.support.errors import NormalizeError
from normalize.support.spelling import first_few
from normalize.support.threads import default_jobs

_STATES = 12


def _set_name(path: str) -> str:
    return re.sub(r"[\s\0-\x1f]", "_", os.path.basename(os.path.abspath(path)).removeprefix("test_"))


def _labelled(data: DataDir) -> DataDir:
    """With a utt2cond. Unless the user gave one, the directory is one condition.

    Test directories that share names are taken to hold the same speech.
    """
    if "utt2cond" in data.tables:
        origins = read_origins(data.file("utt2cond"))
        if missing := [key for key in data.utt2spk if key not in origins]:
            raise NormalizeError(f"{data.file('utt2cond')} has no line for {first_few(missing)}")
        return with_origins(data, origins.__getitem__)
    condition = Condition(_set_name(data.path), _set_name(data.path), CLEAN)
    groups = bootstrap_groups(data.utt2spk)
    return with_origins(data, lambda key: Origin(condition, groups[key], key))


def _joined(tests: list[DataDir]) -> DataDir:
    """One directory, in which each name starts with that of the directory it came from."""
    if len(tests) == 1:
        return tests[0]
    if len({_set_name(data.path) for data in tests}) < len(tests):
        raise NormalizeError("each test directory becomes a set of its name, so their names must differ")
    if len({"segments" in data.tables for data in tests}) > 1:
        raise NormalizeError("either all test directories have segments, or none")
    shared = [name for name in tests[0].tables if all(name in data.tables for data in tests)]
    tables: dict[str, dict[str, str]] = {name: {} for name in shared}
    for data in tests:
        prefix = f"{_set_name(data.path)}-"
        for name in shared:
            refers = name in ("utt2spk", "segments")
            tables[name] |= {
                prefix + key: prefix + value if refers else value for key, value in data.tables[name].items()
            }
    return DataDir("", dict(tables))


def _with_noise(data: DataDir, target: str, mixing: Mixing, launcher: Launcher) -> DataDir:
    add_noise_to_directory(data.path, target, replace(mixing, set_name=_set_name(data.path)), Settings(launcher))
    return read_directories([target], use_feats=False)[0][0]


def prepare_own_corpus(
    exp: str, paths: list[str], use_feats: bool, lang_dir: str, noise: Mixing | None = None, force: bool = False
) -> Corpus:
    """`paths` are the training, the development and the test directories. Noise is added to all but the first."""
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise NormalizeError("the training, development and test directories must differ, or the results would flatter")
    (train, dev, *tests), front_end = read_directories(paths, use_feats)
    require_disjoint([[train], [dev], tests], from_audio=front_end is not None)
    lang = require_lang(lang_dir, "G.fst") if lang_dir else None
    if lang is None:
        vocabulary([spoken(fields(line)) for line in train.tables["text"].values()])
    notes = ["'Clean' means only that no noise was added."]
    if noise:
        if front_end is None:
            raise NormalizeError("--noise is added to audio, so every directory needs a wav.scp, and no --use-feats")
        launcher, audio = Launcher(threads=default_jobs(), force=force), os.path.join(exp, "audio")
        dev = _with_noise(dev, os.path.join(audio, "dev"), replace(noise, half=0), launcher)
        folders = [os.path.join(audio, f"test_{_set_name(data.path)}") for data in tests]
        tests = [_with_noise(*pair, replace(noise, half=1), launcher) for pair in zip(tests, folders, strict=True)]
        notes.append("Development and test data have different halves of each noise recording.")
    for part, data in (("train", train), ("dev", _labelled(dev)), ("test", _joined(list(map(_labelled, tests))))):
        write_part(exp, part, data)
    trainings, sources = (
        [Training("clean", "clean", "train", "dev", "test")],
        list(map(os.path.abspath, table_files(paths))),
    )
    return Corpus("your data", trainings, {}, _STATES, front_end, lang, lang, notes, sources=sources)
