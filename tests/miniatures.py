"""Tiny corpora, each laid out in its own format. A word is a sweep of its own, so any recogniser can learn it."""

import wave
import zlib
from pathlib import Path

import numpy as np
import soundfile

from helpers import ROOT, write_lines

WORDS = {"1": "one", "2": "two", "3": "three", "Z": "zero", "O": "oh"}
PARTS = ["mine/train", "mine/dev", "mine/test"]
STRINGS = ["1", "2Z", "3O1", "Z", "O2", "13Z", "2", "3", "OZ2", "31"]


def audio(digits, name, snr=None, rate=8000):
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    pieces = [np.zeros(rate // 4)]
    for digit in digits:
        time = np.linspace(0, 1, int(rate * rng.uniform(0.28, 0.36)))
        number = list(WORDS).index(digit)
        hertz = (500 + 520 * number + 400 * (time - 0.5) * (-1) ** number) * rng.uniform(0.98, 1.02)
        pieces += [
            2000 * np.sin(np.pi * time) ** 0.3 * np.sin(2 * np.pi * np.cumsum(hertz) / rate),
            np.zeros(rate // 25),
        ]
    samples = np.concatenate([*pieces, np.zeros(rate // 5)])
    return np.round(samples + rng.normal(0, 1400 / 10 ** ((35 if snr is None else snr) / 20), len(samples)))


def write_wav(path, samples, rate=8000):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with wave.open(str(path), "wb") as file:
        file.setparams((1 if samples.ndim == 1 else samples.shape[1], 2, rate, 0, "NONE", ""))
        file.writeframes(samples.astype("<i2").tobytes())
    return Path(path).absolute()


def write_raw(path, samples, order=">"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(samples.astype(f"{order}i2").tobytes())


def text(digits):
    return " ".join(WORDS[digit] for digit in digits)


def aurora2(root, order=">", case=str.upper, multi="TRAIN/MULTI"):
    def folder(name, speakers, strings, snr=None):
        for speaker in speakers:
            for digits in strings:
                file = f"{speaker}_{digits}A.08"
                write_raw(Path(root, case(f"SPEECHDATA/{name}/{file}")), audio(digits, file, snr), order)

    speakers = ["FAC", "FAG", "MAE", "MBD"]
    folder("TRAIN/CLEAN", speakers, STRINGS)
    for number, (name, snr) in enumerate([("CLEAN1", None), ("N2_SNR10", 10)]):
        folder(f"{multi}/{name}", speakers, STRINGS[number::2], snr)
    for test in "ABC":
        for name, snr in (("CLEAN{}", None), ("N{}_SNR20", 20), ("N{}_SNR5", 5), ("N{}_SNR-5", -5)):
            for noise in (1, 2):
                folder(f"TEST{test}/{name.format(noise)}", ["FAK", "MAH"], STRINGS[noise : noise + 2], snr)


def aurora3(root):
    """German has headerless audio from two microphones and a master label file; Danish has WAV and Kaldi text."""
    names = {f"V{number:04d}": STRINGS[number % 10] for number in range(40)}
    for name, digits in names.items():
        write_raw(f"{root}/German/speech/{name}.DE0", audio(digits, name), "<")
        write_raw(f"{root}/German/speech/{name}.DE1", audio(digits, name, 20), "<")
        write_wav(f"{root}/Danish/speech/{name}.wav", audio(digits, name))
    labels = (f'"*/{n}.lab"\n0 100 sil\n' + text(d).replace(" ", "\nsp\n") + "\nsil\n.\n" for n, d in names.items())
    Path(root, "German/all.mlf").write_text("#!MLF!#\n" + "".join(labels))
    write_lines(f"{root}/Danish/text", {name: text(digits) for name, digits in names.items()})
    lists = {
        "German/wm": ("DE0", "DE0"),
        "German/MM": ("DE1", "DE1"),
        "German/hm": ("DE0", "DE1"),
        "Danish/wm": ("wav", "wav"),
    }
    for folder, (train, test) in lists.items():
        Path(root, folder).mkdir()
        Path(root, folder, "train.list").write_text("".join(f"speech/{name}.{train}\n" for name in list(names)[:30]))
        Path(root, folder, "test.list").write_text("".join(f"speech/{name}.{test}\n" for name in list(names)[30:]))


def kaldi_directory(path, speakers, strings=STRINGS, snrs=None, rate=8000, words=text):
    """`snrs` gives the SNR for each ending of a key."""
    tables = {"wav.scp": {}, "text": {}, "utt2spk": {}}
    for speaker in speakers:
        for number, digits in enumerate(strings):
            for ending, snr in (snrs or {"": None}).items():
                key = f"{speaker}c{number:02d}{ending}"
                file = write_wav(f"{path}/wav/{key}.wav", audio(digits, key, snr, rate), rate)
                tables["wav.scp"][key], tables["text"][key], tables["utt2spk"][key] = file, words(digits), speaker
    for name, table in tables.items():
        write_lines(f"{path}/{name}", table)


def aurora4(root):
    """The directories of Kaldi's recipe, but for the lang directories."""
    conditions = {ending: None if ending in "07" else 25 for ending in "0123456789abcd"}
    kaldi_directory(f"{root}/train_si84_clean", ["011", "012", "013", "014"], snrs={"0": None}, rate=16000)
    kaldi_directory(f"{root}/dev_0330", ["050", "051"], STRINGS[1:2], conditions, 16000)
    kaldi_directory(
        f"{root}/test_eval92", ["440", "441"], STRINGS[2:3], conditions, 16000, lambda d: f"<NOISE> {text(d)}"
    )


def digits(root):
    """A folder for --corpus-dir, whose speakers say five of the digits."""
    for speaker in ("ann", "bob"):
        for digit, symbol in enumerate("Z123O"):
            for take in (0, 1, 5, 6, *range(10, 16)):
                name = f"{digit}_{speaker}_{take}.wav"
                write_wav(f"{root}/fsdd/recordings/{name}", audio(symbol, name, 60))
    noises(root)


def noises(root):
    for number, name in enumerate(("babble", "car", "train", "rain", "restaurant", "street", "railway", "boat")):
        write_wav(f"{root}/noise/{name}.wav", np.random.default_rng(number).normal(0, 500, (48000, 2)), 16000)


def rooms(root):
    """A response under the name of each open room. Returns each name's part."""
    rows = [line.split("\t") for line in (ROOT / "local/corpora/rooms.tsv").read_text().splitlines()[1:]]
    for number, (name, *_) in enumerate(rows):
        tail = np.random.default_rng(number).normal(0, 500, 1600) * np.exp(-np.arange(1600) / 200)
        write_wav(f"{root}/rooms/{name}", np.concatenate([np.zeros(800), [20000], tail]), 16000)
    return {Path(name).stem: part for name, part, *_ in rows}


def librispeech(root):
    """Speakers 1 to 3 train, and 11 to 15 are held out. Those also say a word that no lexicon has."""
    for part, speakers, strings in (
        ("train-clean-5", range(1, 4), STRINGS),
        ("dev-clean", range(11, 16), STRINGS[1:4]),
    ):
        for speaker in speakers:
            folder, lines = Path(root, f"LibriSpeech/{part}/{speaker}/7"), {}
            folder.mkdir(parents=True)
            for number, digits in enumerate(strings):
                key = f"{speaker}-7-{number:04d}"
                soundfile.write(folder / f"{key}.flac", audio(digits, key, rate=16000).astype(np.int16), 16000)
                lines[key] = "QXZZY" if speaker > 10 and number == 2 else text(digits).upper()
            write_lines(folder / f"{speaker}-7.trans.txt", lines)
