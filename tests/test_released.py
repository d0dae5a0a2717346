"""Nothing that release 0.1 offered breaks. The files in data/release_0_1/ were written by that release."""

import importlib
import inspect
import json
import pickle
import sys

import numpy as np
import pytest

import normalize
from helpers import ROOT, cli, ok, shell

RELEASE = ROOT / "tests/data/release_0_1"
NAMES = json.loads((RELEASE / "names.json").read_text())
RESULTS = np.load(RELEASE / "results.npz")
CHAINS = [name for name in RESULTS if not name.startswith("input")]


def parameters(thing):
    try:
        return list(inspect.signature(thing).parameters)
    except (TypeError, ValueError):
        return []


@pytest.mark.parametrize("path", NAMES)
def test_each_module_has_its_names_with_their_attributes_and_arguments(path):
    module = importlib.import_module(path)
    for name, arguments in NAMES[path].items():
        thing = module
        for part in name.split("."):
            thing = getattr(thing, part)
        if home := inspect.isclass(thing) and sys.modules[thing.__module__]:
            assert getattr(home, thing.__name__) is thing
        renamed = {"doubts": "input_warnings", "mark": "inputs"}
        if not isinstance(thing, property):  # A renamed method is one.
            assert {renamed.get(argument, argument) for argument in arguments} <= set(parameters(thing)), name


def test_old_paths_work_as_the_first_import_and_old_keywords_too():
    program = """
from normalize.jobs.tasks import Launcher, fingerprint
from normalize.chain import *
from normalize.kaldi import atomic
from normalize.tally import Tally
import normalize.errors, normalize.support.atomic
assert build is normalize.build and atomic is normalize.support.atomic and normalize.errors.ERRORS is normalize.ERRORS
assert Tally(doubts={"a": 1}).doubts == {"a": 1}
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
