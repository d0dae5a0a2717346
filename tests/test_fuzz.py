"""A seeded sample of tests/fuzz.py, and the inputs that longer runs of it have found."""

import random

import pytest

import fuzz

PARSERS = [
    "archive",
    "scp",
    "htk",
    "statistics",
    "specifier",
    "spec",
    "yaml",
    "model",
    "front end",
    "search",
    "launcher",
]
FOUND = [
    ("launcher", b"--num-threads " + b"9" * 5000 + b" a.log true"),
]


@pytest.mark.parametrize("name", PARSERS)
def test_mutations_give_a_result_or_our_own_error(name):
    (parser, seeds), rng = fuzz.targets()[name], random.Random(name)
    assert all(fuzz.attempt(parser, seed) for seed in seeds)
    assert {fuzz.attempt(parser, fuzz.mutate(rng.choice(seeds), rng)) for _ in range(300)} == {True, False}


@pytest.mark.parametrize(("name", "data"), FOUND, ids=range(len(FOUND)))
def test_what_fuzzing_found_is_refused(name, data):
    assert not fuzz.attempt(fuzz.targets()[name][0], data)
