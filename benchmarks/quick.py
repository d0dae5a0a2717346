"""Rank chains on development data in about a minute each, in noise and in rooms. The test data is never opened.

    ./run.sh --corpus sentences --dev-only true --methods cmn_speaker
    python benchmarks/quick.py exp/sentences robust "mask:rooms=true,seed=1+dct+cmn"

Each chain is a SPEC on log mel filter banks, unless it names other features. Chains that begin with the same mask share
its fit.

On the sentences, where Kaldi takes minutes to decode, the figure is phone error. Each phone in the alignment of the
clean speech is classified, with its boundaries given, by mixtures trained on the chain's output. On the digits and
commands it is the built-in recogniser's word error. Their development data has no rooms, so those are added here.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

import normalize
from normalize.chain.fitting import fit_chain
from normalize.chain.memory_input import MemoryInput
from normalize.evaluation.scores import pooled_error, read_origins
from normalize.frontend.mel import Fbank, Mfcc
from normalize.frontend.rooms import Room
from normalize.kaldi.text import read_table
from normalize.methods.numerics.mixture import fit_mixture, terms
from normalize.methods.resources import Resources
from normalize.recipe.backends.builtin_backend import train_recognizer, tune_penalty, with_deltas
from normalize.recipe.corpus import Corpus
from normalize.recipe.reading import read_transcripts
from normalize.support.arrays import Array

Features = dict[str, Array]
Apply = Callable[[normalize.Chain, Features], Features]
CONDITIONS = ("clean", "noise", "room", "both")
_PARTS_OF_A_PHONE, _GAUSSIANS, _MOST_FRAMES_OF_A_PART = 3, 8, 6000
_TRAINING_SHARE = 5  # One sentence in so many.
_ALIGN = """. ./path.sh; set -eo pipefail
steps/align_si.sh --nj 1 --cmd run.pl data/{part} exp/lang exp/final exp/quick_{part} >&2
gunzip -c exp/quick_{part}/ali.*.gz |
  ali-to-phones --write-lengths exp/final/final.mdl ark:- ark,t:- > exp/{part}.phones"""


def read_audio(exp: Path, part: str, step: int = 1) -> tuple[Features, int]:
    paths = dict(itertools.islice(read_table(str(exp / "data" / part / "wav.scp")).items(), 0, None, step))
    audio = {key: soundfile.read(path, dtype="int16")[0] for key, path in paths.items()}
    return audio, soundfile.info(next(iter(paths.values()))).samplerate


def phone_labels(exp: Path, part: str) -> Features:
    """For each frame, its phone's number times three, plus which third of the phone it is in."""
    system = exp / "kaldi" / "cmn_speaker" / "clean"
    if not (system / "exp" / f"{part}.phones").exists():
        subprocess.run(["bash", "-c", _ALIGN.format(part=part)], cwd=system, check=True)
    labels = {}
    for key, line in read_table(str(system / "exp" / f"{part}.phones")).items():
        phones = [tuple(map(int, pair.split())) for pair in line.split(";")]
        labels[key] = np.concatenate([_PARTS_OF_A_PHONE * (p + np.arange(n) / n) for p, n in phones]).astype(int)
    return labels


def phone_errors(train: Features, dev: dict[str, Features], labels: Features) -> list[float]:
    frames = np.concatenate([x for key, x in train.items() if key in labels])
    parts = np.concatenate([labels[key] for key in train if key in labels])
    mean, deviation, phones = frames.mean(axis=0), frames.std(axis=0), parts.max() // _PARTS_OF_A_PHONE + 1
    coefficients = np.zeros((_PARTS_OF_A_PHONE, _GAUSSIANS, phones, 2 * frames.shape[1] + 1), np.float32)
    coefficients[..., -1] = -1e4  # For a phone that is too rare to model.
    for part in np.flatnonzero(np.bincount(parts) > 100):
        own = (frames[parts == part] - mean) / deviation
        mixture = fit_mixture(own[:: 1 + len(own) // _MOST_FRAMES_OF_A_PART], _GAUSSIANS)
        coefficients[part % _PARTS_OF_A_PHONE, :, part // _PARTS_OF_A_PHONE] = mixture.coefficients().T
    errors = []
    for condition, features in dev.items():
        clean_keys = {key: key.replace(f"-{condition}-", "-clean-") for key in features}
        keys = [key for key in features if clean_keys[key] in labels]
        phone, third = np.divmod(np.concatenate([labels[clean_keys[key]] for key in keys]), _PARTS_OF_A_PHONE)
        frame_terms = terms((np.concatenate([features[key] for key in keys]) - mean) / deviation)
        scores = np.empty((len(phone), phones), np.float32)
        for number in range(_PARTS_OF_A_PHONE):
            scores[third == number] = (coefficients[number] @ frame_terms[third == number].T).max(axis=0).T
        starts = np.flatnonzero(np.r_[True, (np.diff(phone) != 0) | (np.diff(third) < 0)])
        errors.append(100 * float(np.mean(np.add.reduceat(scores, starts).argmax(axis=1) != phone[starts])))
    return errors


def word_errors(train: Features, dev: dict[str, Features], exp: Path) -> list[float]:
    model = train_recognizer(
        train.items(), read_transcripts(str(exp / "data/train_clean")), Corpus.load(str(exp)).states
    )
    text = read_transcripts(str(exp / "data/dev"))
    pooled = {f"{condition} {key}": x for condition, features in dev.items() for key, x in features.items()}
    counts = tune_penalty(model, pooled.items(), {key: text[key.split()[1]] for key in pooled})[1]
    return [pooled_error(np.array([counts[f"{condition} {key}"] for key in dev[condition]])) for condition in dev]


def strings_in_rooms(exp: Path, audio: Features, rate: int, rooms: list[Room]) -> dict[str, Features]:
    """Each string has one SNR from 20 to 0 dB, and one room. In the room its noise is 10 or 15 dB down."""
    twins: dict[tuple[str, str], dict[str, str]] = {}
    for key, origin in read_origins(str(exp / "data/dev/utt2cond")).items():
        twins.setdefault((origin.condition.noise, origin.source), {})[origin.condition.snr] = key
    dev: dict[str, Features] = {condition: {} for condition in CONDITIONS}
    for number, keys in enumerate(twins.values()):
        clean = audio[keys["clean"]].astype(float)
        for snr in ("20", "15", "10", "5", "0")[number % 2 :: 2]:
            dev["noise"][keys[snr]] = audio[keys[snr]]
        in_room, noisy = rooms[number % len(rooms)].reverberate(clean, rate), keys[("10", "15")[number % 2]]
        dev["clean"][keys["clean"]], dev["room"][keys["clean"]] = clean, in_room
        dev["both"][noisy] = in_room + (audio[noisy] - clean)
    return dev


class Bench:
    def __init__(self, exp: Path, bands: int = 23, room_files: list[str] | None = None) -> None:
        is_sentences = bool(Corpus.load(str(exp)).lang)
        if not is_sentences and not room_files:
            sys.exit("give --room for each of the rooms that local/corpora/rooms.tsv marks as dev")
        train, self._rate = read_audio(exp, "train_clean", _TRAINING_SHARE if is_sentences else 1)
        audio, _ = read_audio(exp, "dev")
        self._errors: Callable[[Features, dict[str, Features]], list[float]]
        if is_sentences:
            labels = phone_labels(exp, "train") | phone_labels(exp, "dev")
            dev = {name: {key: x for key, x in audio.items() if f"-{name}-" in key} for name in CONDITIONS}
            self._errors = lambda train, dev: phone_errors(train, dev, labels)
        else:
            dev = strings_in_rooms(exp, audio, self._rate, list(map(Room.read, room_files or [])))
            self._errors = lambda train, dev: word_errors(train, dev, exp)
        self._audio = {"train": train} | dev
        self._front_ends = {
            "fbank": Fbank(num_mel_bins=bands),
            "mfcc": Mfcc(num_mel_bins=bands),
            "mfcc_c0": Mfcc(num_mel_bins=bands, use_energy=False),
        }
        self._features = functools.cache(self._compute_features)
        self._fitted_masks: dict[str, dict[str, Array]] = {}

    def _compute_features(self, kind: str) -> dict[str, Features]:
        compute = self._front_ends[kind].compute
        return {name: {key: compute(x, self._rate) for key, x in part.items()} for name, part in self._audio.items()}

    def _fitted(self, spec: str, kind: str) -> normalize.Chain:
        chain = normalize.build(spec)
        train = self._features(kind)["train"]
        columns = next(iter(train.values())).shape[1]
        memory = MemoryInput(train, None, False)
        resources = Resources(filter_bank=self._front_ends[kind].filter_bank(self._rate))

        # The gain is applied after the network, so it does not enter the fit.
        first = chain.methods[0]
        name = str({key: value for key, value in first.options().items() if key != "gain"})
        is_fitted = first.name == "mask" and name in self._fitted_masks
        if is_fitted:
            first.learned = self._fitted_masks[name]
        gather = lambda current: current.gather(memory.feed, memory.feed)  # noqa: E731
        chain = fit_chain(chain, columns, gather, resources, keep=1 if is_fitted else 0)
        if first.name == "mask":
            self._fitted_masks[name] = chain.methods[0].learned
        return chain

    def errors(self, spec: str, kind: str, apply: Apply = normalize.Chain.apply_all) -> list[float]:
        """In each of the CONDITIONS, and then their average over the corrupted ones."""
        chain = self._fitted(spec, kind)
        outputs = {
            name: dict(with_deltas(apply(chain, part).items(), not chain.has_deltas))
            for name, part in self._features(kind).items()
        }
        errors = self._errors(outputs.pop("train"), outputs)
        return [*errors, float(np.mean(errors[1:]))]


def add_corpus_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bands", type=int, default=23)
    parser.add_argument("--room", action="append", metavar="FILE", help="for digits and commands: a development room")
    parser.add_argument("exp", type=Path)


def table_row(label: str, errors: list[float]) -> str:
    cells = [label, *(f"{error:.1f}" for error in errors)]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_corpus_arguments(parser)
    parser.add_argument("specs", nargs="+", metavar="SPEC")
    options = parser.parse_args()
    bench = Bench(options.exp, options.bands, options.room)
    print("| chain |", " | ".join(CONDITIONS), "| corrupted |")
    for spec in options.specs:
        errors = bench.errors(spec, normalize.build(spec).features or "fbank")
        print(table_row(spec, errors), flush=True)


if __name__ == "__main__":
    main()
