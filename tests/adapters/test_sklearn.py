"""The scikit-learn adapter against its real library."""

import pickle

import numpy as np
import pytest
from sklearn import base, exceptions, linear_model, model_selection, pipeline, preprocessing

import normalize
from helpers import assert_same, features, write_table
from normalize.adapters.sklearn import Normalizer

KEYED = features(8)
MATRICES = list(KEYED.values())


def test_it_clones_pickles_and_searches():
    fitted = Normalizer("bcmvn").fit(MATRICES)
    expected = normalize.build("bcmvn").fit(MATRICES)
    assert np.array_equal(pickle.loads(pickle.dumps(fitted)).transform(MATRICES)[3], expected(MATRICES[3]))
    assert np.array_equal(fitted.transform(MATRICES[3]), expected(MATRICES[3]))
    assert np.array_equal(
        base.clone(Normalizer(expected)).fit(MATRICES[:2]).transform(MATRICES[3]), expected(MATRICES[3])
    )
    with pytest.raises(exceptions.NotFittedError):
        base.clone(fitted).transform(MATRICES)
    # Utterances rise or fall, under offsets that only normalization removes.
    rng, labels = np.random.default_rng(0), np.arange(40) % 2
    data = (2 * labels[:, None, None] - 1) * np.linspace(0, 1, 9)[:, None] + rng.normal(0, 30, (40, 1, 3))
    steps = Normalizer(), preprocessing.FunctionTransformer(lambda x: x[:, 0]), linear_model.LogisticRegression()
    search = model_selection.GridSearchCV(pipeline.make_pipeline(*steps), {"normalizer__spec": ["none", "cmn"]}, cv=2)
    assert search.fit(data, labels).best_params_ == {"normalizer__spec": "cmn"} and search.best_score_ == 1


@pytest.mark.parametrize("wrap", [lambda step: step, pipeline.make_pipeline], ids=["alone", "in a pipeline"])
@pytest.mark.parametrize(
    "source",
    [
        lambda: normalize.read_matrices("ark:feats.ark"),
        lambda: list(KEYED.items()),
        lambda: zip(KEYED, MATRICES, strict=True),
        lambda: (matrix for matrix in MATRICES),
        lambda: map(np.ndarray.tolist, MATRICES),
    ],
    ids=["reader", "pairs", "zip", "generator", "map of lists"],
)
def test_every_matrix_of_an_iterator_is_fitted_on_and_returned(source, wrap):
    write_table("feats", KEYED)
    mean = np.concatenate(MATRICES).mean(axis=0)
    model = wrap(Normalizer("cmn:scope=global"))
    for outputs in (model.fit_transform(source()), model.transform(source())):
        found = outputs if isinstance(outputs, dict) else dict(zip(KEYED, outputs, strict=True))
        assert_same(found, {key: matrix - mean for key, matrix in KEYED.items()}, 1e-4)


def test_an_iterator_that_fitting_used_up_is_refused():
    matrices = iter(MATRICES)
    with pytest.raises(normalize.ERRORS, match="nothing left"):
        Normalizer("cmn").fit(matrices).transform(matrices)
