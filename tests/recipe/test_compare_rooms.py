"""`compare --rooms`."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest

import miniatures
from helpers import cli, ok, read_lines, refused

PARTS = ["mine/train", "mine/dev", "mine/test"]


def write_room(name, seed):
    miniatures.write_wav(
        f"rooms/{name}.wav", np.random.default_rng(seed).normal(0, 3000, 20000) * np.exp(-np.arange(20000) / 5000)
    )


@pytest.fixture(autouse=True)
def own_data(in_own_folder):
    for part, speakers in zip(PARTS, ("ab", "c", "d"), strict=True):
        miniatures.kaldi_directory(part, speakers)
    write_room("hall", 0)
    write_room("shop", 1)


def compare(*options, more=()):
    return cli("compare", "--nj=1", "--methods=cmn", "--rooms=rooms", *options, *PARTS, *more, "exp")


def errors():
    with open("exp/results.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["subset"] == "all"]
    return {
        (row["set"], row["snr"]): 100 * sum(int(row[kind]) for kind in ("sub", "del", "ins")) / int(row["words"])
        for row in rows
    }


def rooms_of(part):
    return [" ".join(line.split()[5:]) for line in read_lines(f"exp/data/{part}/utt2cond").values()]


def test_rooms_alone_count_beside_the_clean_speech_and_a_change_is_noticed():
    outcome, count = ok(compare()), len(read_lines("mine/dev/text"))
    found = errors()
    assert list(found) == [("test", "clean"), ("test+room", "clean")]
    assert found["test", "clean"] < found["test+room", "clean"]
    assert f"error: {np.mean(list(found.values())):.1f} %" in outcome.out and "warning" not in outcome.err
    assert rooms_of("dev") == [""] * count + ["hall"] * count and set(rooms_of("test")) == {"", "shop"}
    assert json.loads(Path("exp/builtin/cmn/clean/decode.json").read_text())["dev_error"] > 0
    assert "| method | shop |" in Path("exp/report.md").read_text()
    date = os.stat("exp/builtin/cmn/clean/hypotheses").st_mtime_ns
    ok(compare())
    assert os.stat("exp/builtin/cmn/clean/hypotheses").st_mtime_ns == date
    miniatures.write_wav("rooms/shop.wav", np.array([9000]))
    assert "Warning: rooms/shop.wav, key shop is a single click" in ok(compare()).out
    assert errors()["test+room", "clean"] == errors()["test", "clean"]


def test_with_noise_the_clean_column_has_no_room_in_it():
    miniatures.write_wav("noises/hiss.wav", np.random.default_rng(0).normal(0, 500, 40000))
    miniatures.kaldi_directory("mine/test_far", "e")
    outcome, found = ok(compare("--noise=noises", "--snrs=20,10", more=["mine/test_far"])), errors()
    conditions = [
        ("", "clean"),
        ("+room", "clean"),
        *((end, snr) for end in ("", "+room+noise") for snr in ("20", "10")),
    ]
    assert set(found) == {(name + end, snr) for name in ("test", "far") for end, snr in conditions}
    clean, _, _, average, *_ = next(line.split()[1:] for line in outcome.out.splitlines() if line.startswith("cmn "))
    assert float(clean) == pytest.approx((found["test", "clean"] + found["far", "clean"]) / 2, abs=0.06)
    assert float(average) == pytest.approx(np.mean([e for (_, snr), e in found.items() if snr != "clean"]), abs=0.06)


def test_all_bad_rooms_are_told_before_any_work():
    miniatures.write_wav("rooms/attic.wav", np.zeros(99))
    miniatures.write_wav("rooms/street.wav", np.random.default_rng(0).normal(0, 500, 40000))
    refused(compare(), "nothing was trained", "attic.wav", "street.wav")
    assert not Path("exp/audio").exists()


def test_a_link_is_no_second_room():
    os.remove("rooms/shop.wav")
    os.symlink("hall.wav", "rooms/shop.wav")
    refused(compare("--use-feats"), "--rooms", "wav.scp")
    refused(compare("--noise=gone"), "gone", "one room only")


def test_speaker_adaptation_needs_a_lang_directory():
    refused(compare("--backend=kaldi_sat"), "need a lexicon")
