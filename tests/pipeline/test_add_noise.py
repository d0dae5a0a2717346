"""`add-noise`."""

import os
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
