"""What a method may draw on while it learns, besides the training data."""

from collections.abc import Callable
from typing import NamedTuple


class Resources(NamedTuple):
    threads: int = 1
    report: Callable[[int, int], None] = lambda done, total: None  # Shows the progress of a long training.
