"""Streaming the lines of an scp file, with duplicate keys refused at eight bytes of memory a key."""

from __future__ import annotations

import operator
from collections.abc import Iterator

import numpy as np

from normalize.kaldi.access import Access
from normalize.kaldi.limits import MAX_SCP_LINE_BYTES
from normalize.kaldi.notices import ProblemHandler, fail
from normalize.kaldi.source import open_source
from normalize.kaldi.text import source_lines, split_records

_FEWEST_TO_MERGE = 4096


class SeenKeys:
    """64-bit hashes of the keys so far. Among a million keys, two share one with a chance of 3 in 10^8."""

    def __init__(self) -> None:
        self._sorted = np.empty(0, np.int64)
        self._recent: set[int] = set()  # Merging copies all of the sorted ones, so it waits until it is worth that.

    def repeats(self, keys: list[str]) -> list[int]:
        """Add the keys, and return the places of those that came before."""
        hashes = list(map(hash, keys))
        numbers = np.array(hashes, np.int64)
        merged = np.zeros(len(keys), bool)
        if len(self._sorted):
            merged = self._sorted.take(self._sorted.searchsorted(numbers), mode="clip") == numbers
        places = []
        if not merged.any() and len(fresh := set(hashes)) == len(hashes) and self._recent.isdisjoint(fresh):
            self._recent |= fresh
        else:
            for place, (number, known) in enumerate(zip(hashes, merged.tolist(), strict=True)):
                if known or number in self._recent:
                    places.append(place)
                self._recent.add(number)
        if len(self._recent) > max(_FEWEST_TO_MERGE, len(self._sorted) // 32):
            new = np.sort(np.fromiter(self._recent, np.int64, len(self._recent)))
            self._sorted, self._recent = np.insert(self._sorted, self._sorted.searchsorted(new), new), set()
        return places


def script_lines(
    location: str, access: Access, problem: ProblemHandler = fail, permissive: bool = False
) -> Iterator[tuple[str, str]]:
    """Each key with its location, in the file's order. If `permissive`, a missing location is passed on as empty."""
    seen, next_number = SeenKeys(), 1
    with open_source(location, access) as source:
        for lines in source_lines(source, MAX_SCP_LINE_BYTES):
            records = split_records(lines, next_number, source.name, problem, values=not permissive)
            next_number += len(lines)
            for place in seen.repeats([key for _, key, _ in records]):
                problem(f"{source.name}, line {records[place][0]}: duplicate key {records[place][1]}")
            yield from map(operator.itemgetter(1, 2), records)
