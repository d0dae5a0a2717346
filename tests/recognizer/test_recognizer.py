"""The built-in recogniser, against scipy's densities and Kaldi's decoder."""

import math

import kaldi_decoder
import kaldifst
import numpy as np
import pytest
from scipy import special, stats

from normalize.recognizer.decoding import Decoder
from normalize.recognizer.model import Recognizer, Unit
from normalize.recognizer.training import train

DIM = 3


def random_model(rng):
    def unit(states, gaussians):
        shape = (states, gaussians, DIM)
        weights = rng.dirichlet(np.ones(gaussians), states)
        return Unit(weights, rng.normal(0, 1.5, shape), rng.uniform(0.3, 2, shape), rng.uniform(0.2, 0.9, states))

    return Recognizer(["a", "b", "c"], [unit(3, 4), *(unit(4, 2) for _ in range(3))], np.zeros(DIM), np.ones(DIM))


def densities(model, frames):
    scores = [
        special.logsumexp(
            np.log(u.weights) + stats.norm.logpdf(frames[:, None, None], u.means, u.variances**0.5).sum(3), axis=2
        )
        for u in model.units
    ]
    return np.hstack(scores).astype(np.float32)


def kaldi_graph(model, penalty):
    """The word loop, written out anew. States 0 to 3 are the start, before a word, after a word and the end."""
    arcs = [(0, 1, 0, 0, 0.5), (2, 1, 0, 0, 0.5), (2, 3, 0, 0, 0.5)]
    stay = np.concatenate([unit.stay for unit in model.units])

    def add(densities, source, target, chance, word=0):
        first = 1 + max(max(arc[:2]) for arc in arcs)
        nodes = dict(enumerate(densities, first))
        arcs.append((source, first, densities[0] + 1, word, chance))
        for node, density in nodes.items():
            onward = [node + 1 if node + 1 in nodes else target]
            onward += {0: [first + 2], 2: [first]}.get(density, [])
            arcs.append((node, node, density + 1, 0, stay[density]))
            arcs.extend(
                (node, other, nodes.get(other, -1) + 1, 0, (1 - stay[density]) / len(onward)) for other in onward
            )

    add([0, 1, 2], 0, 1, 0.5)
    add([1], 2, 1, 0.5)
    add([0, 1, 2], 2, 3, 0.5)
    for word in (1, 2, 3):
        add(range(4 * word - 1, 4 * word + 3), 1, 2, math.exp(-penalty), word)
    lines = [f"{a} {b} {i} {o} {-math.log(chance)}\n" for a, b, i, o, chance in arcs]
    return kaldifst.compile("".join(lines) + "3\n")


@pytest.mark.parametrize("seed", range(8))
def test_likelihoods_and_best_words_are_kaldis(seed):
    rng = np.random.default_rng(seed)
    model, frames, penalties = random_model(rng), rng.normal(0, 2, (rng.integers(20, 90), DIM)), (-3, 0, 6)
    expected = densities(model, frames)
    np.testing.assert_allclose(model.log_likelihoods(model.terms(frames), range(4)), expected, atol=1e-3)
    for penalty, found in zip(penalties, Decoder(model, penalties)(frames), strict=True):
        graph = kaldi_graph(model, penalty)
        decoder = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=1e4))
        decodable = kaldi_decoder.DecodableCtc(expected)
        decoder.decode(decodable)
        words = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
        assert found == [model.words[word - 1] for word in words]


def test_training_learns_words_from_unaligned_strings():
    rng = np.random.default_rng(0)
    shapes = {word: rng.normal(0, 4, (4, DIM)) + 500 for word in ("yes", "no", "maybe")}

    def utterance(words):
        means = np.vstack([np.full((2, DIM), 500), *(shapes[word] for word in words), np.full((2, DIM), 500)])
        frames = np.repeat(means, rng.integers(2, 7, len(means)), axis=0)
        return (frames + rng.normal(0, 0.7, frames.shape)).astype(np.float32)

    transcripts = [rng.choice(list(shapes), rng.integers(1, 5)).tolist() for _ in range(80)]
    train([utterance(words) for words in transcripts[:60]], transcripts[:60], states=4).save("model.npz")
    decoder = Decoder(Recognizer.load("model.npz"), [20])
    assert [decoder(utterance(words))[0] for words in transcripts[60:]] == transcripts[60:]
    assert decoder(utterance(["no"])[:3]) == [[]]


def test_a_large_vocabulary_is_sent_to_kaldi():
    with pytest.raises(ValueError, match="--lang-dir"):
        train([np.zeros((9, 2))], [[f"w{n}" for n in range(201)]], 3)
