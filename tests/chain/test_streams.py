"""A stream's state: it stays small, it survives long utterances, and it follows a plug-in's own arithmetic."""

import functools
import pickle
import warnings

import numpy as np
import pytest

import literal
import miniatures
import normalize
from helpers import reduced
from normalize.frontend.mel import Fbank

pytestmark = pytest.mark.filterwarnings("ignore:mask. .* frames are little")
SPEECH = [Fbank().compute(miniatures.audio(miniatures.STRINGS[n % 10], str(n), 20), 8000) for n in range(30)]
LONG = np.concatenate(SPEECH)


@functools.cache
def fitted(spec):
    return normalize.build(spec).fit(SPEECH)


def streamed(chain, frames, size):
    stream = chain.stream()
    return np.concatenate([*(stream.push(frames[t : t + size]) for t in range(0, len(frames), size)), stream.flush()])


@pytest.mark.parametrize("spec", [reduced("robust_live", 6, 5), "mlcn"])
def test_a_streams_state_does_not_grow(spec):
    stream, sizes = fitted(spec).stream(), []
    for _ in range(3):
        for frame in LONG:
            stream.push(frame[None])
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes) - min(sizes) < 100


@pytest.mark.parametrize("lookahead", [0, 4, 17])
@pytest.mark.parametrize("size", [1, 31, 500])
def test_the_mask_gives_in_pieces_what_its_training_computes(lookahead, size):
    chain, x = fitted(f"mask:width=6,steps=30,rooms=true,lookahead={lookahead}"), LONG[:700]
    mask = chain.methods[0]
    np.testing.assert_allclose(streamed(chain, x, size), mask.masked(mask._network(), x, mask._describe(x)), atol=1e-4)
    assert np.array_equal(streamed(chain, x, size), chain(x))


def test_the_mask_on_more_frames_than_it_remembers():
    chain, x = fitted("mask:width=6,steps=30,rooms=true"), LONG[:333].astype(float)
    np.testing.assert_allclose(chain(x), literal.mask(x, chain.methods[0].learned, rooms=True), atol=1e-4)


@pytest.mark.parametrize("spec", ["dct", "deltas", "root:level=0", "recursive:init=5"])
def test_a_subclass_streams_as_it_transforms(spec):
    [ours] = normalize.build(spec).methods
    hook = "advance" if "recursive" in spec else "transform"
    doubled = type("Doubled", (type(ours),), {hook: lambda *given: 2 * getattr(type(ours), hook)(*given)})
    chain = normalize.Chain([doubled(**ours.options())])
    np.testing.assert_allclose(streamed(chain, SPEECH[0], 3), 2 * normalize.build(spec)(SPEECH[0]), atol=1e-5)


def test_read_only_strided_and_wider_pieces_go_into_one_stream():
    x, stream = SPEECH[2], normalize.build("deltas+arma").stream()
    frozen = x[10:20].copy()
    frozen.flags.writeable = False
    pieces = [x[:10], frozen, np.asfortranarray(x[20:30]), x[30:].astype(float)]
    assert np.array_equal(
        np.concatenate([*map(stream.push, pieces), stream.flush()]), normalize.build("deltas+arma")(x)
    )


def test_every_live_method_checks_its_input_beside_a_gap():
    gap = np.concatenate([SPEECH[0], np.full((20, 23), -15.94, np.float32), SPEECH[1]])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        normalize.build("root:level=0+dct+deltas+agc:columns=13-")(gap)
    assert any("column 0 is negative" in str(warning.message) for warning in caught)
