"""Which front end made stored features. Our record beside the archive says so, and so does Kaldi's conf/ folder."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from normalize.chain.core import Chain
from normalize.frontend.base import FrontEnd
from normalize.frontend.config import (
    create_front_end,
    differences,
    read_front_end,
    require_model_front_end,
    settings_for_model,
)
from normalize.kaldi.access import files_behind
from normalize.kaldi.specifier import parse_rspecifier, split_offset
from normalize.kaldi.text import table_records
from normalize.methods.resources import FilterBank
from normalize.support import console
from normalize.support.errors import ERRORS
from normalize.support.ownership import read_record

_KALDI_CONFIGS = ("mfcc.conf", "fbank.conf")  # make_mfcc.sh and make_fbank.sh copy theirs into DATA_DIR/conf.


def files_of_table(rspecifier: str) -> tuple[list[str], str]:
    """The archives that a table is read from, and the folder of its scp file. A pipe has neither."""
    spec = parse_rspecifier(rspecifier)
    path = split_offset(spec.source)[0]
    if not os.path.isfile(path) or path.startswith("/dev/"):
        return [], ""
    if spec.kind != "scp":
        return [path], ""
    try:
        files = files_behind(location for _, _, location in table_records(path))
    except ERRORS:
        return [], ""  # The reader of the table names the fault, or skips it.
    return files, (os.path.dirname(path) or ".") if os.path.basename(path) == "feats.scp" else ""


def _from_record(archive: str) -> FrontEnd | None:
    record = read_record(os.path.dirname(archive))
    is_plain = record.get("chain", "none") == "none" and record.get("earlier_chains", "none") == "none"
    return create_front_end(record["front_end"]) if is_plain and isinstance(record.get("front_end"), dict) else None


def _from_kaldi(directory: str, archives: list[str]) -> FrontEnd | None:
    """Kaldi names the archives after the program, as in raw_mfcc_train.1.ark. Others hold features made from those."""
    for name in _KALDI_CONFIGS:
        path, kind = os.path.join(directory, "conf", name), name.partition(".")[0]
        names = map(os.path.basename, archives)
        if os.path.isfile(path) and all(n.startswith(f"raw_{kind}_") and "_pitch_" not in n for n in names):
            return read_front_end(path)
    return None


def known_front_ends(files: Iterable[str], directory: str) -> dict[str, FrontEnd]:
    """By the folder that says so. `files` are the archives, and `directory` is their data directory or empty."""
    archives = list(dict.fromkeys(map(os.path.realpath, files)))
    found = {}
    try:
        for archive in archives:
            if os.path.basename(archive) == "feats.ark":
                found[os.path.dirname(archive)] = _from_record(archive)
        if directory and archives:
            found[os.path.join(directory, "conf")] = _from_kaldi(directory, archives)
    except ERRORS as error:
        console.warn(f"how the features were made cannot be read: {error}")
    return {folder: front_end for folder, front_end in found.items() if front_end}


def require_same_origin(chain: Chain, files: Iterable[str], directory: str) -> None:
    """Refuse features that are known to come from another front end than the model's."""
    for folder, front_end in known_front_ends(files, directory).items():
        require_model_front_end(chain, front_end, f"those of {folder} have")


def front_end_to_record(files: Iterable[str], directory: str, dim: int | None) -> dict[str, Any] | None:
    """For a model that was fitted on these features, which have `dim` columns."""
    files = list(files)
    known = known_front_ends(files, directory)
    if not known:
        return None
    (first_folder, first), *others = known.items()
    for folder, other in others:
        if found := differences(first, other):
            setting, own, theirs = found[0]
            console.warn(
                f"the training features mix front ends: {first_folder} has {setting}={own}, and {folder} {theirs}. "
                "The model records none, and so cannot check that of its input"
            )
            return None
    rate = first.sample_frequency or 8000
    # An scp file may pick some of the columns, or pass the features through a command.
    return settings_for_model(first) if first.compute(np.zeros(rate), rate).shape[1] == dim else None


def filter_bank_of(settings: dict[str, Any] | None) -> FilterBank | None:
    """That of the front end which a model records."""
    front_end = create_front_end(settings) if settings else None
    return front_end.filter_bank(front_end.sample_frequency) if front_end and front_end.sample_frequency else None
