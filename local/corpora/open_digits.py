"""Open digits: an Aurora-2 look-alike, built from open recordings or from synthetic ones."""

from __future__ import annotations

import os
from pathlib import Path

from corpora import recordings
from corpora.downloading import Unreachable
from corpora.noisy_strings import STATES, WEIGHTS, Takes, build_parts, noise_files, write_parts
from corpora.request import Request
from normalize.recipe.corpus import Corpus
from normalize.support import console
from normalize.support.errors import NormalizeError

_TRIM_DB = 35
_TAKES = {"test": range(5), "dev": range(5, 10), "train": range(10, 10**6)}
_SMALL_TAKES = {"test": range(2), "dev": range(5, 7), "train": range(10, 22)}


def _find_recordings(request: Request) -> tuple[str, bool]:
    """The folder of recordings, and whether they are synthetic."""
    if request.corpus_dir:
        return os.path.abspath(request.corpus_dir), False
    if not request.offline:
        folder = request.download_folder
        try:
            recordings.download(folder, recordings.pinned_sources())
            return folder, False
        except Unreachable as error:
            console.warn(str(error))
    console.warn("*** USING SYNTHETIC SPEECH AND NOISE. The results will say little about real speech. ***")
    folder = request.audio("synthetic")
    request.run("synthesis", [("synthetic", {"folder": folder}, [])])
    return folder, True


def _takes_by_part(takes: list[Path], small: bool, folder: str) -> dict[str, dict[str, list[str]]]:
    parts: dict[str, dict[str, list[str]]] = {}
    for part, numbers in (_SMALL_TAKES if small else _TAKES).items():
        parts[part] = {}
        for path in takes:
            _, speaker, number = path.stem.split("_")
            if int(number) in numbers:
                parts[part].setdefault(speaker, []).append(str(path))
        if not parts[part]:
            raise NormalizeError(
                f"{folder}/fsdd/recordings has no {part} takes. Files are named DIGIT_SPEAKER_TAKE.wav, "
                "with takes 0-4 for the test, 5-9 for development and 10 up for training"
            )
    return parts


def prepare(request: Request) -> Corpus:
    folder, synthetic = _find_recordings(request)
    takes = recordings.takes_in(folder)
    words = {str(path): recordings.DIGITS[int(path.name[0])] for path in takes}
    chosen = Takes(_takes_by_part(takes, request.small, folder), words, _TRIM_DB, draws_speakers=False)
    noises = noise_files(folder)
    rooms = {} if synthetic else recordings.rooms_of_set_r(folder, downloads=not request.corpus_dir)
    parts = build_parts(request, chosen, noises, rooms)
    fsdd, held_out = not synthetic and recordings.is_fsdd(takes), request.corpus == "digits_held_out"
    if synthetic:
        title = "synthetic speech"
        notes = ["SYNTHETIC SPEECH: eSpeak NG voices in generated noise, with other voices in each part."]
    elif not fsdd:
        title, notes = f"the digits in {os.path.basename(folder)}", []
    elif held_out:
        title, notes = "open digits", ["All six speakers are men, and each is tested with models that never heard him."]
    else:
        title = "open digits"
        notes = ["All six speakers are men, and are in the training, development and test data alike."]
    if held_out:
        title += ", held-out speakers"
    if request.small:
        title += ", small version"
    credits = recordings.credits(fsdd, [*noises.values(), *rooms.values()])
    return Corpus(title, write_parts(request, parts), WEIGHTS, STATES, notes=notes, credits=credits)
