"""Each adapter against its real library."""

import functools
import pickle

import numpy as np
import pytest

import miniatures
import normalize
from helpers import cli, features, ok, read, shell, write_lines

MATRICES = list(features(8).values())


def need(library):
    return pytest.importorskip(library, reason=f"{library} is not installed; see docs/development.md")


def test_the_core_imports_none_of_them():
    program = "import sys, normalize; normalize.build('recommended')([[1, 2], [3, 4]]); print(*sys.modules)"
    assert not {"sklearn", "torch", "lhotse", "kaldiio", "omniio"} & set(
        ok(shell(["python", "-c", program])).out.split()
    )


def test_scikit_learn_clones_pickles_and_searches():
    need("sklearn")
    from sklearn import base, exceptions, linear_model, model_selection, pipeline, preprocessing

    from normalize.adapters.sklearn import Normalizer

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


def collate(transform, matrices):
    import torch

    batch = torch.nn.utils.rnn.pad_sequence(list(map(torch.from_numpy, matrices)), True, padding_value=-23.0)
    return transform(batch, torch.tensor(list(map(len, matrices))))


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_data_loader_with_several_workers(start):
    torch = need("torch")
    from normalize.adapters.torch import NormalizeBatch

    chain = normalize.build("bcmvn+deltas").fit(MATRICES)
    options = {"num_workers": 2, "multiprocessing_context": start, "timeout": 200}
    loader = torch.utils.data.DataLoader(
        MATRICES, 3, collate_fn=functools.partial(collate, NormalizeBatch(chain)), **options
    )
    for matrix, padded in zip(MATRICES, (row for batch in loader for row in batch), strict=True):
        assert np.array_equal(padded[: len(matrix)], chain(matrix)) and not padded[len(matrix) :].any()


def test_tensors_keep_their_type_and_axes():
    torch = need("torch")
    from normalize.adapters.torch import NormalizeBatch

    batch = torch.tensor([[[9.0, 11, 0]]], dtype=torch.bfloat16, requires_grad=True)
    output = NormalizeBatch("cmn", time_axis=-1)(batch, [2])
    assert output.dtype == torch.bfloat16 and output.tolist() == [[[-1, 1, 0]]]
    with pytest.raises(normalize.ERRORS, match="detach"):
        normalize.build("cmn")(batch[0].float())


def test_lhotse_extracts_stores_and_transforms():
    lhotse = need("lhotse")
    from normalize.adapters.lhotse import NormalizedFeatures, NormalizedFeaturesConfig
    from normalize.adapters.torch import NormalizeBatch

    paths = {name: miniatures.write_wav(f"{name}.wav", miniatures.audio(name, "a")) for name in ("1", "23")}
    write_lines("wav.scp", paths)
    ok(cli("features", "--method=recommended", "--snip-edges=false", "scp:wav.scp", "ark:expected"))
    NormalizedFeatures(NormalizedFeaturesConfig("recommended")).to_yaml("extractor.yaml")
    extractor = pickle.loads(pickle.dumps(lhotse.FeatureExtractor.from_yaml("extractor.yaml")))
    recordings = lhotse.RecordingSet.from_recordings(map(lhotse.Recording.from_file, paths.values()))
    spoken = lhotse.SupervisionSet.from_segments(
        lhotse.SupervisionSegment(r.id, r.id, 0, r.duration, text="a") for r in recordings
    )
    cuts = lhotse.CutSet.from_manifests(recordings, spoken)
    cuts = cuts.compute_and_store_features(extractor, "store", storage_type=lhotse.NumpyFilesWriter)
    for cut in cuts:
        assert np.array_equal(cut.load_features(), read("ark:expected")[cut.recording_id])
    assert extractor.feature_dim(8000) == 39
    batch = lhotse.dataset.K2SpeechRecognitionDataset(input_transforms=[NormalizeBatch("cmvn")])[cuts]
    for padded, length in zip(batch["inputs"], batch["supervisions"]["num_frames"], strict=True):
        assert np.allclose(padded[:length].std(dim=0, unbiased=False), 1, atol=1e-4) and not padded[length:].any()
