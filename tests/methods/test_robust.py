"""The noise mask, and the methods that the robust chains put around it."""

import copy
import functools
import gc
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

import literal
import miniatures
import normalize
from helpers import ROOT, assert_same, cli, make_data_dir, ok, read, reduced, refused, shell, write_lines, write_table
from normalize.chain import fitting
from normalize.frontend.mel import Fbank, Mfcc
from normalize.methods import sample
from normalize.methods.mask.clean_speech import cleanest_if_noisy
from normalize.methods.mask.network import Network

pytestmark = pytest.mark.filterwarnings("ignore:mask. .* frames are little")
SMALL = "mask:width=32,steps=120"
LIVE = reduced("robust_live", 32, 20)


def extracted(digits, name, snr=None, front_end=None):
    return (front_end or Fbank()).compute(miniatures.audio(digits, name, snr), 8000)


TRAIN = {f"s{n // 10}-{n % 10}": extracted(miniatures.STRINGS[n % 10], str(n)) for n in range(30)}
CLEAN, NOISY = extracted("3O1", "test"), extracted("3O1", "test", 5)


@functools.cache
def fitted(spec):
    return normalize.build(spec).fit(TRAIN)


@pytest.mark.parametrize("length", [1, 2, 11, 120])
def test_literal_definitions(length):
    x = NOISY[:length].astype(float)
    expected = {
        "root": literal.root(x),
        "root:level=3": np.exp(0.1 * (x - 3)) / 0.1,
        "root:exponent=0.08,local=0.5": literal.local_root(x, 0.08, 0.5),
        "agc:local=0.7": literal.agc(x, 0.7),
        "smooth": scipy.fft.idct(scipy.fft.dct(x, norm="ortho")[:, :13], n=23, norm="ortho"),
        "smooth:dims=30": x,
        "balance:share=0.3": literal.balance(x, 0.3),
    }
    for spec, matrix in expected.items():
        np.testing.assert_allclose(normalize.build(spec)(x), matrix, rtol=2e-6, atol=2e-6)
    np.testing.assert_allclose(fitted(SMALL)(x), literal.mask(x, fitted(SMALL).methods[0].learned), atol=1e-4)


@given(seed=st.integers(0, 2**32 - 1), length=st.integers(1, 300))
def test_levels_follow_their_definitions_over_words_of_any_loudness(seed, length):
    rng = np.random.default_rng(seed)
    x = 40 + rng.random((length, 4)).round(1) + np.repeat(rng.integers(-25, 25, 12), 25)[:length, None]
    local_root = normalize.build("root:local=0.8,check=false")(x)
    np.testing.assert_allclose(local_root, literal.local_root(x, 0.1, 0.8), rtol=2e-6)
    np.testing.assert_allclose(normalize.build("agc")(x), literal.agc(x), rtol=2e-6)
    with_pauses = normalize.build("agc:pauses=true,local=0.2")(x)
    np.testing.assert_allclose(with_pauses, literal.agc_with_pauses(x, 0.2), rtol=2e-6)


@pytest.mark.parametrize("length", [1, 2, 11, 120])
def test_literal_definitions_of_what_is_fitted_on_cepstra(length):
    head = "root+dct+balance+deltas"
    x = normalize.build(head)(NOISY)[30:][:length]
    for live in (False, True):
        chain = normalize.Chain(fitted(f"{head}+vtln:live={live}").methods[-1:])
        np.testing.assert_allclose(chain(x), literal.vtln(x.astype(float), chain.methods[0].learned, live), atol=1e-4)
    chain = normalize.Chain(fitted(f"{head}+balance:prior=30").methods[-1:])
    means = chain.methods[0].learned["means"]
    np.testing.assert_allclose(chain(x), literal.running_balance(x.astype(float), 30, means), atol=1e-5)
    chain = normalize.Chain(fitted(f"{head}+balance:prior=30,pauses=true").methods[-1:])
    x[: length // 4, 0] = x[0, 0]  # A pause.
    np.testing.assert_allclose(chain(x), literal.running_balance(x.astype(float), 30, means, True), atol=1e-5)


def test_balance_fits_the_means_of_its_two_groups():
    chain = normalize.build("balance:prior=5").fit([np.arange(12.0)[:, None], np.arange(100.0, 120)[:, None]])
    assert chain.methods[0].learned["means"].tolist() == [[(1 + 102) / 2], [(10 + 117) / 2]]


@pytest.mark.parametrize("factor", [0.92, 1.08])
def test_vtln_undoes_most_of_a_warp_of_the_front_end(factor):
    other_voice = extracted("3O1", "test", None, Fbank(vtln_warp=factor))
    plain, chain = normalize.build("dct+cmn"), fitted("dct+cmn+vtln")
    assert np.mean((chain(other_voice) - chain(CLEAN)) ** 2) < 0.7 * np.mean((plain(other_voice) - plain(CLEAN)) ** 2)


def test_vtln_of_liftered_cepstra_is_the_liftered_result():
    lifter, warps = 1 + 11 * np.sin(np.pi * np.arange(13) / 22), np.full(len(CLEAN), 0.08)
    x = normalize.build("dct")(CLEAN)
    warped = normalize.build("vtln:lifter=22").methods[0].warped(x * lifter, warps)
    np.testing.assert_allclose(warped, literal.warp_cepstra(x, 0.08) * lifter, atol=1e-4)


def test_the_methods_before_vtln_run_on_a_bounded_sample(monkeypatch):
    seen = []

    class Counting(normalize.Method):
        name = "counting"

        def transform(self, batch):
            seen.append(len(batch.frames))
            return batch.frames

    monkeypatch.setattr(fitting, "_SAMPLE_FRAMES", 500)
    normalize.Chain([Counting(), *normalize.build("dct+cmn+vtln").methods]).fit(TRAIN)
    assert 500 <= sum(seen) < 1000 < sum(map(len, TRAIN.values()))


@pytest.mark.parametrize(
    ("spec", "change", "phrase"),
    [
        ("vtln", lambda x: x, "blocks of 13 cepstra, not 23"),
        ("dct+vtln", lambda x: 1e25 * x, "reach past"),
        ("dct+vtln", lambda x: x[:5], "no training data"),
        ("balance:prior=9", lambda x: 0 * x, "no training data"),
    ],
)
def test_wrong_training_data_for_what_follows_the_mask(spec, change, phrase):
    with pytest.raises(normalize.ERRORS, match=phrase):
        normalize.build(spec).fit(list(map(change, TRAIN.values())))


def test_vtln_can_follow_a_method_that_pools_speakers():
    speakers = {key: key[:2] for key in TRAIN}
    chain = normalize.build("dct+cmn:scope=speaker+vtln").fit(TRAIN, speakers)
    alone = normalize.build("vtln").fit(normalize.build("dct+cmn:scope=speaker").apply_all(TRAIN, speakers))
    assert_same(chain.methods[-1].learned, alone.methods[0].learned)


@pytest.mark.parametrize("spec", ["root:exponent=0.08,local=0.5+dct", "root:exponent=0.08,level=0+dct+deltas+agc"])
def test_no_gain_changes_the_cepstra(spec):
    np.testing.assert_allclose(normalize.build(spec)(NOISY + 9), normalize.build(spec)(NOISY), atol=1e-4)


def test_idct_undoes_kaldis_cepstra():
    for options, spec in (
        ({"use_energy": False}, "idct"),
        ({"use_energy": False, "cepstral_lifter": 0}, "idct:lifter=0"),
    ):
        cepstra = extracted("3O1", "test", 5, Mfcc(num_ceps=23, **options))
        np.testing.assert_allclose(normalize.build(spec)(cepstra), NOISY, atol=1e-4)
    cepstra = extracted("3O1", "test", 5, Mfcc(num_ceps=23))
    banks = normalize.build("idct:energy=true")(cepstra)
    np.testing.assert_allclose(np.log(np.exp(banks).sum(axis=1)), cepstra[:, 0], atol=1e-4)
    np.testing.assert_allclose(np.diff(banks), np.diff(NOISY), atol=1e-4)


def test_gradients_are_the_slopes_of_the_loss():
    rng, contexts = np.random.default_rng(0), [(-1, 0, 1), (-4, -2, 0)]
    network = Network.random(Network.shapes(3, 4, contexts, 2), contexts, rng)
    for biases in network.biases:
        biases += 0.3
    frames, bounds, slope = (
        rng.standard_normal((12, 3), np.float32),
        np.array([0, 5, 12]),
        rng.standard_normal((12, 2), np.float32),
    )
    gradients = network.gradients(network.run(frames, bounds), slope)
    for layer, pair in enumerate(gradients):
        for parameters, gradient in zip((network.weights[layer], network.biases[layer]), pair, strict=True):
            for index in np.ndindex(parameters.shape):
                losses = []
                for step in (2e-3, -4e-3, 2e-3):
                    parameters[index] += step
                    losses.append((network.run(frames, bounds).output * slope).sum(dtype=float))
                assert gradient[index] == pytest.approx((losses[0] - losses[1]) / 4e-3, abs=2e-3)


def test_it_takes_out_noise_that_it_never_heard_and_ignores_gain_and_channel():
    chain = fitted(SMALL)
    assert np.mean((chain(NOISY) - CLEAN) ** 2) < 0.2 * np.mean((NOISY - CLEAN) ** 2)
    channel = np.linspace(-3, 5, 23)
    np.testing.assert_allclose(chain(NOISY + channel), chain(NOISY) + channel, atol=1e-3)


def test_the_model_depends_on_the_seed_and_not_on_jobs_threads_or_order():
    make_data_dir("src", TRAIN)
    spec = "mask:width=8,steps=12+dct+balance:prior=9+vtln"
    ok(cli("fit", "--method", spec, "--jobs=1", "scp:src/feats.scp", "one"))
    ok(shell([ROOT / "steps/fit_norm.sh", "--method", spec, "--nj", 3, "src", "three"]))
    normalize.build(spec).fit(reversed(TRAIN.values())).save("python")
    assert Path("one").read_bytes() == Path("three").read_bytes() == Path("python").read_bytes()
    assert np.array_equal(normalize.load("one")(NOISY), fitted(spec)(NOISY))
    assert not np.array_equal(fitted(spec.replace("mask:", "mask:seed=1,"))(NOISY), fitted(spec)(NOISY))


@given(seed=st.integers(0, 2**32 - 1), shards=st.integers(1, 5))
def test_the_sample_is_bounded_and_the_same_however_it_is_split(seed, shards):
    rng = np.random.default_rng(seed)
    matrices = [rng.random((rng.integers(10, 900), 2), np.float32) for _ in range(25)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample, "_MOST_VALUES", 3000)
        whole, merged = sample.PieceSample(2), sample.PieceSample(2)
        whole.add(normalize.Batch.of(matrices))
        for first in range(shards):
            part = sample.PieceSample(2)
            part.add(normalize.Batch.of(matrices[first::shards]))
            merged.merge(part.arrays())
        assert_same(merged.arrays(), whole.arrays())
        assert 3000 <= whole.arrays()["frames"].size < 4000


def test_of_noisy_training_data_only_the_cleanest_part_is_learned_from():
    def kept(contrasts, fewest_frames):
        pieces = [np.repeat([[0.0], [contrast]], 10, axis=0) for contrast in contrasts]
        return [piece.max() for piece in cleanest_if_noisy(pieces, fewest_frames)]

    noisy = [3, 8, 4, 5, 9, 2, 6, 1, 3, 4]
    assert kept(noisy, 1) == [8, 9, 6] and kept(noisy, 70) == [8, 5, 9, 6] and kept(noisy, 999) == noisy
    with_noisy_copies = [9, 9, 4, 8, 10, 8, 11, 5, 12, 8]
    assert kept(with_noisy_copies, 1) == [10, 11, 12]
    nearly_all_clean = [2, *[8, 9] * 10]
    assert kept(nearly_all_clean, 1) == nearly_all_clean


@pytest.mark.parametrize("spec", [SMALL, LIVE])
def test_silence_one_frame_and_other_utterances_in_the_batch(spec):
    silence = np.full((50, 23), -15.94, np.float32)
    matrices = [NOISY[:1], silence, np.concatenate([silence, CLEAN, silence]), NOISY, np.tile(NOISY, (20, 1))]
    for matrix, together in zip(matrices, fitted(spec).apply_all(matrices), strict=True):
        assert len(together) == len(matrix) and np.abs(together).max() < 100
        assert together.tobytes() == fitted(spec)(matrix).tobytes()


@pytest.mark.parametrize("spec", [SMALL, LIVE.partition("+")[0]])
def test_memory_does_not_grow_beyond_the_utterance(spec):
    chain, long = fitted(spec), np.tile(NOISY, (700, 1))
    chain(NOISY)
    tracemalloc.start()
    chain(long)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.3 * long.nbytes + 4e6


def test_live_frees_each_utterance_without_the_garbage_collector():
    chain = fitted(LIVE)
    chain(NOISY)
    gc.collect()
    chain(NOISY)
    assert gc.collect() == 0


@given(sizes=st.lists(st.integers(0, 40), min_size=1, max_size=12).filter(sum))
def test_live_is_the_same_streamed_or_whole_and_looks_ten_frames_ahead(sizes):
    chain, x = fitted(LIVE), np.tile(NOISY, (4, 1))[: sum(sizes)]
    stream, outputs = chain.stream(), []
    for piece in np.split(x, np.cumsum(sizes)[:-1]):
        outputs.append(stream.push(piece))
        stream = pickle.loads(pickle.dumps(copy.deepcopy(stream)))
    assert sum(map(len, outputs)) == max(len(x) - 10, 0) and chain.latency == chain.lookahead == 10
    np.testing.assert_allclose(np.concatenate([*outputs, stream.flush()]), chain(x), rtol=0, atol=3e-5)


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (normalize.build("dct"), "looks like cepstra"),
        (normalize.build("cmn"), "already normalized"),
        (normalize.build("cmvn:window=40"), "already normalized"),
        (np.exp, "no logarithm"),
        (lambda x: x[:20], "too little training data"),
        (lambda x: 0 * x - 15.94, "too little training data"),
        (lambda x: x[:, :2], "4 to 128"),
    ],
)
def test_wrong_training_data(change, phrase):
    write_table("in", {key: change(matrix) for key, matrix in TRAIN.items()})
    refused(cli("fit", "--method=robust", "ark:in.ark", "model"), phrase)
    assert not Path("model").exists()


@pytest.mark.parametrize(
    ("spec", "change", "phrase"),
    [
        (SMALL, normalize.build("dct:dims=23"), "looks like cepstra"),
        (SMALL, normalize.build("cmvn"), "already normalized"),
        (SMALL, lambda x: x[:, :20], "23 columns"),
        ("idct", lambda x: x, "idct:energy=true"),
        ("agc", normalize.build("cmn"), "column 0 is negative"),
    ],
)
def test_wrong_input(spec, change, phrase):
    fitted(spec).save("model") if spec == SMALL else normalize.build(spec).save("model")
    write_table("in", {key: change(matrix) for key, matrix in TRAIN.items()})
    refused(cli("apply", "--model=model", "ark:in.ark", "ark:out"), phrase)


def test_noise_of_the_users_own_as_audio_or_features():
    miniatures.kaldi_directory("audio", "ab")
    whistle = 3000 * np.sin(np.arange(32000) * 2 * np.pi * 3300 / 16000) + np.random.default_rng(0).normal(0, 30, 32000)
    miniatures.write_wav("noises/my whistle.wav", np.stack([whistle, whistle], axis=1), 16000)
    ok(cli("features", "--type=fbank", "audio", "src"))
    ok(cli("fit", "--method", SMALL, "src", "without"))
    ok(cli("fit", "--method", SMALL, "--noise=noises", "src", "with"))
    assert "up to date" not in ok(cli("fit", "--method=mask:steps=1", "--noise=noises", "src", "other")).err
    assert "up to date" not in ok(cli("fit", "--method=mask:steps=1", "src", "other")).err
    speech = miniatures.audio("3O1", "test")
    noisy = Fbank().compute(speech + whistle[::2][: len(speech)] / 3, 8000)
    errors = [np.mean((normalize.load(name)(noisy) - CLEAN) ** 2) for name in ("with", "without")]
    assert errors[0] < 0.8 * errors[1]
    write_table("train", TRAIN)
    refused(cli("fit", "--method", SMALL, "--noise=noises", "ark:train.ark", "m"), "--noise scp:FILE")
    write_table("noise", {"n": noisy})
    ok(cli("fit", "--method=mask:steps=1", "--noise=scp:noise.scp", "scp:src/feats.scp", "m"))
    refused(cli("fit", "--method=bcmvn", "--noise=noises", "src", "m"), "no method")


@pytest.mark.parametrize("name", [path.stem for path in (ROOT / "conf/norm").glob("robust*")])
def test_each_named_chain_from_audio_in_one_pass_equals_two(name):
    chain = normalize.build(name)
    next(method for method in chain.methods if method.learns).steps = 2
    options = {"fbank": "--type=fbank", "mfcc": "--type=mfcc", "mfcc_c0": "--use-energy=false"}[chain.features]
    write_lines(
        "wav.scp", {f"u{n}": miniatures.write_wav(f"{n}.wav", miniatures.audio("12", str(n))) for n in range(12)}
    )
    ok(cli("features", options, "scp:wav.scp", "ark:plain"))
    chain.fit(read("ark:plain")).save("model")
    ok(cli("apply", "--model=model", "ark:plain", "ark:two"))
    ok(cli("features", "--model=model", "scp:wav.scp", "ark:one"))
    assert Path("one").read_bytes() == Path("two").read_bytes()
    assert read("ark:one")["u0"].shape[1] == (13 if name.endswith("static") else 39)
