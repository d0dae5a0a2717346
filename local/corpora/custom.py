"""The user's own Kaldi directories: train, dev, and test or several test_NAME."""

from __future__ import annotations

import glob
import os
import re

from corpora.kaldi_dirs import read_directories, require_lang, table_files, with_origins
from corpora.overlap import require_disjoint
from corpora.request import Request
from normalize.evaluation.scores import CLEAN, Condition, Origin, read_origins, spoken
from normalize.kaldi.data_dir import DataDir
from normalize.kaldi.text import fields
from normalize.recipe.corpus import Corpus, Training, write_part
from normalize.recognizer.training import vocabulary
from normalize.support import console
from normalize.support.errors import NormalizeError
from normalize.support.ownership import read_record
from normalize.support.spelling import first_few

_STATES = 12
_SPEAKERS_TO_DRAW_FROM = 20


def _set_name(path: str) -> str:
    return re.sub(r"[\s\0-\x1f]", "_", os.path.basename(os.path.abspath(path)).removeprefix("test_"))


def _labelled(data: DataDir) -> DataDir:
    """With a utt2cond. Unless the user gave one, the directory is one condition.

    The bootstrap draws speakers if there are enough, and otherwise utterances. Test directories that share names
    are taken to hold the same speech.
    """
    if "utt2cond" in data.tables:
        origins = read_origins(data.file("utt2cond"))
        if missing := [key for key in data.utt2spk if key not in origins]:
            raise NormalizeError(f"{data.file('utt2cond')} has no line for {first_few(missing)}")
        return with_origins(data, origins.__getitem__)
    condition = Condition(_set_name(data.path), _set_name(data.path), CLEAN)
    by_speaker = len(set(data.utt2spk.values())) >= _SPEAKERS_TO_DRAW_FROM
    return with_origins(data, lambda key: Origin(condition, data.utt2spk[key] if by_speaker else key, key))


def _joined(tests: list[DataDir]) -> DataDir:
    """One directory, in which each name starts with that of the directory it came from."""
    if len(tests) == 1:
        return tests[0]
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


def _test_directories(root: str) -> list[str]:
    """Without those that we made from another, as the advice `data/test data/test_csn` leaves them."""
    found = sorted(glob.glob(os.path.join(glob.escape(root), "test*", "")))
    real_paths, kept = set(map(os.path.realpath, found)), []
    for path in found:
        record = read_record(path)
        is_copy = "features" in record and os.path.realpath(record.get("source", "")) in real_paths
        if len(found) > 1 and (is_copy or record.get("chain") not in (None, "none")):
            console.say(f"leaving out {path}, which kaldi-normalize made from {record.get('source')}")
        else:
            kept.append(path)
    return kept


def prepare(request: Request) -> Corpus:
    given = request.train_dir and request.dev_dir and request.test_dir
    root = "" if given else request.require_corpus_dir("train, dev and test; or --train-dir, --dev-dir and --test-dir")
    tests = [request.test_dir] if request.test_dir else _test_directories(root)
    paths = [request.train_dir or os.path.join(root, "train"), request.dev_dir or os.path.join(root, "dev")]
    paths += tests or [os.path.join(root, "test")]
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise NormalizeError("the training, development and test directories must differ, or the results would flatter")
    (train, dev, *test_sets), front_end = read_directories(paths, request.use_feats)
    request.reads(table_files(paths))
    require_disjoint([[train], [dev], test_sets], from_audio=front_end is not None)
    lang = require_lang(request.lang_dir, "G.fst") if request.lang_dir else None
    if lang is None:
        vocabulary([spoken(fields(line)) for line in train.tables["text"].values()])
    for part, data in (("train", train), ("dev", _labelled(dev)), ("test", _joined(list(map(_labelled, test_sets))))):
        write_part(request.exp, part, data)
    trainings = [Training("clean", "clean", "train", "dev", "test")]
    notes = ["'Clean' means only that the recipe added no noise."]
    return Corpus("your data", trainings, {}, _STATES, front_end, lang, lang, notes)
