"""A stream's state: it stays small, it survives long utterances, and it follows a plug-in's own arithmetic."""

import copy
import functools
import pickle
import tracemalloc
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


@pytest.mark.parametrize("silence", [-15.94, "dither"])
@pytest.mark.parametrize("heard", [0, 30, 150, 1200])
def test_a_muted_stream_does_not_grow(heard, silence):
    muted = np.full((1000, 23), -15.94, np.float32)
    if silence == "dither":
        muted = Fbank().compute(np.random.default_rng(0).normal(0, 1, 80_120), 8000)
    stream, sizes = fitted(reduced("robust_live", 6, 5)).stream(), []
    stream.push(LONG[:heard])
    for _ in range(4):
        for frame in muted:
            stream.push(frame[None])
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes[1:]) - min(sizes[1:]) < 100


@pytest.mark.parametrize("tail", ["", "+balance:prior=60,pauses=true"])
def test_a_lost_packet_copies_the_state_and_not_the_weights(tail):
    chain = fitted(f"mask:width=400,steps=1,lookahead=4{tail}")
    stream, lost = chain.stream(), np.full((3, 23), -15.94, np.float32)
    stream.push(np.concatenate([LONG[:1100], lost, LONG[:20]]))
    tracemalloc.start()
    stream.push(lost)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    bytes_of_weights = 4 * sum(array.size for array in chain.methods[0].learned.values())
    assert peak < bytes_of_weights / 4


def test_a_copy_of_a_stream_goes_its_own_way():
    chain = fitted(reduced("robust_live", 6, 5))
    stream = chain.stream()
    first = stream.push(LONG[:70])
    copy.deepcopy(stream).push(LONG[500:700])
    assert np.array_equal(np.concatenate([first, stream.push(LONG[70:140]), stream.flush()]), chain(LONG[:140]))


@pytest.mark.parametrize("spec", [reduced("robust_live", 6, 5), "mlcn"])
def test_a_streams_state_does_not_grow(spec):
    stream, sizes = fitted(spec).stream(), []
    for _ in range(3):
        for frame in LONG:
            stream.push(frame[None])
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes) - min(sizes) < 100


@pytest.mark.parametrize("share", [0.3, 0.5])
def test_vtln_counts_that_share_of_the_training_frames_as_loud(share):
    head = "root+dct+balance"
    levels = np.concatenate([normalize.build(head)(x)[:, 0] for x in SPEECH])
    [loud] = fitted(f"{head}+vtln:share={share}").methods[-1].learned["loud"]
    assert np.mean(levels >= loud) == pytest.approx(share, abs=0.02)


BACK = [(-2, -1, 0), (-4, -2, 0), (-8, -4, 0), (-16, -8, 0)]
BOTH_WAYS = [(-1, 0, 1), (-2, 0, 2), (-4, 0, 4), (-8, 0, 8)]


@pytest.mark.parametrize(
    ("options", "spliced", "contexts"),
    [
        ("lookahead=0,rooms=true", range(-2, 1), BACK),
        ("lookahead=4", range(-2, 3), [BACK[0], BOTH_WAYS[1], *BACK[2:]]),
        ("lookahead=17,rooms=true", range(-2, 3), BOTH_WAYS),
        ("lookahead=1,stride=2", range(-2, 2), BACK),
        ("lookahead=5,stride=2,rooms=true,gain=8", range(-2, 4), [BOTH_WAYS[0], *BACK[1:]]),
        ("lookahead=19,stride=2,rooms=true,gain=8", range(-2, 4), [*BACK[:3], BOTH_WAYS[3]]),
    ],
)
def test_the_live_mask_follows_its_equations_however_it_is_cut(options, spliced, contexts):
    chain, x = fitted(f"mask:width=6,steps=30,{options}"), LONG[:1101]
    mask = chain.methods[0]
    stride = mask.stride or 1
    expected = literal.live_mask(x.astype(float), mask.learned, spliced, contexts, mask.gain, mask.rooms, stride)
    assert np.abs(expected - x).std() > 0.3
    np.testing.assert_allclose(chain(x), expected, atol=1e-4)
    for size in (1, 31, 500):
        assert np.array_equal(streamed(chain, x, size), chain(x))


def with_a_pause(seconds):
    hiss = Fbank().compute(np.random.default_rng(0).normal(0, 30, seconds * 8000), 8000)
    return np.concatenate([SPEECH[0], hiss, SPEECH[1]])


def test_the_live_mask_follows_its_equations_through_a_pause():
    chain, x = fitted("mask:width=6,steps=30,lookahead=0,pauses=true"), with_a_pause(6)
    arguments = x.astype(float), chain.methods[0].learned, range(-2, 1), BACK
    expected = literal.live_mask(*arguments, pauses=True)
    assert np.abs(expected - literal.live_mask(*arguments)).max() > 0.1
    np.testing.assert_allclose(chain(x), expected, atol=1e-4)
    for size in (1, 31):
        assert np.array_equal(streamed(chain, x, size), chain(x))


def test_the_slow_peak_of_agc_stops_above_the_background():
    """From 1.5 above it, the peak needs (1.5 - 0.8) / 0.00016 = 4375 frames."""
    x = np.exp(np.r_[np.zeros(20), 1.5, np.zeros(6000)])[:, None]
    y = normalize.build("agc:pauses=true,local=0")(x)
    np.testing.assert_allclose(y, literal.agc_with_pauses(x, 0), rtol=2e-6)
    np.testing.assert_allclose(y[4400:], 50 / np.exp(0.8), rtol=1e-5)


def test_live_vtln_bounds_the_lead_of_a_warp():
    head = "root+dct+balance+deltas"
    chain = normalize.Chain(fitted(f"{head}+vtln:live=true,pauses=true").methods[-1:])
    x = normalize.build(head)(LONG[:600])
    arguments = x.astype(float), chain.methods[0].learned
    expected = literal.vtln(*arguments, live=True, pauses=True)
    assert np.abs(expected - literal.vtln(*arguments, live=True)).max() > 1e-3
    np.testing.assert_allclose(chain(x), expected, atol=1e-4)
    assert np.array_equal(streamed(chain, x, 7), chain(x))


@pytest.mark.parametrize("options", ["rooms=true", "rooms=true,stride=1", "stride=2"])
def test_the_mask_on_more_frames_than_it_remembers(options):
    chain, x = fitted(f"mask:width=6,steps=30,{options}"), LONG[:333].astype(float)
    [mask] = chain.methods
    np.testing.assert_allclose(chain(x), literal.mask(x, mask.learned, rooms=mask.rooms, stride=mask.stride), atol=1e-4)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("mask:lookahead=18", "needs stride=2"),
        ("mask:lookahead=0,stride=2", "1 or more"),
        ("balance:pauses=true", "needs a prior"),
        ("mask:pauses=true", "needs a lookahead"),
        ("vtln:pauses=true", "needs live=true"),
    ],
)
def test_options_that_cannot_go_together_are_refused(spec, message):
    with pytest.raises(normalize.Error, match=message):
        normalize.build(spec)


@pytest.mark.parametrize(
    ("name", "frames"),
    [("robust_live", 10), ("robust_live_static", 6), ("robust_live_long", 25), ("robust_live_long_static", 21)],
)
def test_the_live_chains_hold_back_what_they_promise(name, frames):
    """Kaldi's deltas, which follow a static form, look 4 frames ahead."""
    stream = fitted(reduced(name, 6, 5)).stream()
    given = np.cumsum([len(stream.push(frame[None])) for frame in LONG[:200]])
    assert (np.arange(1, 201) - given).max() == frames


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
