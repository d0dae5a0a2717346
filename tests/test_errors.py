"""One class catches all our errors, and one category all our warnings."""

import ast
import warnings
from pathlib import Path

import numpy as np
import pytest

import normalize
from helpers import ROOT, features


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: normalize.build("arma:order=-1"),
        lambda: normalize.build("bcmvn")([[1.0]]),
        lambda: list(normalize.read_matrices("ark:missing")),
    ],
)
def test_every_kind_of_error_has_the_one_base(mistake):
    with pytest.raises(normalize.Error) as caught:
        mistake()
    assert isinstance(caught.value, ValueError) and isinstance(caught.value, normalize.ERRORS)


def test_a_plug_in_can_raise_it():
    class Picky(normalize.Method):
        name = "picky"

        def transform(self, batch):
            raise normalize.Error("not these")

    with pytest.raises(normalize.ERRORS, match=r"^not these$"):
        normalize.Chain([Picky()])([[1.0]])


@pytest.mark.parametrize(
    "doubtful",
    [
        lambda: normalize.build("cmn")(np.ones((80, 500))),
        lambda: normalize.build("bcmvn").fit([*features().values(), np.ones((1, 5))]),
        lambda: normalize.build("agc").stream().push(-np.ones((100, 3))),
        lambda: list(normalize.read_matrices("scp,p:feats.scp")),
    ],
)
def test_every_kind_of_warning_has_the_one_category_and_points_at_the_caller(doubtful):
    Path("feats.scp").write_text("a missing.ark:2\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        doubtful()
    assert [(warning.category, warning.filename) for warning in caught] == [(normalize.Warning, __file__)]
    assert issubclass(normalize.Warning, UserWarning)


def test_nothing_goes_round_them():
    for path in ROOT.glob("normalize/**/*.py"):
        calls = {ast.unparse(node.func) for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)}
        assert path.name == "errors.py" or not calls & {"warnings.warn", "ValueError"}, path
