"""A front end from YAML, or from a Kaldi configuration such as conf/mfcc.conf."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

from normalize.frontend.base import FrontEnd
from normalize.frontend.etsi import Etsi
from normalize.frontend.mel import Fbank, Mfcc
from normalize.support.errors import ERRORS, NormalizeError
from normalize.support.options import declared_options
from normalize.support.spelling import unknown
from normalize.support.text_file import read_text
from normalize.support.yaml_file import MAX_YAML_BYTES, parse_yaml

FRONT_ENDS: dict[str, type[FrontEnd]] = {"mfcc": Mfcc, "fbank": Fbank, "etsi": Etsi}
# What turns the default front end into the one that a chain's `features` names.
OPTIONS_FOR_KIND: dict[str, dict[str, Any]] = {"fbank": {"type": "fbank"}, "mfcc_c0": {"use_energy": False}}
_KALDI_SAMPLE_FREQUENCY = 16000
# Options of Kaldi's programs that change no feature.
_WITHOUT_EFFECT = ("debug_mel", "max_feature_vectors", "verbose", "print_args", "help")
_REFUSED = {
    "output_format": "the output's specifier sets the format; for HTK files write to htk,kind=MFCC_E:FOLDER",
    "write_utt2dur": "durations are not written; Kaldi's utils/data/get_utt2dur.sh makes that file",
    "config": "one configuration cannot include another, in Kaldi either",
}
_WITHOUT_EFFECT_AT = {"output_format": "kaldi", "write_utt2dur": "", "vtln_map": "", "utt2spk": ""}
_KALDI_FLAGS = {"t": "true", "1": "true", "": "true", "f": "false", "0": "false"}


def create_front_end(settings: Mapping[str, Any]) -> FrontEnd:
    options = {
        key: value
        for key, value in settings.items()
        if key not in _WITHOUT_EFFECT and (key, value) not in _WITHOUT_EFFECT_AT.items()
    }
    name = str(options.pop("type", "mfcc"))
    if name not in FRONT_ENDS:
        raise NormalizeError(unknown("front end", name, FRONT_ENDS))
    valid = declared_options(FRONT_ENDS[name])
    for key, value in options.items():
        if key in _REFUSED:
            raise NormalizeError(f"--{key.replace('_', '-')} is not offered: {_REFUSED[key]}")
        if key not in valid:
            raise NormalizeError(unknown(f"{name} option", key, valid))
        if valid[key][0].kind is bool and isinstance(value, str):
            options[key] = _KALDI_FLAGS.get(value.lower(), value)
    return FRONT_ENDS[name](**options, states_frame_shift="frame_shift" in options)


def _kaldi_settings(text: str, path: str) -> dict[str, Any]:
    settings: dict[str, Any] = {"sample_frequency": _KALDI_SAMPLE_FREQUENCY}
    for number, line in enumerate(text.splitlines(), 1):
        if line := line.partition("#")[0].strip():
            if not (match := re.fullmatch(r"--([\w-]+)\s*(?:=\s*(.*))?", line)):
                raise NormalizeError(f"{path}, line {number}: expected --option=value, found {line[:80]!r}")
            settings[match[1].lower().replace("-", "_")] = match[2] or ""
    return settings


def read_front_end(path: str | None, **overrides: Any) -> FrontEnd:
    """The file's settings, if there is one, under those of `overrides` that are not None."""
    settings: dict[str, Any] = {}
    if path is not None:
        text = read_text(path, MAX_YAML_BYTES)
        if path.endswith(".conf") or re.search(r"^\s*--\w", text, re.MULTILINE):
            settings = _kaldi_settings(text, path)
            if "fbank" in os.path.basename(path):  # A Kaldi file does not say which program it is for.
                settings["type"] = "fbank"
        elif isinstance(document := parse_yaml(text, path), dict):
            settings = {str(key).replace("-", "_"): value for key, value in document.items()}
        else:
            raise NormalizeError(f"{path}: expected `option: value` lines")
    try:
        return create_front_end(settings | {key: value for key, value in overrides.items() if value is not None})
    except ERRORS as error:
        raise NormalizeError(f"{path}: {error}" if path else str(error)) from None
