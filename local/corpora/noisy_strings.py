"""Aurora-2's design on single takes: strings of words, in three sets of noise at seven SNRs, and in rooms."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from corpora import digit_strings, recordings
from corpora.request import Request
from normalize.evaluation.scores import Condition, Origin
from normalize.frontend import mixing
from normalize.frontend.mixing import CLEAN
from normalize.frontend.rooms import Room
from normalize.recipe.corpus import Training, Utterance, as_data_dir, write_part
from normalize.support.atomic import write_file
from normalize.support.freshness import Json

SETS = {
    "A": ("babble", "car", "train", "rain"),
    "B": ("restaurant", "street", "railway", "boat"),
    "C": ("train", "street"),
}
AURORA_WEIGHTS = {"A": 0.4, "B": 0.4, "C": 0.2}
WEIGHTS = AURORA_WEIGHTS | {"R": 0.0}  # Set R is reported beside Aurora's overall figure, which so keeps its meaning.
_ROOM_SNRS = (CLEAN, "15", "10")
_SNRS = (CLEAN, "20", "15", "10", "5", "0", "-5")
STATES = 12  # Aurora's 16 would not fit the shortest takes, which last 0.14 s.


class Takes(NamedTuple):
    """The files of each speaker in train, dev and test, and each file's word.

    With `draws_speakers`, the bootstrap draws those, and otherwise groups of takes.
    """

    by_part: dict[str, dict[str, list[str]]]
    words: dict[str, str]
    trim_db: float
    draws_speakers: bool


def noise_files(folder: str) -> dict[str, str]:
    return {name: recordings.noise_file(folder, name) for names in SETS.values() for name in names}


def _plan(small: bool, with_rooms: bool) -> Iterator[tuple[str, str, str, str, tuple[str, ...]]]:
    """Each piece of the corpus: directory, takes, set, noise and SNRs. Sets B, C and R are heard only in the test."""
    snrs = (CLEAN, "15", "5") if small else _SNRS
    yield "train_clean", "train", "A", "none", (CLEAN,)
    yield "train_multi", "train", "A", "mixed", _SNRS[:5]
    for name, noises in SETS.items():
        for noise in noises[:1] if small else noises:
            yield "test", "test", name, noise, snrs
            if name == "A":
                yield "dev", "dev", name, noise, tuple(snr for snr in snrs if snr != "-5")
                if with_rooms:
                    yield "test", "test", "R", noise, _ROOM_SNRS


def run_task(task: Json) -> Json:
    """One piece. Its strings are the same at every SNR; multi-condition training gives each string one condition."""
    part, set_name, noise, snrs = task["part"], task["set"], task["noise"], task["snrs"]
    arrangement = part if part == "train" else f"{part}_{set_name}_{noise}"
    strings = [
        s for speaker, takes in task["takes"].items() for s in digit_strings.arrange(takes, speaker, arrangement)
    ]
    mixed = [(name, snr) for name in SETS["A"] for snr in snrs]
    read_room = functools.cache(Room.read)
    utterances = []
    for number, string in enumerate(strings):
        rng = digit_strings.seeded(arrangement, string.speaker, string.name)
        speech = digit_strings.speak(string, rng, task["trim_db"])
        room = ""
        if set_name == "R":
            room = task["room_of"][string.speaker]
            heard = read_room(task["rooms"][room]).reverberate(speech.samples, digit_strings.RATE)
            speech = speech._replace(samples=heard)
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
            group = string.speaker if task["draws_speakers"] else string.group
            origin = [set_name, name, snr, group, f"{string.speaker}-{string.name}", room]
            text = " ".join(task["words"][take] for take in string.takes)
            utterances.append([string.speaker, key, speaker, text, path, origin])
    return {"files": [utterance[4] for utterance in utterances], "utterances": utterances}


def _deal_rooms(rooms: list[str], speakers: list[str], noise: str) -> dict[str, str]:
    """A speaker keeps one room with each noise. The dealing goes on from noise to noise, so every room is heard."""
    first = SETS["A"].index(noise) * len(speakers)
    return {speaker: rooms[number % len(rooms)] for number, speaker in enumerate(speakers, first)}


def build_parts(
    request: Request, takes: Takes, noises: dict[str, str], rooms: Mapping[str, str] | None = None
) -> dict[str, list[tuple[str, Utterance]]]:
    """Write the audio, and return each directory's utterances with who spoke them. Set R needs `rooms`."""
    plan, tasks = list(_plan(request.small, bool(rooms))), []
    for directory, part, set_name, noise, snrs in plan:
        name = directory if part == "train" else f"{directory}_{set_name}_{noise}"
        files = [path for paths in takes.by_part[part].values() for path in paths]
        task: Json = {"part": part, "set": set_name, "noise": noise, "snrs": snrs, "noises": noises}
        task |= {"takes": takes.by_part[part], "words": {path: takes.words[path] for path in files}}
        task |= {"trim_db": takes.trim_db, "draws_speakers": takes.draws_speakers, "folder": request.audio(name)}
        if rooms and set_name == "R":
            task |= {"rooms": rooms, "room_of": _deal_rooms(list(rooms), list(takes.by_part[part]), noise)}
            files += rooms.values()
        tasks.append((name, task, [*files, *noises.values()]))
    parts: dict[str, list[tuple[str, Utterance]]] = {}
    for (directory, *_), result in zip(plan, request.run("strings", tasks), strict=True):
        for person, key, speaker, text, path, origin in result["utterances"]:
            utterance = Utterance(key, speaker, text, path, Origin(Condition(*origin[:3]), *origin[3:]))
            parts.setdefault(directory, []).append((person, utterance))
    return parts


def write_parts(request: Request, parts: dict[str, list[tuple[str, Utterance]]]) -> list[Training]:
    """With held-out speakers there is a training for each, which hears that speaker only in the test."""
    held_out = sorted({person for person, _ in parts["test"]}) if request.corpus == "digits_held_out" else [""]
    trainings = []
    for left_out in held_out:
        suffix = f"_{left_out}" if left_out else ""
        for part, utterances in parts.items():
            kept = (u for person, u in utterances if not left_out or (person == left_out) == (part == "test"))
            write_part(request.exp, part + suffix, as_data_dir(kept), request.launcher.force)
        trainings += [
            Training(condition + suffix, condition, f"train_{condition}{suffix}", f"dev{suffix}", f"test{suffix}")
            for condition in ("clean", "multi")
        ]
    return trainings
