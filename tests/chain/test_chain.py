"""SPECs, YAML, model files and the Python interface."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import normalize
from helpers import GOLDEN, ROOT, cli, features, ok, read, refused, write_table
from normalize.methods.registry import METHODS
from normalize.support.options import listed_options

SPEC = "ern:scale=log+cmvn:columns=1-3+arma:order=3"
YAML = """# A comment.
features: mfcc
chain:
  - ern: {scale: log}
  - method: cmvn
    columns: 1-3
  - arma:order=3
"""


@pytest.mark.parametrize(
    "content",
    [
        YAML.encode(),
        YAML.encode("utf-8-sig"),
        YAML.encode("utf-16"),
        YAML.encode("utf-16-le"),
        YAML.replace("A comment", "Gr\u00f6\u00dfe").encode("cp1252"),
        YAML.replace("\n", "\r\n\r\n").rstrip().encode(),
        YAML.replace("  ", "\t").replace(": ", ":\t").encode(),
        b"- ern:\n    scale: log\n- cmvn: columns=1-3\n- {arma: {order: '3'}}",
        f"chain: {SPEC}".encode(),
    ],
)
def test_yaml_says_the_same_as_a_spec(content):
    Path("chain.yaml").write_bytes(content)
    assert normalize.from_yaml("chain.yaml").spec == normalize.build(SPEC).spec == SPEC


@pytest.mark.parametrize(
    ("columns", "chosen"),
    [("0", [0]), ("-1", [4]), ("1-3", [1, 2, 3]), ("1-", [1, 2, 3, 4]), ("0,2-3", [0, 2, 3]), ("1--2", [1, 2, 3])],
)
def test_columns(columns, chosen):
    assert (
        np.flatnonzero(normalize.build(f"cmn:columns={columns}")(np.ones((2, 5), np.float32))[0] == 0).tolist()
        == chosen
    )


def test_named_chains_and_exponents_in_a_spec():
    assert normalize.build("mlcn+deltas").spec == "smn+dct+recursive+deltas"
    assert normalize.build("ern:range_db=2e+1+cmn").spec == "ern:range_db=20+cmn"
    for path in (ROOT / "conf/norm").rglob("*.yaml"):
        assert path.stem not in METHODS or normalize.from_yaml(path).spec == path.stem


@pytest.mark.parametrize(
    ("spec", "phrase"),
    [
        ("cvmn", "did you mean 'cmvn'"),
        ("CSN", "did you mean 'csn'"),
        ("arma:oder=2", "did you mean 'order'"),
        ("heq:reference=gausian", "did you mean 'gaussian'"),
        ("bcmvn:gamma=1.5", "at most 1"),
        ("bcmvn:gamma=nan", "not valid"),
        ("bcmvn:mu0=1", "all of mu0"),
        ("ern:range_db=10", "above 10"),
        ("arma:order=1.5", "whole number"),
        ("arma:order=1,order=2", "twice"),
        ("arma:2", "key=value"),
        ("cmvn:window=0", "at least 1"),
        ("cmvn:window=9,scope=speaker", "scope=utterance only"),
        ("cmvn:center=false", "add window"),
        ("hocmn:odd=4", "must be odd"),
        ("cmn:columns=3-1", "backwards"),
        ("cmvn+", "missing"),
        ("", "missing"),
        ("mva:order=3", "cmvn+arma"),
        ("conf/norm/csn.yaml", "--config"),
        ("+".join(["cmn"] * 101), "1 to 100"),
    ],
)
def test_a_bad_spec_is_refused_before_any_data_is_read(spec, phrase):
    refused(cli("apply", "--method", spec, "ark:touch was_read |", "ark:out.ark"), phrase)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("- !!python/object/apply:os.system [touch ran]", "line 1"),
        ("- cmvn: {stats: 'touch ran |'}", "never runs a command"),
        ("- cmvn: {stats: 'ark:touch ran |'}", "never runs a command"),
        ("- cmn\n- arma: {order: 1, order: 2}", "line 2"),
        ("- cmn\n- cmvm", "item 2"),
        ("chian: [cmn]", "did you mean 'chain'"),
        ("features: fbanks\nchain: [cmn]", "did you mean 'fbank'"),
        ("- arma:\n  order: 2", "indented"),
        ("- arma: {order: 2020-13-45}", "not valid YAML"),
        ("", "1 to 100"),
        ("[" * 5000, "nested deeper"),
        ("&a [*a]", "expands past"),
        (
            "- &a [x]\n"
            + "".join(f"- &a{n} [{'*a,' * 9}]\n".replace("*a,", f"*a{n - 1 if n else ''},") for n in range(12)),
            "expands",
        ),
        ("#" * 300_000, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml(text, phrase):
    Path("bad.yaml").write_text(text)
    refused(cli("apply", "--config", "bad.yaml", f"ark:{GOLDEN}/feats.ark", "ark:out.ark"), "bad.yaml", phrase)
    assert [path.name for path in Path().iterdir()] == ["bad.yaml"]


def test_a_saved_chain_gives_the_same_bytes_and_needs_no_other_file():
    Path("stats").write_bytes((GOLDEN / "stats.global.mat").read_bytes())
    matrices = features(20)
    chain = normalize.build("cmn:stats=stats+bcmvn+heq:reference=polynomial+klt:dims=3").fit(matrices)
    chain.save("models/a.json")
    Path("stats").unlink()
    assert normalize.load("models/a.json")(matrices["s0-u0000"]).tobytes() == chain(matrices["s0-u0000"]).tobytes()


def test_format_version_1_still_opens():
    """The fixture was fitted on feats.ark, and its first step alone is Kaldi's global CMVN."""
    chain, matrices = normalize.load(ROOT / "tests/data/model_v1.json"), read(f"ark:{GOLDEN}/feats.ark")
    expected = read(f"ark:{ROOT}/tests/data/model_v1_output.txt")
    for key, kaldi in read(f"ark:{GOLDEN}/cmvn.global.ark").items():
        np.testing.assert_allclose(chain.head(1)(matrices[key]), kaldi, atol=1e-5)
        np.testing.assert_allclose(chain(matrices[key], speaker=key[0]), expected[key], atol=1e-4)


@pytest.mark.parametrize(
    ("damage", "phrase"),
    [
        (lambda model: model.update(format_version=2), "upgrade kaldi-normalize"),
        (lambda model: model.update(dim=4), "expected arrays"),
        (lambda model: model.update(dim=None), "dim is missing"),
        (lambda model: model.pop("format"), "not a model file"),
        (lambda model: model["chain"][0]["learned"].pop("mu0"), "expected arrays"),
        (lambda model: model["chain"][0]["learned"].update(beta0=[-1] * 5), "positive"),
        (lambda model: model["chain"][0]["learned"].update(mu0=[float("nan")] * 5), "finite"),
        (lambda model: model["chain"][0]["learned"].update(mu0=[[1], 2]), "finite"),
        (lambda model: model["chain"][0].update(method="os.system"), "unknown method"),
    ],
)
def test_a_damaged_model(damage, phrase):
    model = normalize.build("bcmvn").fit(features(9)).to_document()
    damage(model)
    Path("model").write_text(json.dumps(model))
    refused(cli("apply", "--model", "model", f"ark:{GOLDEN}/feats.ark", "ark:out.ark"), "model", phrase)


@pytest.mark.parametrize(
    "content", [b"cos\nsystem\n(S'touch ran'\ntR.", b"\x80\x04K\x01.", b"[" * 200_000, b""], ids=range(4)
)
def test_a_model_is_never_anything_but_json(content):
    Path("model").write_bytes(content)
    refused(cli("apply", "--model", "model", f"ark:{GOLDEN}/feats.ark", "ark:out.ark"), "model")
    assert not Path("ran").exists()


def test_a_model_holds_its_input_to_its_dimension():
    write_table("wide", features(dim=7))
    ok(cli("fit", "--method", "cmvn", f"ark:{GOLDEN}/feats.ark", "model"))
    refused(cli("apply", "--model", "model", "scp:wide.scp", "ark:out.ark"), "5 columns", "have 7", "fit it on")


@pytest.mark.parametrize(
    ("values", "phrase"),
    [
        ([1.0, 2.0], "frames x columns"),
        ([[1], [2, 3]], "different lengths"),
        ([["a"]], "real numbers"),
        ([[1, 2], [3, np.nan]], "frame 1, column 1"),
    ],
)
def test_bad_arrays(values, phrase):
    with pytest.raises(normalize.ERRORS, match=phrase):
        normalize.build("cmn")(values)


def test_python_interface():
    matrices = list(features(8).values())
    chain = normalize.build("bcmvn+deltas")
    with pytest.raises(ValueError, match="must be fitted"):
        chain(matrices[0])
    assert chain.fit(matrix for matrix in matrices) is chain
    before = chain(matrices[0])
    assert chain(np.empty((0, 5))).shape == (0, 15)
    assert np.array_equal(chain(np.asfortranarray(matrices[0])), before)
    with pytest.raises(ValueError, match="fewer than two"):
        chain.fit(matrices[:1])
    assert np.array_equal(chain(matrices[0]), before)


def test_the_listing_and_the_manual_cover_every_method_and_option():
    manual = (ROOT / "docs/methods.md").read_text()
    sections = {
        name: body
        for title, body in re.findall(r"^### (.*)\n((?:(?!^#).*\n)*)", manual, re.M)
        for name in re.findall("`(.*?)`", title)
    }
    for name, method in METHODS.items():
        assert f"\n  {name} " in ok(cli("methods")).out
        for option in listed_options(method):
            assert f"\n  {option}" in ok(cli("methods", name)).out
            assert option == "columns" or f"`{option}" in sections[name], (name, option)
    refused(cli("methods", "hqe"), "did you mean 'heq'")
