"""Aurora-2, from its SPEECHDATA folder, in either letter case and byte order."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from corpora import raw_audio
from corpora.holding_out import every_tenth
from corpora.noisy_strings import AURORA_WEIGHTS
from corpora.recordings import DIGITS
from corpora.request import Request
from normalize.evaluation.scores import Condition, Origin
from normalize.frontend.mixing import CLEAN
from normalize.recipe.corpus import Corpus, Training, Utterance, as_data_dir, write_part
from normalize.support import console
from normalize.support.errors import NormalizeError

_NOISES = {
    "A": ("subway", "babble", "car", "exhibition"),
    "B": ("restaurant", "street", "airport", "station"),
    "C": ("subway", "street"),
}
_WORDS = {str(digit): word for digit, word in enumerate(DIGITS)} | {"Z": "zero", "O": "oh"}
_FILE = re.compile(r"([A-Z]+)_([1-9ZO]+)[A-Z]")  # Speaker, digits and take.
_FOLDER = re.compile(r"CLEAN([1-4])|N([1-4])_SNR(-?[0-9]+)")
Recording = tuple[Path, Condition]


def _child(folder: Path | None, name: str) -> Path | None:
    return next((path for path in sorted(folder.iterdir()) if path.name.upper() == name), None) if folder else None


def _files(folder: Path, condition: Condition) -> Iterator[Recording]:
    for path in sorted(folder.glob("[!.]*.08")):
        if not _FILE.fullmatch(path.stem.upper()):
            raise NormalizeError(f"{path} is not named like FAK_3Z82A.08, so its words are unknown")
        yield path, condition


def _conditions(folder: Path | None, set_name: str) -> Iterator[Recording]:
    for path in sorted(folder.iterdir()) if folder else ():
        if match := _FOLDER.fullmatch(path.name.upper()):
            number, noises = int(match[1] or match[2]), _NOISES[set_name]
            if number > len(noises):
                raise NormalizeError(f"{path}: set {set_name} has only {len(noises)} noises")
            yield from _files(path, Condition(set_name, noises[number - 1], str(int(match[3])) if match[3] else CLEAN))


def _speaker(recording: Recording) -> str:
    return recording[0].stem.upper().partition("_")[0]


def _utterance(request: Request, part: str, recording: Recording) -> Utterance:
    (path, condition), person = recording, _speaker(recording)
    name = path.stem.upper()
    in_condition = f"{person}-{'_'.join(condition)}"
    key, text = f"{in_condition}-{name.partition('_')[2]}", " ".join(_WORDS[d] for d in name.partition("_")[2][:-1])
    speaker = person if part.startswith("train") else in_condition
    return Utterance(key, speaker, text, request.audio(part, f"{key}.wav"), Origin(condition, name, name))


def prepare(request: Request) -> Corpus:
    top = Path(request.require_corpus_dir("Aurora-2's SPEECHDATA"))
    root = _child(top, "SPEECHDATA") or top
    train = _child(root, "TRAIN")
    clean_folder = _child(train, "CLEAN")
    clean = list(_files(clean_folder, Condition("A", "none", CLEAN))) if clean_folder else []
    multi = list(_conditions(_child(train, "MULTI") or train, "A"))
    test = [recording for name in _NOISES for recording in _conditions(_child(root, f"TEST{name}"), name)]
    if not (clean or multi) or not test:
        raise NormalizeError(f"{root} has no .08 files in {'TESTA, TESTB or TESTC' if clean or multi else 'TRAIN'}")
    if missing := set(_NOISES) - {condition.set for _, condition in test}:
        console.warn(f"{root} lacks test set {' and '.join(sorted(missing))}; the overall figure is of the others")
    # Both trainings hold the same speech, so the held-out speakers' noisy copies are unseen by either.
    held_out = every_tenth(map(_speaker, multi or clean), "training speakers")
    parts = {"test": test, "dev": [recording for recording in multi or clean if _speaker(recording) in held_out]}
    trainings = []
    for condition, recordings in (("clean", clean), ("multi", multi)):
        if recordings:
            parts[f"train_{condition}"] = [recording for recording in recordings if _speaker(recording) not in held_out]
            trainings.append(Training(condition, condition, f"train_{condition}", "dev", "test"))
    sources: dict[str, str] = {}
    for part, recordings in parts.items():
        utterances = [_utterance(request, part, recording) for recording in recordings]
        sources |= {utterance.audio: str(path) for utterance, (path, _) in zip(utterances, recordings, strict=True)}
        write_part(request.exp, part, as_data_dir(utterances), request.launcher.force)
    raw_audio.convert(request, sources)
    notes = [f"{len(held_out)} of the training speakers are held out as development data."]
    return Corpus("Aurora-2", trainings, AURORA_WEIGHTS, front_end="etsi", notes=notes)
