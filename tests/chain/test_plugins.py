"""A method of the user's own: registered by hand, or from an installed package."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pytest

import miniatures
import normalize
from helpers import ROOT, assert_same, cli, features, make_data_dir, ok, read, refused, shell
from normalize.methods.registry import METHODS

MATRICES = features()
PACKAGE = """
import dataclasses
import normalize

@normalize.register
@dataclasses.dataclass(kw_only=True, eq=False)
class Double(normalize.Method):
    "Twice the input."
    name = "double"
    def transform(self, batch): return 2 * batch.frames
"""


@pytest.fixture(autouse=True)
def forget_methods():
    before = dict(METHODS)
    yield
    METHODS.clear()
    METHODS.update(before)


def install(package, source, *entry_points):
    """What pip leaves in site-packages."""
    folder = Path(f"site/{package}-1.0.dist-info")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text("\n".join(["[kaldi_normalize.methods]", *entry_points]))
    Path(f"site/{package}.py").write_text(source)


def installed(*words):
    return shell(words, env=os.environ | {"PYTHONPATH": os.pathsep.join([os.path.abspath("site"), str(ROOT)])})


def test_a_registered_method_works_everywhere():
    exec(PACKAGE, {"__name__": __name__})
    assert normalize.build("cmn+double:columns=1")([[1, 1], [3, 5]]).tolist() == [[-1, -4], [1, 4]]
    Path("chain.yaml").write_text("- double: {columns: 0}\n- bcmvn")
    chain = normalize.from_yaml("chain.yaml").fit(MATRICES)
    chain.save("model")
    assert_same(normalize.load("model").apply_all(MATRICES), chain.apply_all(MATRICES))
    assert "double     Twice the input." in ok(cli("methods")).out
    del METHODS["double"]
    refused(cli("apply", "--model=model", "ark:in", "ark:out"), "not installed", "'double'")


def method(**attributes):
    return type(
        "Mine", (normalize.Method,), {"name": "mine", "transform": lambda self, batch: batch.frames} | attributes
    )


def test_options_and_other_types_of_output():
    attributes = {"__annotations__": {"gain": float}, "gain": normalize.option(1.0, "the factor", above=0)}
    scaled = method(**attributes, transform=lambda self, batch: self.gain * batch.frames.astype(float))
    normalize.register(dataclasses.dataclass(kw_only=True, eq=False)(scaled))
    make_data_dir("src", MATRICES)
    ok(cli("apply", "--method=mine:gain=4", "scp:src/feats.scp", "ark:out"))
    assert Path("out").stat().st_size == Path("src/feats.ark").stat().st_size
    assert_same(read("ark:out"), {key: 4 * matrix for key, matrix in MATRICES.items()})


@pytest.mark.parametrize(
    ("mistaken", "phrase"),
    [
        (method(name="cmvn"), "taken by normalize.methods.mean.cmvn.Cmvn"),
        (method(name="mlcn"), "taken by a named chain"),
        (method(name="a+b"), "needs a name"),
        (method(transform=normalize.Method.transform), "no transform"),
        (method(gain=normalize.option(1.0, "")), "dataclass"),
        (dataclasses.dataclass(kw_only=True)(method(__annotations__={"gain": float}, gain=1.0)), "normalize.option"),
        (len, "subclass"),
        (method(transform=lambda self, batch: batch.frames[1:]), "must return"),
        (method(transform=lambda self, batch: None), "must return"),
        (method(transform=lambda self, batch: 1 / 0), "mine, from .* ZeroDivisionError"),
    ],
)
def test_mistakes(mistaken, phrase):
    with pytest.raises(normalize.ERRORS, match=phrase):
        normalize.register(mistaken)
        normalize.build("mine")(np.ones((3, 2)))


def test_a_package_works_in_jobs_and_is_an_input_of_the_result():
    make_data_dir("src", MATRICES)
    for factor in (2, 30):
        install("tiny", PACKAGE.replace("2 *", f"{factor} *"), "anything = tiny")
        ok(
            installed(
                ROOT / "steps/apply_norm.sh",
                "--method=double",
                "--nj=2",
                f"--cmd={ROOT}/utils/run_local.sh",
                "src",
                "d",
            )
        )
        assert_same(read("scp:d/feats.scp"), {key: factor * matrix for key, matrix in MATRICES.items()})


def test_a_package_is_ranked_by_the_recipe():
    install("tiny", PACKAGE, "double = tiny:Double")
    for part, speakers in (("train", "ab"), ("dev", "c"), ("test", "d")):
        miniatures.kaldi_directory(f"mine/{part}", speakers)
    options = ["--exp=exp", "--corpus=custom", "--corpus-dir=mine", "--nj=1", "--methods=double"]
    assert "double has the lowest" in ok(installed(ROOT / "run.sh", *options)).out


def test_a_broken_package_stops_only_the_chains_that_use_it():
    install("tiny", PACKAGE, "double = tiny:Double")
    install("broken", "import not_there", "triple = broken:Triple", "cmn = broken:Cmn")
    install("thief", PACKAGE.replace('"double"', '"cmvn"'), "cmvn = thief:Double")
    make_data_dir("src", MATRICES)
    apply = ["kaldi-normalize", "apply", "scp:src/feats.scp", "ark:out"]
    assert "warning" not in ok(installed(*apply, "--method=cmn+cmvn+double")).err
    refused(installed(*apply, "--method=triple"), "from broken", "not_there")
    listing = ok(installed("kaldi-normalize", "methods"))
    assert "Twice the input" in listing.out and "not_there" in listing.err and "is taken" in listing.err


@pytest.mark.parametrize("source", ["src", "scp:src/feats.scp"])
def test_a_learner_needs_one_hook_and_gets_the_threads_of_the_command(source):
    @normalize.register
    class Peak(normalize.Learner):
        name = "peak"

        def learn(self, statistics):
            self.learned = {"peak": np.vstack(statistics.pieces()).max(axis=0) + self.resources.threads}
            return ["peak: mind the gap"]

        def transform(self, batch):
            return batch.frames - self.learned["peak"]

    make_data_dir("src", MATRICES)
    assert "mind the gap" in ok(cli("fit", "--method=cmn+peak", "--jobs=3", source, "model")).err
    centred = {key: matrix - matrix.mean(axis=0) for key, matrix in MATRICES.items()}
    peak = np.vstack(list(centred.values())).max(axis=0) + 3
    assert_same(normalize.load("model").apply_all(MATRICES), {key: x - peak for key, x in centred.items()}, 1e-5)


@pytest.mark.parametrize(
    ("mixin", "speakers", "phrase"),
    [
        (normalize.Learner, None, "mine, from .* has no learn"),
        (normalize.SpeakerAware, None, "needs each utterance's speaker"),
        (normalize.SpeakerAware, ["a"] * len(MATRICES), "mine, from .* has no pool_speakers"),
    ],
)
def test_mistakes_with_a_mixin(mixin, speakers, phrase):
    mine = type("Mine", (mixin,), {"name": "mine", "transform": lambda self, batch: batch.frames})
    with pytest.raises(normalize.Error, match=phrase):
        normalize.Chain([mine()]).fit(MATRICES, speakers).apply_all(MATRICES, speakers)
