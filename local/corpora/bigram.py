"""The lexicon and the language model of open sentences, from the English model that PocketSphinx ships."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError

CREDIT = (
    "Lexicon and language model: from CMUdict and the English model of PocketSphinx, by Carnegie Mellon University "
    "and Alpha Cephei (BSD, https://github.com/cmusphinx/pocketsphinx)."
)
_ADVICE = 'run pip install ".[sentences]" in the clone'
_LEXICON = "cmudict-en-us.dict", "20b5c293e1f311fb375fe067e500ec5636f4fc7af5594967263696def9b23bfe"
_MODEL = "en-us.lm.bin", "db21d0642286677699e6dbc859d2e5395570222361999387ce60f6e1d01995d6"
_START, _END = "<s>", "</s>"
_LOG_BASE = 1.0001  # Of PocketSphinx's scores.
_UNIFORM_SHARE = 0.1  # Of the unigram. The rest is half the general model's, and half the transcripts'.
_UNIGRAM_SHARE = 0.03  # Of the bigram, so that no word is impossible anywhere.
_PRUNING_ROUNDS = 3


class BackoffBigram(NamedTuple):
    """Rows are the words and the start of a sentence, and columns the words and its end.

    A pair has its probability in `pairs` if it is `kept`, and otherwise its row's `weights` times its column's `lower`.
    """

    pairs: Array
    kept: Array
    weights: Array
    lower: Array


def _pocketsphinx() -> Any:
    try:
        import pocketsphinx
    except ImportError as error:
        raise NormalizeError(f"the sentences need pocketsphinx ({error}); {_ADVICE}") from None
    return pocketsphinx


def _pinned_file(name: str, expected: str) -> str:
    path = Path(_pocketsphinx().get_model_path(), "en-us", name)
    if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != expected:
        raise NormalizeError(f"{path} is missing or lacks the expected SHA-256; {_ADVICE}")
    return str(path)


def read_lexicon() -> dict[str, list[str]]:
    """Each word's pronunciations. The file writes a second one as `word(2)`."""
    lexicon: dict[str, list[str]] = {}
    for line in Path(_pinned_file(*_LEXICON)).read_text(encoding="utf-8").splitlines():
        word, phones = line.split(maxsplit=1)
        lexicon.setdefault(word.partition("(")[0], []).append(phones)
    return lexicon


def _general_model() -> Callable[[Iterable[list[str]]], Array]:
    """A function that gives the probabilities of n-grams, each with its last word first. An unknown word has 0."""
    sphinx = _pocketsphinx()
    model = sphinx.NGramModel(sphinx.Config(loglevel="ERROR"), sphinx.LogMath(_LOG_BASE), _pinned_file(*_MODEL))
    return lambda ngrams: _LOG_BASE ** np.fromiter(map(model.prob, ngrams), float)


def _normalized(values: Array) -> Array:
    return values / values.sum(axis=-1, keepdims=True)


def prune(pairs: Array, row_shares: Array, count: int) -> BackoffBigram:
    """Keep the `count` pairs whose loss would cost the most relative entropy. `row_shares` are the rows' frequencies.

    What the others back off to is fitted to those alone. So the choice and that fit take turns.
    """
    weights, lower = np.ones(len(pairs), pairs.dtype), row_shares @ pairs
    for _ in range(_PRUNING_ROUNDS):
        backed_off = np.outer(weights, lower)
        cost = row_shares[:, None] * (pairs * np.log(pairs / backed_off) - pairs + backed_off)
        cost[pairs <= backed_off] = 0  # A decoder would take the path through the back-off anyway.
        kept = cost > np.partition(cost, -count - 1, axis=None)[-count - 1]
        rest = np.where(kept, 0, pairs)
        lower = _normalized((row_shares @ rest) / ((row_shares * weights) @ ~kept))
        weights = rest.sum(axis=1) / (~kept @ lower)
    return BackoffBigram(pairs, kept, weights, lower)


def arpa_text(words: list[str], model: BackoffBigram) -> str:
    rows, columns = [*words, _START], [*words, _END]
    lower, weights = np.log10(model.lower), np.log10(model.weights)
    unigrams = [f"{lower[index]:.5f} {word} {weights[index]:.5f}" for index, word in enumerate(words)]
    unigrams += [f"-99 {_START} {weights[-1]:.5f}", f"{lower[-1]:.5f} {_END}"]
    bigrams = [
        f"{np.log10(model.pairs[row, column]):.5f} {rows[row]} {columns[column]}"
        for row, column in np.argwhere(model.kept)
    ]
    header = ["\\data\\", f"ngram 1={len(unigrams)}", f"ngram 2={len(bigrams)}"]
    return "\n".join([*header, "", "\\1-grams:", *unigrams, "", "\\2-grams:", *bigrams, "", "\\end\\", ""])


def build(
    lexicon: Mapping[str, list[str]], transcripts: list[list[str]], needed: Collection[str], size: int, bigrams: int
) -> tuple[list[str], BackoffBigram]:
    """A vocabulary of the `needed` words, filled up to `size` with the commonest, and its bigram.

    The general bigram is rescaled to the word frequencies of the `transcripts`, which are of old books. Their own pairs
    are too few to help.
    """
    probabilities = _general_model()
    counts = Counter(word for sentence in transcripts for word in (*sentence, _END))
    general = dict(zip([*lexicon, _END], probabilities([word] for word in (*lexicon, _END)), strict=True))
    total = counts.total()
    commonest = sorted(lexicon, key=lambda word: (word not in needed, -general[word] - counts[word] / total))
    words = sorted(commonest[: max(size, len(needed))])
    rows, columns = [*words, _START], [*words, _END]
    before = np.array([general[word] for word in columns])
    unigram = (_normalized(before) + _normalized(np.array([counts[word] for word in columns]))) / 2
    unigram = (1 - _UNIFORM_SHARE) * unigram + _UNIFORM_SHARE / len(columns)
    pairs = np.empty((len(rows), len(columns)), np.float32)
    for index, previous in enumerate(rows):
        after = probabilities([word, previous] for word in columns)
        rise = np.divide(after, before, out=np.ones(len(columns)), where=before > 0)
        pairs[index] = (1 - _UNIGRAM_SHARE) * _normalized(rise * unigram) + _UNIGRAM_SHARE * unigram
    return words, prune(pairs, unigram.astype(np.float32), bigrams)
