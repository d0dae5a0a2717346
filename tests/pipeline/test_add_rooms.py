"""`add-noise --rooms`, and the reading of a user's responses."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import miniatures
from helpers import cli, ok, read_lines, refused, shell, write_lines
from normalize.frontend.rooms import read_rooms
from normalize.kaldi.access import Access

RATE, LEAD = 8000, 8  # A millisecond is kept before the direct sound.


def decay(seconds_to_fall_60_db, seconds=0.3, seed=0):
    time = np.arange(int(seconds * RATE)) / RATE
    tail = np.random.default_rng(seed).normal(0, 0.05, len(time)) * 10 ** (-3 * time / seconds_to_fall_60_db)
    return np.append(0.5, tail)


RESPONSES = {"hall": decay(0.6), "shop": decay(0.2, seed=1)}


@pytest.fixture(autouse=True)
def source(in_own_folder):
    miniatures.kaldi_directory("src", "abcd", ["1", "2Z"])
    miniatures.write_wav("noises/hiss.wav", np.random.default_rng(0).normal(0, 500, 30000))
    os.mkdir("rooms")
    for name, response in RESPONSES.items():
        soundfile.write(f"rooms/{name}.wav", response, RATE, "FLOAT")


def add_rooms(*options, rooms="rooms", source="src", target="dest"):
    return cli("add-noise", "--jobs=1", f"--rooms={rooms}", *options, source, target)


def samples(directory, key):
    return soundfile.read(read_lines(f"{directory}/wav.scp")[key], dtype="int16")[0].astype(float)


def labels(directory="dest"):
    return {key: line.split() for key, line in read_lines(f"{directory}/utt2cond").items()}


def convolved(dry, room):
    heard = np.convolve(dry, np.append(np.zeros(LEAD), RESPONSES[room]))[: len(dry)]
    return heard * np.sqrt((dry @ dry) / (heard @ heard))


def test_each_speaker_keeps_one_room_and_the_labels_name_it():
    outcome = ok(add_rooms())
    assert "in 2 of 2 rooms" in outcome.err and "warning" not in outcome.err
    assert list(labels()) == [f"room-{key}" for key in read_lines("src/text")]
    pairs = {(read_lines("dest/utt2spk")[key], label[5]) for key, label in labels().items()}
    assert sorted(room for _, room in pairs) == ["hall", "hall", "shop", "shop"]
    for key, (*condition, _, original, room) in labels().items():
        dry = samples("src", original)
        expected = convolved(dry - dry.mean(), room) + dry.mean()
        assert condition == ["room", "room", "clean"]
        assert np.std(samples("dest", key) - expected) < 0.005 * expected.std()


def test_the_snr_is_that_of_the_reverberant_speech():
    """An echo as loud as the direct sound, half a second later, doubles the burst's length and halves its power."""
    burst = np.random.default_rng(1).normal(0, 2000, 4000)
    miniatures.write_wav("src/wav/ac00.wav", np.pad(burst, (0, 8000)))
    soundfile.write("echo.wav", np.concatenate([[0.5], np.zeros(3999), [0.499]]), RATE)
    ok(add_rooms("--noise=noises", "--snrs=clean,10", rooms="echo.wav"))
    noise = samples("dest", "room_snr10-ac00") - samples("dest", "room-ac00")
    assert noise[:8000].std() == pytest.approx(2000 / np.sqrt(2) / np.sqrt(10), rel=0.03)
    assert labels()["room_snr10-ac00"] == ["noisy", "hiss", "10", "ac00", "ac00", "echo"]


def test_padded_offset_stereo_and_silent_speech():
    burst = np.round(np.random.default_rng(1).normal(0, 500, 3000))
    burst -= round(burst.mean())
    stereo = np.column_stack([np.pad(burst + 5000, 2000), np.zeros(7000)])
    miniatures.write_wav("src/wav/ac00.wav", stereo)
    miniatures.write_wav("src/wav/ac01.wav", np.zeros(900))
    ok(add_rooms(rooms="rooms/hall.wav"))
    heard, expected = samples("dest", "room-ac00"), convolved(np.pad(burst, 2000), "hall")
    np.testing.assert_allclose(heard[:, 0], expected + np.pad(np.full(3000, 5000), 2000), atol=3)
    assert not heard[:, 1].any() and np.array_equal(samples("dest", "room-ac01"), np.zeros(900))


def test_a_changed_added_or_removed_response_is_noticed():
    ok(add_rooms())
    for change in (
        lambda: soundfile.write("rooms/hall.wav", decay(0.4), RATE, "FLOAT"),
        lambda: shutil.copy("rooms/hall.wav", "rooms/cellar.wav"),
        lambda: os.remove("rooms/shop.wav"),
    ):
        assert "up to date" in ok(add_rooms()).err
        change()
        assert "up to date" not in ok(add_rooms()).err
    assert {label[5] for label in labels().values()} == {"cellar", "hall"}


def test_pipes_links_and_segments():
    ok(add_rooms())
    write_lines("rooms.scp", {name: f"cat rooms/{name}.wav |" for name in RESPONSES})
    os.mkdir("links")
    for name in RESPONSES:
        os.symlink(f"../rooms/{name}.wav", f"links/{name}.wav")
    soundfile.write("both.wav", np.concatenate([np.pad(one, (0, 1599)) for one in RESPONSES.values()]), RATE, "FLOAT")
    os.mkdir("cut")
    write_lines("cut/wav.scp", {"both": "both.wav"})
    write_lines("cut/segments", {"hall": "both 0 0.5", "shop": "both 0.5 1"})
    for rooms in ("rooms.scp", "links", "cut"):
        ok(add_rooms(rooms=rooms, target="again"))
        assert labels("again") == labels()
        np.testing.assert_allclose(samples("again", "room-bc01"), samples("dest", "room-bc01"), atol=1)
    refused(add_rooms("--no-pipes", rooms="rooms.scp"), "refusing to run")


def test_a_room_stays_in_the_labels_when_noise_is_added_later():
    ok(add_rooms())
    ok(cli("add-noise", "--noise=noises", "--snrs=5", "dest", "noisy"))
    assert labels("noisy")["snr5-room-ac00"][5] == labels()["room-ac00"][5]
    assert "a room is already in" in ok(add_rooms(source="dest", target="twice")).err


def test_kaldis_validator(kaldi):
    ok(add_rooms("--noise=noises", "--snrs=clean,10,-5"))
    os.symlink(kaldi / "egs/wsj/s5/utils", "utils")
    ok(shell("utils/validate_data_dir.sh --no-feats dest"))


@pytest.mark.parametrize(
    ("response", "phrase"),
    [
        (np.zeros(0), "empty"),
        (np.zeros(99), "silent"),
        (np.array([0.5, np.nan, 0.1]), "NaN"),
        (np.random.default_rng(0).normal(0, 0.1, 3 * RATE), "speech, noise or a sweep"),
    ],
)
def test_a_bad_response_is_refused(response, phrase):
    soundfile.write("rooms/bad.wav", response, RATE, "FLOAT")
    refused(add_rooms(), "key bad", phrase)
    assert not Path("dest").exists()


@pytest.mark.parametrize(
    ("response", "phrase"), [(np.array([0.5]), "no echo"), (0.3 * np.sin(np.arange(4000)), "does not die away")]
)
def test_a_doubtful_response_is_warned_of(response, phrase):
    soundfile.write("odd.wav", response, RATE)
    assert phrase in ok(add_rooms(rooms="odd.wav")).err


def test_a_cathedral_and_minutes_of_hiss_raise_no_alarm(capsys):
    hiss = np.random.default_rng(0).normal(0, 0.001, 120 * RATE)
    soundfile.write("rooms/long.wav", np.concatenate([hiss[:RATE], decay(0.5), hiss]), RATE)
    soundfile.write("rooms/cathedral.wav", decay(8, seconds=8), RATE)
    assert len(read_rooms("rooms", Access())["long"].response(RATE)) == 10 * RATE + 2 * LEAD
    assert capsys.readouterr().err == ""


def test_measured_rooms_raise_no_alarm(recordings, capsys):
    if not (recordings / "rooms").exists():
        pytest.skip("the recordings have no rooms")
    assert len(read_rooms(str(recordings / "rooms"), Access())) == 16 and capsys.readouterr().err == ""


def test_mistakes():
    refused(cli("add-noise", "src", "dest"), "--noise, --rooms or both")
    refused(add_rooms(target="rooms"), "an input")
    refused(add_rooms(rooms="gone"), "gone")
    assert "--snrs has no effect" in ok(add_rooms("--snrs=5")).err
