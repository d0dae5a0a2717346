"""Work in threads, handed on in order."""

import threading

import pytest

from normalize.support.threads import map_in_order


def test_a_slow_consumer_holds_the_reader_back():
    taken, consumed, ahead = [], [], []

    def consume(item):
        threading.Event().wait(0.002)
        ahead.append(len(taken) - len(consumed))
        consumed.append(item)

    map_in_order(lambda item: item, (taken.append(n) or n for n in range(100)), consume, jobs=3)
    assert consumed == list(range(100)) and 1 < max(ahead) <= 6


def test_the_first_error_in_the_input_is_the_one_reported():
    def work(item):
        threading.Event().wait(0.05 * (item == 5))
        if item >= 5:
            raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 5"):
        map_in_order(work, range(20), lambda _: None, jobs=4)
