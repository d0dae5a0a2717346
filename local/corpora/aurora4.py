"""Aurora-4, from the data/ folder that Kaldi's egs/aurora4/s5 prepares."""

from __future__ import annotations

import functools
import os

from corpora.request import Request
from normalize.evaluation.scores import Condition, Origin
from normalize.frontend.mixing import CLEAN
from normalize.recipe.corpus import Corpus, Training, write_part
from normalize.recipe.own_data.kaldi_dirs import read_directories, require_lang, table_files, with_origins
from normalize.recipe.own_data.overlap import require_disjoint
from normalize.support.errors import NormalizeError

_SUFFIXES = "0123456789abcd"  # Kaldi ends each key with its condition, 01 to 14.
_SETS = "ABBBBBBCDDDDDD"
_NOMINAL_SNR = "10"
_LANGUAGE_MODELS = ("lang_test_bg_5k", "lang_test_tgpr_5k", "lang_test_tg_5k")


def _origin(path: str, key: str) -> Origin:
    if key[-1] not in _SUFFIXES or len(key) < 2:
        raise NormalizeError(f"{path}, key {key}: the last character must give the condition, one of {_SUFFIXES}")
    index = _SUFFIXES.index(key[-1])
    condition = Condition(_SETS[index], f"{index + 1:02d}", CLEAN if _SETS[index] in "AC" else _NOMINAL_SNR)
    return Origin(condition, key[:-1], key[:-1])


def _first(root: str, names: tuple[str, ...]) -> str:
    for name in names:
        if os.path.isdir(os.path.join(root, name)):
            return os.path.join(root, name)
    raise NormalizeError(f"{root} has no {' or '.join(names)}; run stages 0 to 2 of Kaldi's egs/aurora4/s5/run.sh")


def prepare(request: Request) -> Corpus:
    root = request.require_corpus_dir("the data/ folder of Kaldi's egs/aurora4/s5")
    root = os.path.join(root, "data") if os.path.isdir(os.path.join(root, "data", "lang")) else root
    lang = require_lang(_first(root, ("lang",)))
    lang_test = require_lang(request.lang_dir or _first(root, _LANGUAGE_MODELS), "G.fst")
    _first(root, ("train_si84_clean", "train_si84_multi"))
    conditions = [name for name in ("clean", "multi") if os.path.isdir(os.path.join(root, f"train_si84_{name}"))]
    paths = {"dev": _first(root, ("dev_0330", "dev_1206")), "test": _first(root, ("test_eval92", "test_0166"))}
    paths |= {f"train_{name}": os.path.join(root, f"train_si84_{name}") for name in conditions}
    directories, front_end = read_directories(list(paths.values()), request.use_feats)
    request.reads(table_files(list(paths.values())))
    require_disjoint([directories[2:], directories[:1], directories[1:2]], from_audio=front_end is not None)
    for part, data in zip(paths, directories, strict=True):
        scored = part in ("dev", "test")
        write_part(
            request.exp,
            part,
            with_origins(data, functools.partial(_origin, data.path)) if scored else data,
            request.launcher.force,
        )
    trainings = [Training(name, name, f"train_{name}", "dev", "test") for name in conditions]
    notes = [
        "Sets A and B are the first microphone, clean and noisy, and C and D the second. All 14 conditions weigh the "
        f"same. The noisy ones vary in SNR, and are listed as {_NOMINAL_SNR} dB."
    ]
    weights = {name: _SETS.count(name) / len(_SETS) for name in "ABCD"}
    return Corpus("Aurora-4", trainings, weights, front_end=front_end, lang=lang, lang_test=lang_test, notes=notes)
