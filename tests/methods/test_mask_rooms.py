"""The mask with rooms=true, the user's own rooms, and what the learners are told of the front end."""

import functools
from pathlib import Path

import numpy as np
import pytest

import literal
import miniatures
import normalize
from helpers import ROOT, cli, ok, refused, shell
from normalize.frontend.mel import Fbank
from normalize.methods.mask.invented_rooms import Reverberation, measure_room
from normalize.methods.robust.vtln import warp_matrices

pytestmark = pytest.mark.filterwarnings("ignore:mask. .* frames are little")
SMALL = "mask:width=32,steps=120,rooms=true"


def response(seconds, tail_db, rate=8000):
    """A click, and from 10 ms on noise that falls by 60 dB in `seconds`."""
    time = np.arange(int(1.4 * seconds * rate)) / rate
    tail = np.random.default_rng(0).standard_normal(len(time)) * 10 ** (-3 * time / seconds)
    return np.concatenate([[1], np.zeros(rate // 100 - 1), tail * 10 ** (tail_db / 20) / np.linalg.norm(tail)])


def features(name, room=(1,)):
    samples = miniatures.audio("3O1", name, 40)
    return Fbank().compute(np.convolve(samples, room)[: len(samples)], 8000)


@functools.cache
def fitted(spec):
    training = [Fbank().compute(miniatures.audio(miniatures.STRINGS[n % 10], str(n), 40), 8000) for n in range(30)]
    return normalize.build(spec).fit(training)


@pytest.mark.parametrize("length", [1, 2, 11, 120])
def test_the_literal_definition(length):
    x, chain = features("test", response(0.5, 0))[:length].astype(float), fitted(SMALL)
    np.testing.assert_allclose(chain(x), literal.mask(x, chain.methods[0].learned, rooms=True), atol=1e-4)


def test_the_tail_of_a_click():
    room = Reverberation(gains=np.array([2.0]), decays=np.array([0.5]))
    assert room.tail(np.array([[8.0], [0], [0], [0]]))[:, 0].tolist() == [0, 8, 4, 2]
    assert room.early_gains().tolist() == [(8 + 8 + 4) / 8]


@pytest.mark.parametrize(("seconds", "tail_db"), [(0.3, -6), (0.8, 3)])
def test_a_measured_room_gives_its_gain_and_decay(seconds, tail_db):
    gains, decays = measure_room(1e4 * response(seconds, tail_db, 16000), 16000, np.ones((257, 1)))
    assert 10 * np.log10(gains[0]) == pytest.approx(tail_db, abs=0.2)
    assert -0.138 / np.log(decays[0]) == pytest.approx(seconds, rel=0.1)


def test_it_takes_out_a_room_and_ignores_gain_and_channel():
    clean, heard, chain = features("test"), features("test", response(0.5, 0)), fitted(SMALL)
    root = normalize.build("root+cmn")  # The network is taught the loud cells, and not the depth of the valleys.
    assert np.var(root(chain(heard)) - root(clean)) < 0.85 * np.var(root(heard) - root(clean))
    channel = np.linspace(-3, 5, 23)
    np.testing.assert_allclose(chain(heard + channel), chain(heard) + channel, atol=1e-3)


def test_the_users_rooms_at_any_rate_enter_the_fit():
    miniatures.kaldi_directory("audio", "ab")
    ok(cli("features", "--type=fbank", "audio", "src"))
    hall = response(1.6, 12, 48000)
    miniatures.write_wav("rooms/hall.wav", np.stack([hall, hall], axis=1) * 30000, 48000)
    ok(cli("fit", "--method", SMALL, "src", "without"))
    ok(shell([ROOT / "steps/fit_norm.sh", "--method", SMALL, "--rooms", "rooms", "--nj", 1, "src", "with"]))
    assert Path("with").read_bytes() != Path("without").read_bytes()
    ok(cli("fit", "--method", SMALL, "--rooms=rooms", "scp:src/feats.scp", "from_table"))
    assert Path("from_table").read_bytes() == Path("with").read_bytes()
    quick = "mask:steps=1,rooms=true"
    ok(cli("fit", "--method", quick, "--rooms=rooms", "src", "m"))
    assert "up to date" in ok(cli("fit", "--method", quick, "--rooms=rooms", "src", "m")).err
    miniatures.write_wav("rooms/small.wav", response(0.2, -5) * 30000)
    assert "up to date" not in ok(cli("fit", "--method", quick, "--rooms=rooms", "src", "m")).err
    refused(cli("fit", "--method=mask", "--rooms=rooms", "src", "m"), "mask:rooms=true")


def test_vtln_warps_the_filters_that_the_features_were_made_with():
    miniatures.kaldi_directory("audio", "ab")
    ok(cli("features", "--type=fbank", "--num-mel-bins=30", "--low-freq=300", "--high-freq=-600", "audio", "src"))
    ok(cli("fit", "--method=dct+cmn+vtln", "src", "model"))
    filters = normalize.load("model").methods[-1].learned["filters"]
    assert filters.tolist() == [30, 300, 3400]
    hertz = 700 * np.expm1(np.linspace(np.log1p(300 / 700), np.log1p(3400 / 700), 32)[1:-1])

    def cepstra_of_a_formant(at):
        return normalize.build("dct")(np.exp(-((np.log(hertz / at) / 0.3) ** 2))[None])[0]

    # The last warp reads the spectrum at exp(0.12) times each frequency, which lowers a formant by as much.
    warped = cepstra_of_a_formant(1200) @ warp_matrices(13, 0, tuple(filters))[-1]
    np.testing.assert_allclose(warped, cepstra_of_a_formant(1200 / np.exp(0.12)), atol=0.02)
