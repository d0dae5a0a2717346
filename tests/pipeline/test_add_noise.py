"""`add-noise`."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import miniatures
from helpers import cli, ok, read_lines, refused, shell, tree, write_lines


@pytest.fixture(autouse=True)
def source(in_own_folder):
    miniatures.kaldi_directory("src", "ab", ["1", "2Z"])
    write_lines("src/spk2gender", {"a": "f", "b": "m"})
    miniatures.write_wav("noises/hiss.wav", np.random.default_rng(0).normal(0, 500, (3000, 2)), 16000)
    miniatures.write_wav("noises/in door/hum.wav", 900 * np.sin(np.arange(40000) * 0.3))


def add_noise(*options, target="dest"):
    return cli("add-noise", "--noise=noises", *options, "src", target)


def samples(directory, key):
    return soundfile.read(read_lines(f"{directory}/wav.scp")[key], dtype="int16")[0].astype(float)


@pytest.mark.parametrize("level", [300, 30000])
def test_the_snr_is_over_active_speech_and_nothing_clips(level):
    tone = level * np.sin(np.arange(8000) * 1.1)
    miniatures.write_wav("src/wav/ac00.wav", np.concatenate([np.zeros(8000), tone]))
    ok(add_noise("--snrs", "clean 10 -5"))
    clean = samples("src", "ac00")
    assert np.array_equal(samples("dest", "clean-ac00"), clean)
    for snr in (10, -5):
        mix = samples("dest", f"snr{snr}-ac00")[8000:]
        speech = tone * (mix @ tone) / (tone @ tone)
        assert 10 * np.log10(np.mean(speech**2) / np.mean((mix - speech) ** 2)) == pytest.approx(snr, abs=0.4)


def test_it_is_seeded_and_redone_only_after_a_change():
    ok(add_noise())
    first = tree("dest")
    assert len(read_lines("dest/text")) == 4 * 6 and read_lines("dest/spk2gender")["snr15-b"] == "m"
    assert "up to date" in ok(add_noise()).err
    Path("dest/wav/mine.wav").write_text("mine")
    ok(add_noise("--seed=1", "--snrs=5"))
    assert Path("dest/wav/snr5-ac00.wav").read_bytes() != first["dest/wav/snr5-ac00.wav"]
    assert len(os.listdir("dest/wav")) == 5
    ok(add_noise("--jobs=1"))
    assert tree("dest") == first | {"dest/wav/mine.wav": b"mine"}


def test_segments_and_kaldis_validator(kaldi):
    write_lines("src/segments", {key: f"{key} 0.1 0.6" for key in read_lines("src/text")})
    ok(add_noise("--snrs", "clean 15 5 -5 7.5"))
    os.symlink(kaldi / "egs/wsj/s5/utils", "utils")
    ok(shell("utils/validate_data_dir.sh --no-feats dest"))
    assert len(samples("dest", "snr7.5-bc01")) == 4000


def test_mistakes():
    refused(add_noise("--snrs", "loud"), "--snrs", "loud")
    refused(add_noise(target="src"), "an input")
    refused(add_noise(target="noises"), "an input")
    os.mkdir("empty")
    refused(cli("add-noise", "--noise=empty", "src", "dest"), "no recordings")
    miniatures.write_wav("empty/quiet.wav", np.zeros(999))
    refused(cli("add-noise", "--noise=empty", "src", "dest"), "quiet.wav", "silent")
    assert not Path("dest").exists()


def tone(level, count=8000, step=1.1):
    return np.round(level * np.sin(np.arange(count) * step))


def hiss(count, level=500):
    return np.round(np.random.default_rng(1).normal(0, level, count))


def snr_of(mix, speech):
    """The mix may have been turned up or down, and an offset is neither speech nor noise."""
    mix, speech = mix - mix.mean(), speech - speech.mean()
    speech = speech * (mix @ speech) / (speech @ speech)
    return 10 * np.log10(speech.var() / (mix - speech).var())


def only_noise(noise):
    shutil.rmtree("noises")
    miniatures.write_wav("noises/only.wav", noise)


def added_to(key):
    return samples("dest", f"snr10-{key}") - samples("src", key)


def noise_labels():
    return {line.split()[1] for line in read_lines("dest/utt2cond").values()}


@pytest.mark.parametrize("rest", ["zeros", "offset", "dither"])
def test_the_silence_in_a_noise_is_never_what_gets_added(rest):
    miniatures.kaldi_directory("src", "ab")
    silence = {"zeros": np.zeros(240_000), "offset": np.full(240_000, -700), "dither": hiss(240_000, 0.6)}[rest]
    only_noise(np.concatenate([hiss(8000) + 900 * (rest == "offset"), silence]))
    ok(add_noise("--snrs=10"))
    for key in read_lines("src/text"):
        added = added_to(key)
        levels = added[: len(added) // 400 * 400].reshape(-1, 400).std(axis=1)
        assert levels.min() > 300 and levels.max() < 600, key  # The words have an RMS near 1250.


def test_a_noise_keeps_its_short_pauses():
    only_noise(np.tile(np.concatenate([hiss(800), np.zeros(800)]), 20))
    ok(add_noise("--snrs=10"))
    assert np.mean(np.abs(np.diff(added_to("ac01"))) < 1) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("padding", [0, 4037])
def test_an_offset_is_not_taken_for_speech(padding):
    speech = np.concatenate([np.zeros(4000), tone(150), np.zeros(4000)]) + hiss(16000, 1) + 328
    miniatures.write_wav("src/wav/ac00.wav", np.pad(speech, padding))
    only_noise(hiss(40000)[::-1] + 2000)
    ok(add_noise("--snrs=10"))
    added = added_to("ac00")[padding + 4000 : padding + 12000]
    assert 10 * np.log10(150**2 / 2 / np.mean(added**2)) == pytest.approx(10, abs=0.2)


def test_each_channel_has_the_snr():
    miniatures.write_wav("src/wav/ac00.wav", np.column_stack([tone(3000), tone(200), tone(0)]))
    ok(add_noise("--snrs=10"))
    loud, faint, silent = samples("dest", "snr10-ac00").T
    assert [snr_of(loud, tone(3000)), snr_of(faint, tone(200))] == pytest.approx([10, 10], abs=0.3)
    assert not silent.any()


def test_rounding_does_not_take_the_noise_away():
    miniatures.write_wav("src/wav/ac00.wav", tone(20))
    outcome = ok(add_noise("--snrs", "40 100"))
    assert snr_of(samples("dest", "snr40-ac00"), tone(20)) == pytest.approx(40, abs=0.3)
    assert "cannot hold the SNR of snr100-ac00" in outcome.err and "snr40-" not in outcome.err


def test_speech_that_is_only_an_offset_is_skipped():
    miniatures.write_wav("src/wav/ac00.wav", np.full(8000, 300))
    assert "skipped ac00" in ok(add_noise()).err and "snr10-ac00" not in read_lines("dest/text")


def test_links_are_followed_once_and_never_upwards():
    miniatures.kaldi_directory("src", "ab")
    miniatures.write_wav("elsewhere/fan.wav", hiss(9000))
    miniatures.write_wav("noises/.trash/old.wav", hiss(9000))
    links = {"noises/more": "elsewhere", "noises/again": "noises/in door", "elsewhere/back": "noises", "noises/up": "."}
    for name, target in (links | {"noises/unmounted": "gone", "noises/itself": "noises/itself"}).items():
        os.symlink(os.path.abspath(target), name)
    assert "noises/unmounted is a link that leads nowhere" in ok(add_noise("--snrs=10")).err
    assert noise_labels() == {"hiss", "in_door_hum", "more_fan"}


def test_only_the_segments_of_a_data_directory_are_noise():
    wanted, unwanted = tone(900, 16000, 0.3), tone(900, 80000, 2.0)
    file = miniatures.write_wav("noises/room.wav", np.concatenate([unwanted, wanted, unwanted]))
    write_lines("noises/wav.scp", {"room": file, "unused": "noises/hiss.wav"})
    for times, step in (("10 12", 0.3), ("0 10", 2.0)):
        write_lines("noises/segments", {"part": f"room {times}"})
        ok(add_noise("--snrs=10"))
        for added in map(added_to, read_lines("src/text")):
            assert np.corrcoef(added[1:], added[:-1])[0, 1] == pytest.approx(np.cos(step), abs=0.01)
    assert noise_labels() == {"room"}
    assert "give its folder" in ok(add_noise("--noise=noises/wav.scp")).err
    write_lines("noises/segments", {"part": "hall 0 1"})
    refused(add_noise(), "noises/wav.scp lacks hall")


@pytest.mark.parametrize("snrs", ["-5,0,5", "-5 0 5"])
def test_the_first_snr_may_be_negative(snrs):
    ok(add_noise("--snrs", snrs))
    assert {key.rpartition("-")[0] for key in read_lines("dest/text")} == {"snr-5", "snr0", "snr5"}


def test_noise_on_top_of_noise_is_told():
    ok(add_noise("--snrs=10"))
    assert "noise is already in snr10-ac00" in ok(cli("add-noise", "--noise=noises", "dest", "twice")).err
