"""Digital silence and padding: the real frames get what they would get without it."""

import functools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import miniatures
import normalize
from helpers import reduced
from normalize.frontend.config import OPTIONS_FOR_KIND
from normalize.frontend.etsi import Etsi
from normalize.frontend.mel import Fbank, Mfcc
from normalize.methods.empty_frames import LiveEmptyFinder, find_empty

pytestmark = pytest.mark.filterwarnings("error", "ignore:mask. .* frames are little")
FRONT_ENDS = {"fbank": Fbank(), "mfcc": Mfcc(), "mfcc_c0": Mfcc(use_energy=False)}
CHAINS = ["robust", "robust_live", "robust_mfcc", "robust_mfcc_energy", "robust_live_static"]
NOISY = miniatures.audio("3O1", "test", 10)[:11_000]
NOISY = np.concatenate([NOISY, NOISY[:1920][::-1]])  # It ends in a pause, after a whole number of frames.


def small(name):
    return normalize.build(reduced(name, 16, 40))


def fit_small(name, matrices):
    front_end = OPTIONS_FOR_KIND.get(normalize.build(name).features, {})
    return small(name).fit(matrices, front_end=front_end, sample_frequency=8000)


def features(name, samples):
    return FRONT_ENDS[normalize.build(name).features].compute(samples, 8000)


def training(name):
    return [features(name, miniatures.audio(miniatures.STRINGS[n % 10], str(n))) for n in range(30)]


@functools.cache
def fitted(name):
    return fit_small(name, training(name))


def distance(found, expected):
    return np.sqrt(np.mean((found - expected) ** 2)) / expected.std()


@pytest.mark.parametrize("dither", [0, 0.1, 1])
@pytest.mark.parametrize("name", CHAINS)
def test_zeros_around_the_audio_hardly_move_the_speech_and_come_out_as_its_silence(name, dither):
    samples = np.pad(NOISY, (8000, 16_000))
    plain = fitted(name)(features(name, NOISY))
    padded = fitted(name)(features(name, samples + np.random.default_rng(0).normal(0, dither, len(samples))))
    assert distance(padded[100:][: len(plain)][10:-10], plain[10:-10]) < 0.1
    pauses, word = np.concatenate([plain[:20], plain[-35:]]), plain[35:45].mean(axis=0)
    # A stream fills gaps with a flat spectrum, which has the level of a new stream's pause but not its shape.
    if "live" in name:
        for filled in (padded[:95], padded[-190:]):
            assert np.abs(filled[:, 0] - plain[5:15, 0].mean()).max() < 0.25 * np.ptp(plain[:, 0])
        return
    for frame in np.concatenate([padded[:95], padded[-190:]]):
        assert np.linalg.norm(pauses - frame, axis=1).min() < 0.4 * np.linalg.norm(word - frame)


@pytest.mark.parametrize("value", [0, -15.942385, -23.025851, -100, "edge"])
@pytest.mark.parametrize("name", ["robust", "robust_mfcc"])
def test_constant_rows_change_no_real_frame(name, value):
    x = features(name, NOISY)
    if value == "edge":  # The frame that is repeated goes with its copies.
        padded, real = np.pad(x, ((30, 500), (0, 0)), "edge"), slice(31, 30 + len(x) - 1)
        x = x[1:-1]
    else:
        padded = np.insert(np.pad(x, ((30, 500), (0, 0)), constant_values=value), [40] * 20, value, axis=0)
        real = np.r_[30:40, 60 : 50 + len(x)]
    np.testing.assert_allclose(fitted(name)(padded)[real], fitted(name)(x), atol=1e-5)


def test_live_gives_the_frames_before_padding_what_they_get_at_the_end_of_an_utterance():
    x = features("robust_live", NOISY)
    padded = fitted("robust_live")(np.pad(x, ((0, 40), (0, 0))))
    np.testing.assert_allclose(padded[: len(x)], fitted("robust_live")(x), atol=3e-5)


def test_live_recovers_after_a_dropout():
    """Without `pauses`, whose threshold lets any small change move the frame at which the means start to adapt."""
    spec = small("robust_live").spec.replace(",pauses=true", "")
    chain = normalize.build(spec).fit(training("robust_live"), sample_frequency=8000)
    samples = np.concatenate([NOISY[:1620], np.zeros(800), NOISY[1620:]])
    plain, broken = (chain(features("robust_live", x)) for x in (NOISY, samples))
    assert distance(broken[45:], plain[35:]) < 0.1


@given(seed=st.integers(0, 2**32 - 1), sizes=st.lists(st.integers(0, 60), min_size=1, max_size=12).filter(sum))
def test_a_stream_with_gaps_equals_the_whole_and_is_never_late(seed, sizes):
    chain, rng = fitted("robust_live"), np.random.default_rng(seed)
    x = np.tile(features("robust_live", NOISY), (5, 1))[: sum(sizes)]
    x[np.repeat(rng.random(len(x)) < 0.3, rng.integers(1, 25, len(x)))[: len(x)]] = -15.94
    stream, outputs, pushed = chain.stream(), [], 0
    for piece in np.split(x, np.cumsum(sizes)[:-1]):
        outputs.append(stream.push(piece))
        pushed += len(piece)
        assert pushed - chain.latency <= sum(map(len, outputs)) <= pushed
        stream = pickle.loads(pickle.dumps(stream))
    np.testing.assert_allclose(np.concatenate([*outputs, stream.flush()]), chain(x), rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", ["robust", "robust_live"])
def test_padding_enters_no_fit(name):
    padded = fit_small(name, [np.pad(x, ((0, 300), (0, 0)), constant_values=-15.94) for x in training(name)])
    for method, expected in zip(padded.methods, fitted(name).methods, strict=True):
        for key, array in expected.learned.items():
            np.testing.assert_allclose(method.learned[key], array, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("spec", ["root", "balance", "root+dct+balance"])
def test_each_of_our_methods_alone(spec):
    x, chain = features("robust", NOISY), normalize.build(spec)
    np.testing.assert_array_equal(chain(np.pad(x, ((0, 300), (0, 0))))[: len(x)], chain(x))


def test_the_papers_methods_keep_their_definitions():
    x = np.pad(features("robust", NOISY), ((0, 50), (0, 0))).astype(float)
    np.testing.assert_allclose(normalize.build("cmn")(x), x - x.mean(axis=0), atol=1e-5)
    y = normalize.build("root")(x)
    np.testing.assert_allclose(normalize.build("root+cmn")(x), y - y.mean(axis=0, dtype=float), atol=1e-5)


@pytest.mark.parametrize("scale", [1, 1 / 32768])
@pytest.mark.parametrize(("rate", "bands"), [(8000, 23), (16000, 23), (16000, 40), (16000, 80)])
def test_dither_is_found_on_both_scales_and_white_noise_is_not(rate, bands, scale):
    def found(samples):
        x = Fbank(num_mel_bins=bands).compute(samples, rate) + np.float32(2 * np.log(scale))
        return find_empty(normalize.Batch.of([x]), True), LiveEmptyFinder(True, scale < 1).find(x)

    for snr in (0, 20, 40):
        speech = miniatures.audio("12", "x", snr, rate)
        whole, live = found(speech)
        assert not whole.any() and live is None
    padded = np.pad(speech, rate)
    for empty in found(padded + np.random.default_rng(0).normal(0, 1, len(padded))):
        assert empty[:95].all() and empty[-95:].all() and not empty[105:-105].any()


def test_a_room_as_quiet_as_dither_is_the_utterances_own_background():
    rng, time = np.random.default_rng(0), np.arange(16000) / 8000
    word = 3000 * np.exp(-15 * np.abs(time - 0.8)) * rng.standard_normal(len(time))
    x = Fbank().compute(word + rng.standard_normal(len(time)), 8000)
    assert not find_empty(normalize.Batch.of([x]), True).any()
    assert LiveEmptyFinder(True, False).find(x[80:]) is None  # Before it has heard anything else, it cannot know.


def test_the_fading_tail_of_the_etsi_front_end():
    x = Etsi(output="fbank").compute(np.pad(NOISY, (0, 8000)), 8000)
    empty = find_empty(normalize.Batch.of([x]), True)
    assert empty[-95:].all() and not empty[:-105].any()
