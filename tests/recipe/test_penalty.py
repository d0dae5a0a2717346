"""Choosing the insertion penalty, which decoding and tuning share."""

import numpy as np
import pytest

from normalize.recipe.backends import builtin_backend


def tuned(monkeypatch, words_at):
    """With a decoder whose number of words depends on the penalty alone, where three are right."""

    def decoder(model, penalties):
        return lambda frames: [["a"] * words_at(penalty) for penalty in penalties]

    monkeypatch.setattr(builtin_backend, "Decoder", decoder)
    penalty, counts = builtin_backend.tune_penalty(None, iter([("u", np.zeros((9, 2)))]), {"u": ["a"] * 3})
    return penalty, counts["u"].tolist()


@pytest.mark.parametrize(
    ("words_at", "lowest", "highest"),
    [
        (lambda penalty: 3 + (penalty < 250) + (penalty < 900) - (penalty > 2000), 900, 2000),
        (lambda penalty: 3 + (penalty < 70) + (penalty < 900), 900, np.inf),
        (lambda penalty: 3 - (penalty > -30) - (penalty > -100) + (penalty < -300), -300, -100),
    ],
)
def test_the_search_goes_past_either_end(monkeypatch, words_at, lowest, highest):
    penalty, counts = tuned(monkeypatch, words_at)
    assert lowest <= penalty <= highest and counts == [3, 0, 0, 0]


def test_a_wider_search_that_gains_nothing_changes_nothing(monkeypatch):
    assert tuned(monkeypatch, lambda penalty: 4 + (penalty < 150)) == (200, [3, 0, 0, 1])
