"""The methods against worked values, Kaldi's output, and literal readings of their definitions."""

import math
from functools import partial

import numpy as np
import pytest
import scipy.fft
import scipy.stats
from scipy import special

import literal
import normalize
from helpers import GOLDEN, assert_same, cli, features, ok, read, write_lines
from normalize.methods.numerics import float32_math, vector_math

COLUMN = np.array([9, 10, 10, 12, 15, 21, 20, 14, 11, 9.5], np.float32)[:, None]
PRIOR = "mu0=12,kappa0=2,alpha0=3,beta0=30"
WORKED = {
    "cmvn": "-1.0094 -0.7662 -0.7662 -0.2797 0.4500 1.9094 1.6662 0.2067 -0.5230 -0.8878",
    "heq": "-1.6449 -0.5244 -0.5244 0.1257 0.6745 1.6449 1.0364 0.3853 -0.1257 -1.0364",
    "csn": "-1.0122 -0.7079 -0.7079 -0.1915 0.3549 2.3141 1.9391 0.1294 -0.4313 -0.8570",
    "hocmn": "-1.7111 -0.9709 -0.9709 0.1294 1.0800 1.6620 1.6316 0.8367 -0.3635 -1.3232",
    "dgn": "-1.5158 -0.6737 -0.6737 0.1880 0.4834 1.6304 1.3987 0.3700 -0.0716 -1.0770",
    "ern": "12.3529 13.0735 13.0735 14.5147 16.6765 21.0000 20.2794 15.9559 13.7941 12.7132",
    "ern:scale=log": "15.0000 15.2539 15.2539 15.9628 17.3827 21.0000 20.3455 16.8712 15.5790 15.1171",
    "arma": "9.0000 10.0000 11.2000 13.8400 16.2080 17.0096 15.6435 13.4306 11.0000 9.5000",
    "recursive:init=4,decay=0.9": "-1.1471 -0.1137 -0.1078 1.9161 4.2839 5.8307 2.3509 0.3372 -0.4432 -0.8137",
    f"bcmvn:{PRIOR}": "-1.0014 -0.7484 -0.7484 -0.2424 0.5165 2.0344 1.7814 0.2635 -0.4954 -0.8749",
    f"bcmvn:{PRIOR},gamma=0.3": "-1.0194 -0.7431 -0.7431 -0.1906 0.6382 2.2957 2.0194 0.3619 -0.4669 -0.8813",
}
LITERAL = {
    "none": lambda x: x,
    "cmn": literal.cmn,
    "cmvn": literal.cmvn,
    "cmvn:ddof=1": partial(literal.cmvn, ddof=1),
    "cmn:window=7": partial(literal.in_windows, literal.cmn, window=7),
    "cmvn:window=20,ddof=1": partial(literal.in_windows, partial(literal.cmvn, ddof=1, floor=1e-10), window=20),
    "cmvn:window=12,center=false,min_window=5": partial(literal.causal_cmvn, window=12, min_window=5),
    "recursive": literal.recursive,
    "recursive:init=5,decay=0.8": partial(literal.recursive, init=5, decay=0.8),
    "smn:init=9,floor=0.2": partial(literal.smn, init=9, floor=0.2),
    f"bcmvn:{PRIOR},gamma=0.5": partial(literal.bcmvn, mu0=12, kappa0=2, alpha0=3, beta0=30, gamma=0.5),
    "heq": literal.heq,
    "heq:window=10": partial(literal.in_windows, literal.heq, window=10),
    "heq:window=31": partial(literal.in_windows, literal.heq, window=31),
    "heq:prior=40": partial(literal.heq, prior=40),
    "heq:prior=9,quantiles=5": partial(literal.heq, prior=9, quantiles=5),
    "heq:quantiles=4": partial(literal.heq, quantiles=4),
    "heq:quantiles=8,window=16": partial(literal.in_windows, partial(literal.heq, quantiles=8), window=16),
    "csn": literal.csn,
    "csn:shape=1,moment=1": partial(literal.csn, shape=1, moment=1),
    "csn:shape=5,moment=4": partial(literal.csn, shape=5, moment=4),
    "hocmn": literal.hocmn,
    "hocmn:odd=5,even=6,iterations=3": partial(literal.hocmn, odd=5, even=6, iterations=3),
    "dgn": literal.dgn,
    "dgn:iterations=12": partial(literal.dgn, iterations=12),
    "ern:columns=all,range_db=20": partial(literal.ern, range_db=20),
    "ern:columns=all,scale=log": partial(literal.ern, scale="log", range_db=14),
    "arma": literal.arma,
    "arma:order=5": partial(literal.arma, order=5),
}


def by_column(function, matrix):
    return np.stack([function(column) for column in matrix.astype(float).T], axis=1)


def varied(length, seed=0):
    """Skewed, bimodal, heavy-tailed and tied columns."""
    rng = np.random.default_rng([length, seed])
    columns = [
        rng.gamma(1.5, 2, length) + 2,
        rng.normal(8, 0.7, length) + 8 * (rng.random(length) < 0.4),
        np.clip(rng.standard_t(3, length), -9, 9) + 12,
        np.round(rng.normal(10, 2, length)) + 0.25 * (np.arange(length) == 0),
    ]
    return np.stack(columns, axis=1).astype(np.float32)


@pytest.mark.parametrize("spec", WORKED)
def test_worked_values(spec):
    np.testing.assert_allclose(normalize.build(spec)(COLUMN)[:, 0], np.array(WORKED[spec].split(), float), atol=6e-5)


@pytest.mark.parametrize("spec", LITERAL)
def test_literal_definition(spec):
    matrices = [varied(length) for length in (1, 2, 3, 11, 33, 150)]
    for matrix, found in zip(matrices, normalize.build(spec).apply_all(matrices), strict=True):
        np.testing.assert_allclose(found, by_column(LITERAL[spec], matrix), rtol=3e-6, atol=3e-6)


def test_literal_definitions_on_real_speech(recordings):
    write_lines("wav.scp", {path.stem: path for path in sorted(recordings.glob("fsdd/recordings/7_*_5.wav"))})
    ok(cli("features", "--type", "fbank", "scp:wav.scp", "ark:banks.ark"))
    banks = np.concatenate(list(read("ark:banks.ark").values()))
    cepstra = scipy.fft.dct(banks, 2, norm="ortho")[:, :13]
    for spec, method in (LITERAL | {"csn:window=91": partial(literal.csn, window=91)}).items():
        matrix = banks if spec.startswith(("smn", "ern")) else cepstra
        np.testing.assert_allclose(normalize.build(spec)(matrix), by_column(method, matrix), 1e-3, 1e-5, err_msg=spec)


@pytest.mark.parametrize("length", [1000, 1001, 4000])
def test_heq_on_both_sides_of_the_switch_to_sorting(length):
    matrix = varied(length)
    np.testing.assert_allclose(normalize.build("heq")(matrix), by_column(literal.heq, matrix), atol=1e-6)


@pytest.mark.parametrize(("window", "shape", "moment"), [(91, 2, 2), (5, 2, 2), (20, 1, 1), (30, 2, 6), (400, 3, 0.5)])
def test_windowed_csn_finds_the_root(window, shape, moment):
    matrix = varied(200)
    matrix[60:130, 0] = matrix[:, 0].mean() + 1e-3 * matrix[60:130, 1]  # A quiet stretch after loud frames.
    found = normalize.build(f"csn:window={window},shape={shape},moment={moment}")(matrix)
    y = by_column(literal.cmvn, matrix)
    exact = by_column(partial(literal.shape_factors, window=window, shape=shape, moment=moment), y)
    readable = np.abs(np.log(np.abs(y))) > 0.05
    assert np.abs(np.log(np.abs(found)) / np.log(np.abs(y)) - exact)[readable].max() < 3e-4
    np.testing.assert_allclose(found, np.sign(y) * np.abs(y) ** exact, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("moment", [0.1, 2, 8])
@pytest.mark.parametrize("power", [0.1, 1, 3])
def test_windowed_csn_where_powers_leave_the_range_of_float32(power, moment):
    x = np.random.default_rng(0).standard_cauchy((150, 2))
    x = np.sign(x) * np.abs(x) ** power
    y = by_column(literal.cmvn, x)
    exact = by_column(partial(literal.shape_factors, window=25, shape=2, moment=moment), y)
    found = normalize.build(f"csn:window=25,moment={moment}")(x)
    np.testing.assert_allclose(found, np.sign(y) * np.abs(y) ** exact, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("spec", ["csn", "csn:window=40", "csn:window=1200,moment=3"])
@pytest.mark.parametrize("zeros", [37, 100, 333, 1500])
def test_csn_on_equal_spikes_among_zeros(spec, zeros):
    """The ratio of moments is then the same for every factor, and too high."""
    x = np.r_[np.zeros(zeros), 1, -1][:, None]
    assert normalize.build(spec)(x)[-2, 0] == pytest.approx(math.sqrt(len(x) / 2) ** 0.25, rel=1e-6)


def test_csn_clamps_the_shape_factor():
    spike, flat = np.r_[np.zeros(997), -1, 1, 0.0], np.r_[np.ones(30), -np.ones(20)]
    for column, alpha in ((spike, 0.25), (flat, 4)):
        y = literal.cmvn(column)
        found = normalize.build("csn")(column[:, None].astype(np.float32))
        np.testing.assert_allclose(found[:, 0], np.sign(y) * np.abs(y) ** alpha, rtol=1e-6)


def test_series_for_exp_and_log():
    for x in np.linspace(-690, 690, 301):
        assert vector_math.exp(x) == pytest.approx(np.exp(x), rel=1e-14, abs=0)
        assert vector_math.log(np.exp(x)) == pytest.approx(x, rel=1e-14, abs=1e-15)


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("cmvn:scope=speaker", "cmvn.speaker"),
        (f"cmvn:stats=ark:{GOLDEN}/stats.speaker.ark", "cmvn.speaker"),
        ("cmvn:scope=global", "cmvn.global"),
        (f"cmvn:scope=global,stats={GOLDEN}/stats.global.mat", "cmvn.global"),
        ("cmvn:window=20", "sliding.centred20"),
        ("cmn:window=30,center=false,min_window=10", "sliding.causal30.min10"),
        ("deltas", "deltas"),
    ],
)
def test_kaldi_golden(spec, name):
    speakers, source = f"--utt2spk=ark:{GOLDEN}/utt2spk", f"ark:{GOLDEN}/feats.ark"
    ok(cli("fit", "--method", spec, speakers, source, "model"))
    ok(cli("apply", "--model", "model", speakers, source, "ark:out.ark"))
    for key, expected in read(f"ark:{GOLDEN}/{name}.ark").items():
        np.testing.assert_allclose(read("ark:out.ark")[key], expected, rtol=0, atol=1e-5)


def test_bcmvn_prior_is_the_maximum_likelihood_fit():
    training = list(features(40).values())
    with pytest.warns(UserWarning, match="left 2 utterance"):
        chain = normalize.build("bcmvn:gamma=0.3").fit([*training, training[0][:1], np.ones((9, 5), np.float32)])
    test = features(1, seed=5)["s0-u0000"]
    for d in range(5):
        prior = literal.bcmvn_prior([matrix[:, d].astype(float) for matrix in training])
        np.testing.assert_allclose(chain(test)[:, d], literal.bcmvn(test[:, d].astype(float), *prior, 0.3), atol=1e-5)


@pytest.mark.parametrize(("training", "cause"), [([COLUMN], "fewer than two"), ([COLUMN] * 5, "the same variance")])
def test_bcmvn_refuses_a_prior_from_too_little(training, cause):
    with pytest.raises(ValueError, match=cause):
        normalize.build("bcmvn").fit(training)


@pytest.mark.parametrize("count", [2, 200])
def test_heq_to_the_training_distribution(count):
    training, test = list(features(count).values()), features(1, seed=9)["s0-u0000"]
    levels = (np.arange(1000) + 0.5) / 1000
    for d, pooled in enumerate(np.concatenate(training).astype(float).T):
        reference = np.quantile(pooled, levels, method="hazen")
        p, coarse = (literal.probabilities(test[:, d].astype(float), quantiles) for quantiles in (None, 6))
        expected = {
            "train": np.interp(p, levels, reference),
            "train,quantiles=6": np.interp(coarse, levels, reference),
            "polynomial,order=5": np.polyval(np.polyfit(levels, reference, 5), p),
        }
        for options, values in expected.items():
            found = normalize.build(f"heq:reference={options}").fit(training)(test)[:, d]
            np.testing.assert_allclose(found, values, atol=np.ptp(pooled) / 32767)


def test_heq_warns_when_an_outlier_makes_its_quantiles_coarse():
    with pytest.warns(UserWarning, match="outliers stretch column 0"):
        normalize.build("heq:reference=train").fit([np.r_[np.linspace(0, 1, 5000), 1e9][:, None].astype(np.float32)])


def test_dct_and_fdyn():
    x = features(1, 23)["s0-u0000"]
    expected = scipy.fft.dct(x.astype(float), 2, norm="ortho")[:, :13]
    np.testing.assert_allclose(normalize.build("dct")(x), expected, atol=1e-5)
    row = [[1.0, 2.0, 4.0, 8.0, 16.0]]
    assert normalize.build("fdyn")(row).tolist() == [[1, 3, 6, 12, 16]]
    assert normalize.build("fdyn:edges=zero")(row).tolist() == [[0, 3, 6, 12, 0]]


def test_klt_is_fitted_on_the_output_of_the_methods_before_it():
    training = list(features(12, 6).values())
    pooled = np.concatenate([by_column(literal.arma, matrix) for matrix in training])
    vectors = np.linalg.svd(pooled - pooled.mean(0), full_matrices=False)[2][:4]
    vectors *= np.sign([vector[np.abs(vector).argmax()] for vector in vectors])[:, None]
    found = np.concatenate(normalize.build("arma+klt:dims=4").fit(training).apply_all(training))
    np.testing.assert_allclose(found, (pooled - pooled.mean(0)) @ vectors.T, atol=2e-5)


def test_linear_ern_disappears_under_cmvn():
    matrices = features()
    for matrix in matrices.values():
        np.testing.assert_allclose(normalize.build("ern+cmvn")(matrix), by_column(literal.cmvn, matrix), atol=1e-5)


def test_ern_floors_digital_silence_and_passes_what_has_no_positive_peak():
    silence = np.r_[COLUMN[:, 0], [-15.9] * 5]
    found = normalize.build("ern:scale=log")(silence[:, None].astype(np.float32))
    np.testing.assert_allclose(found[:, 0], literal.ern(silence, "log", 14), atol=1e-5)
    with pytest.warns(UserWarning, match="in 1 of 3 utterances.*not positive"):
        outputs = normalize.build("ern").apply_all([COLUMN, -COLUMN, COLUMN])
    assert_same({"u": outputs[1]}, {"u": -COLUMN})


@pytest.mark.parametrize("spec", ["cmvn", "cmvn:window=9", "recursive:init=8", "csn", "hocmn", "dgn", "heq"])
def test_a_mean_that_dwarfs_the_spread_costs_no_accuracy(spec):
    steps = np.round(varied(80) * 8) / 8  # Still exact in float32 after the shift.
    chain = normalize.build(spec)
    np.testing.assert_allclose(chain(steps + np.float32(2**20)), chain(steps), atol=2e-6)


@pytest.mark.parametrize("spec", ["cmvn:scope=global", "bcmvn", "klt:dims=3"])
def test_fitting_keeps_its_accuracy_under_a_large_mean(spec):
    small = [np.round(matrix.astype(float) * 8) / 8 for matrix in features(10).values()]
    large = [matrix + 2.0**30 for matrix in small]
    found, expected = (normalize.build(spec).fit(matrices)(matrices[0]) for matrices in (large, small))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_window_forgets_a_loud_past():
    column = np.r_[1e7 * np.arange(30), np.random.default_rng(0).normal(0, 1e-2, 60)].astype(np.float32)[:, None]
    expected = by_column(partial(literal.in_windows, literal.cmvn, window=10), column)
    np.testing.assert_allclose(normalize.build("cmvn:window=10")(column), expected, atol=1e-5)


@pytest.mark.parametrize("decay", [0.9, 0.99, 1])
def test_recursive_is_bounded_after_digital_silence(decay):
    speech = np.random.default_rng(0).normal(15, 3, 200)
    column = np.concatenate([np.full(110, -15.9), speech, np.full(3000, -15.9), speech])[:, None]
    found = normalize.build(f"recursive:decay={decay}")(column)
    assert np.abs(found).max() <= 100
    assert found[110, 0] == pytest.approx((decay * (1 - decay)) ** -0.5 if decay < 1 else 100)


def test_float32_series_and_the_normal_distribution():
    x = np.linspace(-5.9, 5.9, 1001).astype(np.float32)
    np.testing.assert_allclose([float32_math.exp32(v) for v in 14 * x], np.exp((14 * x).astype(float)), rtol=3e-7)
    np.testing.assert_allclose(
        [float32_math.log32(v) for v in np.exp(x)], np.log(np.exp(x).astype(float)), rtol=2e-7, atol=1e-7
    )
    sides = np.array([special.ndtr(x.astype(float)), special.ndtr(-x.astype(float))]).T
    np.testing.assert_allclose([float32_math.normal_probabilities(v) for v in x], sides, rtol=3e-6)
    np.testing.assert_allclose([float32_math.normal_quantile(*pair) for pair in sides.astype(np.float32)], x, atol=3e-6)


@pytest.mark.parametrize("column", ["ties", "outlier", "silence", "huge"])
def test_ranks_whatever_falls_into_one_bucket(column):
    x = np.random.default_rng(0).normal(size=900)
    x = {"ties": x.round(1), "outlier": np.append(x[:300], 1e9), "silence": np.maximum(x, 0.2), "huge": x * 8e37}[
        column
    ]
    x = x.astype(np.float32)[:, None]
    np.testing.assert_allclose(normalize.build("heq")(x), by_column(literal.heq, x), atol=1e-6)
