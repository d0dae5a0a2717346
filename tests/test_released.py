"""Nothing that releases 0.1 and 0.2 offered breaks. Each wrote the files in its folder under data/."""

import importlib
import inspect
import json
import pickle
import runpy
import sys

import numpy as np
import pytest

import normalize
from helpers import ROOT, cli, features, make_data_dir, ok, read, refused, shell
from normalize.methods.registry import METHODS

RELEASE = ROOT / "tests/data/release_0_1"
RELEASE_0_2 = ROOT / "tests/data/release_0_2"
NAMES = {
    (folder.name, path): names
    for folder in (RELEASE, RELEASE_0_2)
    for path, names in json.loads((folder / "names.json").read_text()).items()
}
RESULTS_0_2 = np.load(RELEASE_0_2 / "results.npz")
OLD_PLUG_INS = runpy.run_path(RELEASE_0_2 / "old_plug_ins.py")
RESULTS = np.load(RELEASE / "results.npz")
CHAINS = [name for name in RESULTS if not name.startswith("input")]


def parameters(thing):
    try:
        return {name: found for name, found in inspect.signature(thing).parameters.items() if name != "self"}
    except (TypeError, ValueError):
        return {}


@pytest.mark.parametrize(("release", "path"), NAMES)
def test_each_module_has_its_names_with_their_attributes_and_arguments(release, path):
    if ".adapters." in path:
        pytest.importorskip(path.rpartition(".")[2], reason="its library is not installed; see docs/development.md")
    module = importlib.import_module(path)
    for name, arguments in NAMES[release, path].items():
        thing = module
        for part in name.split("."):
            thing = getattr(thing, part)
        if home := inspect.isclass(thing) and sys.modules[thing.__module__]:
            assert getattr(home, thing.__name__) is thing
        renamed, now = {"doubts": "input_warnings", "mark": "inputs"}, parameters(thing)
        if not isinstance(thing, property):  # A renamed method is one.
            old = [renamed.get(argument, argument) for argument in arguments]
            assert set(old) <= set(now), name
            positional = [argument for argument in old if now[argument].kind == now[argument].POSITIONAL_OR_KEYWORD]
            assert list(now)[: len(positional)] == positional, name


def test_old_paths_work_as_the_first_import_and_old_keywords_too():
    program = """
from normalize.jobs.tasks import Launcher, fingerprint
from normalize.chain import *
from normalize.kaldi import atomic
from normalize.tally import Tally
import normalize.errors, normalize.support.atomic
assert build is normalize.build and atomic is normalize.support.atomic and normalize.errors.ERRORS is normalize.ERRORS
assert Tally(doubts={"a": 1}).doubts == {"a": 1}
assert type(build("cmn").methods[0]) is normalize.methods.cmvn.Cmn
from normalize.methods import mask, root
assert [type(method) for method in build("mask+root").methods] == [mask.Mask, root.Root]
"""
    ok(shell([sys.executable, "-c", program]))


def inputs(chain):
    return list(RESULTS["input_fbank" if chain.features == "fbank" else "input_mfcc"])


@pytest.mark.parametrize("name", CHAINS)
def test_each_chain_keeps_its_name_its_path_and_its_result(name):
    chain = normalize.from_yaml(ROOT / f"conf/norm/{name}.yaml")
    assert normalize.build(name).spec == chain.spec
    np.testing.assert_allclose(
        chain.fit(inputs(chain), list("aabb")).apply_all(inputs(chain), list("aabb"))[0],
        RESULTS[name],
        rtol=2e-6,
        atol=2e-6,
    )


def test_an_old_path_on_the_command_line():
    path = ROOT / "conf/norm/ern_log_12db.yaml"
    ok(cli("recipe", "check", "--exp=exp", f"--conf={ROOT}/conf", f"--methods={path} ern_log_12db"))


def test_its_pickles_and_models_load():
    chains, stream, first = pickle.loads((RELEASE / "objects.pickle").read_bytes())
    for name, chain in chains.items():
        np.testing.assert_allclose(chain(inputs(chain)[0]), RESULTS[name], rtol=2e-6, atol=2e-6)
        chain.save("again")
    rest = [stream.push(RESULTS["input_mfcc"][0, 20:]), stream.flush()]
    np.testing.assert_allclose(np.concatenate([first, *rest]), RESULTS["recursive"], rtol=2e-6, atol=2e-6)
    assert normalize.load(RELEASE / "by_speaker.json")([[8], [14]], "s").tolist() == [[-1], [2]]


def test_each_chain_of_release_0_2_keeps_its_name_and_its_methods():
    for name, known in json.loads((RELEASE_0_2 / "chains.json").read_text()).items():
        chain = normalize.build(name)
        if not name.startswith("robust"):
            assert [chain.spec, chain.features] == known, name
            continue
        # These name our best chain of each form, and so may improve. What a program relies on stays.
        released, columns = normalize.build(known[0]), 23 if chain.features == "fbank" else 13
        assert (chain.features, chain.output_dim(columns)) == (known[1], released.output_dim(columns)), name
        assert "live" not in name or (chain.latency, chain.lookahead) == (released.latency, released.lookahead)


def test_recommended_is_no_fit_and_is_not_offered():
    from normalize.recipe.experiment import find_chains
    from normalize.recipe.search_space import read_search_space

    conf, spec = ROOT / "conf", normalize.build("no_fit").spec
    words = ["recommended", str(conf / "norm/recommended.yaml"), "recommended+none"]
    found = [(named.name, named.chain.spec) for named in find_chains(words, str(conf))]
    assert found == [("recommended", spec), ("recommended+none", f"{spec}+none")]
    assert read_search_space(f"{conf}/search/recommended.yaml") == read_search_space(f"{conf}/search/no_fit.yaml")
    offered = [named.name for named in find_chains(["all", "default"], str(conf))]
    assert "no_fit" in offered and "recommended" not in offered and "recommended" not in ok(cli("methods")).out


def test_the_running_peak_of_root_is_not_offered():
    shown = ok(cli("methods", "root")).out + refused(cli("methods", "root:x=1"), "exponent").err
    assert "exponent=0.1" in shown and "fall" not in shown and "headroom" not in shown


@pytest.mark.parametrize("name", ["robust", "robust_live"])
def test_a_fitted_mask_of_release_0_2_gives_its_result(name):
    pickled = pickle.loads((RELEASE_0_2 / "objects.pickle").read_bytes())[0][name]
    pickled.save("again")
    for chain in (normalize.load(RELEASE_0_2 / f"{name}.json"), pickled, normalize.load("again")):
        np.testing.assert_allclose(chain(RESULTS_0_2["input"]), RESULTS_0_2[name], atol=1e-3)


def test_a_stream_that_release_0_2_pickled_goes_on():
    _, stream, first = pickle.loads((RELEASE_0_2 / "objects.pickle").read_bytes())
    rest = [stream.push(RESULTS_0_2["input"][50:]), stream.flush()]
    np.testing.assert_allclose(np.concatenate([first, *rest]), RESULTS_0_2["robust_live"], atol=1e-3)


@pytest.fixture
def old_plug_ins():
    yield [normalize.register(method) for method in OLD_PLUG_INS["CLASSES"]]
    for method in OLD_PLUG_INS["CLASSES"]:
        del METHODS[method.name]


@pytest.mark.parametrize("spec", OLD_PLUG_INS["SPECS"])
def test_a_plug_in_for_release_0_2_gives_its_result(spec, old_plug_ins):
    found = OLD_PLUG_INS["result"](spec, list(RESULTS["input_mfcc"]))
    np.testing.assert_allclose(found, RESULTS_0_2[spec], rtol=2e-6, atol=2e-6)


@pytest.mark.parametrize("source", ["src", "scp:src/feats.scp"])
def test_such_a_plug_in_is_fitted_by_the_command(source, old_plug_ins):
    make_data_dir("src", matrices := features())
    ok(cli("fit", "--method=old_learn_with", source, "model"))
    ok(cli("apply", "--model=model", "scp:src/feats.scp", "ark:out"))
    frames = np.concatenate(list(matrices.values()))
    np.testing.assert_allclose(np.concatenate(list(read("ark:out").values())), frames - frames.mean(0) - 1, atol=1e-4)


def test_a_program_can_still_fit_round_by_round():
    from normalize.methods.base import Resources

    def feed(chain, consume):
        consume(chain.apply_batch(normalize.Batch.of([np.array([[1.0], [3.0]])])))

    chain = normalize.build("cmn:scope=global").unfitted(1)
    statistics = chain.new_statistics(0)
    statistics.merge(chain.accumulate(0, feed, feed).arrays())
    assert chain.learn(0, statistics, Resources()) == [] and chain([[5]]).tolist() == [[3]]


def test_the_steps_of_a_recipe_are_still_words():
    from normalize.launchers.launcher import Launcher
    from normalize.recipe.experiment import Experiment
    from normalize.recipe.feature_stages import run_steps
    from normalize.recipe.steps import Fit, Normalization

    assert tuple(Fit("a", "b", "bcmvn", "c.yaml")) == ("--config", "c.yaml", "a", "b")
    assert Normalization("a", "b", "bcmvn", "c.yaml", "m")[:2] == ("--model", "m")
    make_data_dir("src", {"s-1": np.array([[1], [3]])})
    run_steps(Experiment(".", "", [], [], "builtin", Launcher()), "normalize", [("--method", "cmn", "src", "out")])
    assert read("scp:out/feats.scp")["s-1"].tolist() == [[-1], [1]]
