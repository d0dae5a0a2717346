"""Open digits: an Aurora-2 look-alike, built from open recordings or from synthetic ones."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from corpora import digit_strings, recordings
from corpora.request import Request
from normalize.evaluation.scores import CLEAN, Condition, Origin
from normalize.frontend import mixing
from normalize.recipe.corpus import Corpus, Training, Utterance, as_data_dir, write_part
from normalize.support import console
from normalize.support.atomic import write_file
from normalize.support.errors import NormalizeError
from normalize.support.freshness import Json

SETS = {
    "A": ("babble", "car", "train", "rain"),
    "B": ("restaurant", "street", "railway", "boat"),
    "C": ("train", "street"),
}
AURORA_WEIGHTS = {"A": 0.4, "B": 0.4, "C": 0.2}
_SNRS = (CLEAN, "20", "15", "10", "5", "0", "-5")
_TAKES = {"test": range(5), "dev": range(5, 10), "train": range(10, 10**6)}
_SMALL_TAKES = {"test": range(2), "dev": range(5, 7), "train": range(10, 22)}
_STATES = 12  # Aurora's 16 would not fit the shortest takes, which last 0.14 s.


def _plan(small: bool) -> Iterator[tuple[str, str, str, str, tuple[str, ...]]]:
    """Each piece of the corpus: directory, takes, set, noise and SNRs. Sets B and C are heard only in the test."""
    snrs = (CLEAN, "15", "5") if small else _SNRS
    yield "train_clean", "train", "A", "none", (CLEAN,)
    yield "train_multi", "train", "A", "mixed", _SNRS[:5]
    for name, noises in SETS.items():
        for noise in noises[:1] if small else noises:
            yield "test", "test", name, noise, snrs
            if name == "A":
                yield "dev", "dev", name, noise, tuple(snr for snr in snrs if snr != "-5")


def run_task(task: Json) -> Json:
    """One piece. Its strings are the same at every SNR; multi-condition training gives each string one condition."""
    part, set_name, noise, snrs = task["part"], task["set"], task["noise"], task["snrs"]
    arrangement = part if part == "train" else f"{part}_{set_name}_{noise}"
    strings = [
        s for speaker, takes in task["takes"].items() for s in digit_strings.arrange(takes, speaker, arrangement)
    ]
    mixed = [(name, snr) for name in SETS["A"] for snr in snrs]
    utterances = []
    for number, string in enumerate(strings):
        rng = digit_strings.seeded(arrangement, string.speaker, string.name)
        speech = digit_strings.speak(string, rng)
        conditions = [mixed[number % len(mixed)]] if noise == "mixed" else [(noise, snr) for snr in snrs]
        clean = added = speech.samples
        if noise != "none":
            added = digit_strings.noise_for(speech, task["noises"][conditions[0][0]], part, rng)
        if set_name == "C":
            clean, added = digit_strings.second_channel(clean), digit_strings.second_channel(added)
        for name, snr in conditions:
            # In testing, each condition of a speaker is a speaker of its own, so that scope=speaker mixes no noises.
            speaker = string.speaker if part == "train" else f"{string.speaker}-{set_name}_{name}_{snr}"
            key = f"{speaker}-{string.name}"
            path = os.path.join(task["folder"], f"{key}.wav")
            samples = clean if snr == CLEAN else mixing.add_noise(clean, added, speech.active, float(snr))
            write_file(path, mixing.wav_bytes(samples, digit_strings.RATE))
            origin = [set_name, name, snr, string.group, f"{string.speaker}-{string.name}"]
            utterances.append([string.speaker, key, speaker, string.text, path, origin])
    return {"files": [utterance[4] for utterance in utterances], "utterances": utterances}


def _find_recordings(request: Request) -> tuple[str, bool]:
    """The folder of recordings, and whether they are synthetic."""
    if request.corpus_dir:
        return os.path.abspath(request.corpus_dir), False
    if not request.offline:
        folder = os.path.abspath(request.downloads or os.path.join(request.exp, "downloads"))
        try:
            recordings.download(folder, recordings.pinned_sources())
            return folder, False
        except recordings.Unreachable as error:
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


def _write_parts(request: Request, parts: dict[str, list[tuple[str, Utterance]]]) -> list[Training]:
    """With held-out speakers there is a training for each, which hears that speaker only in the test."""
    held_out = sorted({person for person, _ in parts["test"]}) if request.corpus == "digits_held_out" else [""]
    trainings = []
    for left_out in held_out:
        suffix = f"_{left_out}" if left_out else ""
        for part, utterances in parts.items():
            kept = (u for person, u in utterances if not left_out or (person == left_out) == (part == "test"))
            write_part(request.exp, part + suffix, as_data_dir(kept))
        trainings += [
            Training(condition + suffix, condition, f"train_{condition}{suffix}", f"dev{suffix}", f"test{suffix}")
            for condition in ("clean", "multi")
        ]
    return trainings


def prepare(request: Request) -> Corpus:
    folder, synthetic = _find_recordings(request)
    takes = recordings.takes_in(folder)
    by_part = _takes_by_part(takes, request.small, folder)
    noises = {name: recordings.noise_file(folder, name) for names in SETS.values() for name in names}
    plan, tasks = list(_plan(request.small)), []
    for directory, part, set_name, noise, snrs in plan:
        name = directory if part == "train" else f"{directory}_{set_name}_{noise}"
        task = {"part": part, "set": set_name, "noise": noise, "snrs": snrs, "takes": by_part[part], "noises": noises}
        files = [*(path for paths in by_part[part].values() for path in paths), *noises.values()]
        tasks.append((name, task | {"folder": request.audio(name)}, files))
    parts: dict[str, list[tuple[str, Utterance]]] = {}
    for (directory, *_), result in zip(plan, request.run("strings", tasks), strict=True):
        for person, key, speaker, text, path, origin in result["utterances"]:
            utterance = Utterance(key, speaker, text, path, Origin(Condition(*origin[:3]), *origin[3:]))
            parts.setdefault(directory, []).append((person, utterance))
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
    credits = recordings.credits(fsdd, list(noises.values()))
    return Corpus(title, _write_parts(request, parts), AURORA_WEIGHTS, _STATES, notes=notes, credits=credits)
