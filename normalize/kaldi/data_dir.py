"""Kaldi data directories: read as people leave them, written as validate_data_dir.sh wants them."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from normalize.kaldi.notices import ProblemHandler, fail
from normalize.kaldi.text import encode, fields, read_lines, read_table, table_text
from normalize.support.atomic import write_file
from normalize.support.errors import KaldiError, cause
from normalize.support.spelling import first_few

# Tables that must cover all utterances, speakers or recordings, with the fields that a value has if that is fixed.
_UTTERANCE_TABLES = {"utt2spk": 1, "feats.scp": None, "text": None, "segments": 3, "utt2dur": 1}
_UTTERANCE_TABLES |= {"utt2num_frames": 1, "utt2lang": 1, "utt2uniq": 1, "utt2warp": 1, "vad.scp": None}
_SPEAKER_TABLES = {"spk2utt": None, "cmvn.scp": None, "spk2gender": 1, "spk2warp": 1}
_RECORDING_TABLES = {"wav.scp": None, "reco2dur": 1, "reco2file_and_channel": 2}
_WIDTHS: dict[str, int | None] = {**_UTTERANCE_TABLES, **_SPEAKER_TABLES, **_RECORDING_TABLES}
_OTHER_TABLE = re.compile(r"(utt|spk|reco)2\w+")
_PLAIN_FILES = ("frame_shift", "stm", "glm")
_FIX = "Kaldi's utils/fix_data_dir.sh drops what is incomplete"


def is_data_file(name: str) -> bool:
    """Whether this is one of the files that a DataDir reads and writes."""
    return name in _WIDTHS or name in _PLAIN_FILES or bool(_OTHER_TABLE.fullmatch(name))


def absolute_location(location: str) -> str:
    """Kaldi takes a relative path from the working directory. A command stays as it is."""
    return (
        location
        if location == "-" or "|" in location or os.path.isabs(location)
        else os.path.join(os.getcwd(), location)
    )


@dataclass
class DataDir:
    path: str
    tables: dict[str, dict[str, str]]
    plain_files: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: str, needs: Iterable[str] = (), problem: ProblemHandler = fail) -> DataDir:
        """Read every table. `needs` names those that must exist besides utt2spk."""
        try:
            names = sorted(filter(is_data_file, os.listdir(path)))
        except OSError as error:
            is_specifier = path.startswith(("ark", "scp"))
            hint = "; a data directory is a plain path, without ark: or scp:" if is_specifier else ""
            raise KaldiError(f"cannot read the data directory {path}: {cause(error)}{hint}") from None
        for name in ("utt2spk", *needs):
            if name not in names:
                hint = "; with no speakers, give each utterance as its own speaker" if name == "utt2spk" else ""
                problem(f"{path} has no {name}{hint}")
        data = cls(path, {"utt2spk": {}})
        for name in names:
            file = os.path.join(path, name)
            try:
                if name in _PLAIN_FILES:
                    data.plain_files[name] = "".join(f"{line}\n" for _, line in read_lines(file))
                elif os.path.isfile(file) or name in _WIDTHS:
                    needs_value = name in _WIDTHS and name != "text"
                    table = read_table(file, None, problem, needs_value, _WIDTHS.get(name))
                    data.tables[name] = {key: _tidy(name, table[key]) for key in table}
            except KaldiError as error:
                problem(str(error))
        return data

    @property
    def utt2spk(self) -> dict[str, str]:
        return self.tables["utt2spk"]

    def file(self, name: str) -> str:
        return os.path.join(self.path, name)

    def recording(self, utterance: str) -> str:
        segment = self.tables.get("segments", {}).get(utterance)
        return fields(segment)[0] if segment else utterance

    def spk2utt(self) -> dict[str, str]:
        utterances: dict[str, list[str]] = {}
        for utterance in sorted(self.utt2spk, key=encode):
            utterances.setdefault(self.utt2spk[utterance], []).append(utterance)
        return {speaker: " ".join(keys) for speaker, keys in utterances.items()}

    def wrong_in_spk2utt(self) -> list[str]:
        """The speakers whose line in spk2utt is not what utt2spk says."""
        inverse = self.spk2utt()
        return [speaker for speaker, line in self.tables.get("spk2utt", {}).items() if inverse.get(speaker) != line]

    def keys_of(self, name: str, utterances: Iterable[str]) -> dict[str, None]:
        """The keys that the table `name` has for these utterances, in order."""
        if name in _SPEAKER_TABLES or name.startswith("spk2"):
            return dict.fromkeys(self.utt2spk[key] for key in utterances if key in self.utt2spk)
        if name in _RECORDING_TABLES or name.startswith("reco2"):
            return dict.fromkeys(map(self.recording, utterances))
        return dict.fromkeys(utterances)

    def check_covers(self, utterances: list[str], ignoring: Iterable[str] = (), problem: ProblemHandler = fail) -> None:
        """Every table that Kaldi checks must have a line for each of these utterances."""
        for name, table in self.tables.items():
            if name in _WIDTHS and name not in ignoring:
                missing = [key for key in self.keys_of(name, utterances) if key not in table]
                if missing:
                    problem(f"{self.file(name)} has no line for {first_few(missing)}. {_FIX}")

    def speaker_order_fault(self) -> str | None:
        pairs = sorted((encode(utterance), encode(speaker), utterance) for utterance, speaker in self.utt2spk.items())
        for before, after in itertools.pairwise(pairs):
            if before[1] > after[1]:
                return (
                    f"{self.file('utt2spk')}: {after[2]} sorts after {before[2]}, but its speaker sorts before; "
                    "Kaldi needs both in one order, so start each utterance's name with its speaker's"
                )
        return None

    def subset(self, utterances: list[str]) -> DataDir:
        tables = {
            name: {key: table[key] for key in self.keys_of(name, utterances) if key in table}
            for name, table in self.tables.items()
        }
        return DataDir(self.path, tables, self.plain_files)

    def write(self, path: str) -> None:
        """Into the folder `path`, with spk2utt made anew."""
        for name, table in (self.tables | {"spk2utt": self.spk2utt()}).items():
            if name.endswith(".scp"):
                table = {key: absolute_location(location) for key, location in table.items()}
            write_file(os.path.join(path, name), table_text(table))
        for name, content in self.plain_files.items():
            write_file(os.path.join(path, name), content)


def _tidy(name: str, value: str) -> str:
    """One space between fields. Paths and commands keep theirs."""
    return " ".join(fields(value)) if ("\t" in value or "  " in value) and not name.endswith(".scp") else value
