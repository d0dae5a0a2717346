"""What a Python user would try works, or raises one of ERRORS; and every public object can be pickled and copied."""

import copy
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import normalize
from helpers import assert_same, features, read, write_table
from normalize.methods.mean.cmvn import Cmvn

MATRICES = features(6, dim=14, frames=(120, 140))
UTT2SPK = {key: key[:2] for key in MATRICES}
X = MATRICES["s0-u0000"]
COPIES = pytest.mark.parametrize("copied", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])


@COPIES
@pytest.mark.parametrize("spec", ["cmvn:window=9+arma+deltas", "recursive+klt", "smn:check=false+dct", "heq:window=11"])
def test_a_stream_is_copied_at_any_point(spec, copied):
    chain = copied(copied(normalize.build(spec)).fit(MATRICES))
    stream, pieces = chain.stream(), []
    for piece in np.array_split(X, 9):
        stream = copied(stream)
        pieces.append(stream.push(piece))
    stream = copied(stream)
    np.testing.assert_allclose(np.concatenate([*pieces, stream.flush()]), chain(X), atol=1e-5)
    with pytest.raises(normalize.ERRORS, match="flushed") as error:
        copied(stream).flush()
    assert str(copied(error.value)) == str(error.value)


@COPIES
def test_a_reader_is_copied_at_any_point(copied):
    write_table("in", MATRICES)
    reader = normalize.read_matrices("scp:in.scp")
    for done in range(len(MATRICES)):
        assert_same(dict(copied(reader)), dict(list(MATRICES.items())[done:]))
        next(reader)
    reader = normalize.read_matrices("scp:in.scp")
    reader.close()
    assert list(reader) == list(copied(reader)) == []


def test_paths_pairs_and_dictionaries():
    write_table("data/feats", MATRICES)
    for path in ("data", "data/feats.scp", "data/feats.ark"):
        assert_same(dict(normalize.read_matrices(Path(path))), MATRICES)
    normalize.write_matrices(Path("out.ark"), normalize.read_matrices(Path("data")))
    assert_same(read("ark:out.ark"), MATRICES)
    chain = normalize.build("cmn:scope=speaker+bcmvn").fit(list(MATRICES.values()), list(UTT2SPK.values()))
    expected = dict(zip(MATRICES, chain.apply_all(MATRICES.values(), [0, 0, 0, 1, 1, 1]), strict=True))
    chain.fit(normalize.read_matrices("ark:out.ark"), UTT2SPK)
    assert_same(chain.apply_all(MATRICES, UTT2SPK), expected)
    assert_same(chain.apply_all(normalize.read_matrices("ark:out.ark"), np.array([*UTT2SPK.values()])), expected)


def test_padding_is_never_averaged_in():
    chain, batch = normalize.build("cmn"), [[[9], [11], [np.nan], [0]], [[1], [2], [3], [6]], [[5], [5], [5], [5]]]
    assert chain.apply_padded(batch, [2, 4, 0])[:, :, 0].tolist() == [[-1, 1, 0, 0], [-2, -1, 0, 3], [0, 0, 0, 0]]
    assert normalize.build("deltas").apply_padded(np.ones((2, 3, 4)), np.array([1, 3])).shape == (2, 3, 12)


def test_a_method_made_by_hand_reads_its_statistics():
    Path("stats").write_text("[ 20 2\n 208 0 ]")
    assert normalize.Chain([Cmvn(stats=Path("stats"), ddof=np.int64(0))])([[8], [14]]).tolist() == [[-1], [2]]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda chain: chain.apply_all([[[9], [11], [0], [0]]], [2]), "uses no speakers"),
        (lambda chain: chain(X, 2), "apply_padded"),
        (lambda chain: chain(np.ma.masked_equal([[9], [11], [0]], 0)), "masked"),
        (lambda chain: chain(np.ones((2, 3, 4))), "apply_padded"),
        (lambda chain: chain(None), "NoneType"),
        (lambda chain: chain("feats.ark"), "read_matrices"),
        (lambda chain: chain(MATRICES), "dict"),
        (lambda chain: chain.fit(X), "put it in a list"),
        (lambda chain: chain.fit("scp:feats.scp"), "read_matrices"),
        (lambda chain: chain.fit(7), "not int"),
        (lambda chain: chain.apply_all([X], UTT2SPK), "keys too"),
        (lambda chain: chain.apply_all({"other": X}, UTT2SPK), "no entry for utterance other"),
        (lambda chain: chain.apply_all([X, X], "ab"), "one for each"),
        (lambda chain: chain.apply_all([("a", X), ("a", X)]), "a is given twice"),
        (lambda chain: chain.apply_padded(X[None], [0.5]), "whole numbers"),
        (lambda chain: chain.apply_padded(X[None], [999]), "from 0 to"),
        (lambda chain: chain.apply_padded(X[None], [1, 2]), "1 utterances"),
        (lambda chain: chain.apply_padded(X, [1]), "utterances x frames x columns"),
        (lambda chain: chain.output_dim("13"), "whole number"),
        (lambda chain: chain.save(None), "path"),
        (lambda _: normalize.Chain([Cmvn(stats="nofile")]), "nofile"),
        (lambda _: normalize.Chain("cmvn"), "build"),
        (lambda _: normalize.Chain([Cmvn]), "list of methods"),
        (lambda _: normalize.build(["cmvn"]), "text"),
        (lambda _: normalize.load(3), "path"),
        (lambda _: normalize.from_yaml("a\0b"), "NUL"),
        (lambda _: normalize.read_matrices(None), "specifier"),
        (lambda _: normalize.write_matrices("ark:o", {1: X}), "keys are text"),
        (lambda _: normalize.write_matrices("ark:o", [X]), "needs a key"),
        (lambda _: normalize.write_matrices("ark:o", {"a": X * 1j}), "real numbers"),
        (lambda _: normalize.write_matrices("ark:o", {"a": [[1], [2, 3]]}), "different lengths"),
        (lambda _: normalize.write_matrices(Path("o.scp"), MATRICES), "ark,scp:o.ark,o.scp"),
    ],
)
def test_mistakes_name_their_cause(call, cause):
    with pytest.raises(normalize.ERRORS, match=cause):
        call(normalize.build("cmn"))


def test_a_matrix_that_looks_transposed_gets_a_warning_and_a_remedy():
    chain, x = normalize.build("cmvn+deltas"), np.random.default_rng(0).normal(size=(1000, 80))
    for call, remedy in (
        (lambda: chain(x.T), "time_axis=1"),
        (lambda: chain.apply_all([x.T]), "time_axis=1"),
        (lambda: normalize.build("cmn:scope=global").fit([x.T]), "time_axis=1"),
        (lambda: chain.apply_padded(x.T[None], [80]), "time_axis=2"),
    ):
        with pytest.warns(UserWarning, match=f"80 x 1000 looks transposed.* {remedy}"):
            call()
    with pytest.raises(normalize.ERRORS, match="time_axis=1"):
        chain.apply_all([x.T, x[:900].T])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.array_equal(chain(x.T, time_axis=1), chain(x).T)
        assert np.array_equal(chain.apply_all([x.T, x[:900].T], time_axis=-1)[1], chain(x[:900]).T)
        assert np.array_equal(chain.apply_padded(x.T[None], [900], time_axis=2)[0, :, :900], chain(x[:900]).T)
        assert [len(chain(x.T, time_axis=0)), len(chain(x[:13])), len(chain(np.ones((80, 768))))] == [80, 13, 80]
