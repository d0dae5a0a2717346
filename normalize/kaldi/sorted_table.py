"""Tables of text in Kaldi's order that take bounded memory: large ones are sorted and kept in a temporary file."""

from __future__ import annotations

import bisect
import heapq
import itertools
import marshal
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from normalize.kaldi.text import encode, lines_text
from normalize.support.atomic import write_all, write_pieces, writing

Pair = tuple[str, str]
MOST_IN_MEMORY = 40_000
_PAIRS_IN_BLOCK = 256


def _key_bytes(pair: Pair) -> bytes:
    return encode(pair[0])


def in_blocks(pairs: Iterable[Pair], size: int = _PAIRS_IN_BLOCK) -> Iterator[list[Pair]]:
    remaining = iter(pairs)
    while block := list(itertools.islice(remaining, size)):
        yield block


class FileTable(Mapping[str, str]):
    """From pairs that are in order. Looking keys up is quick as long as they come roughly in order too."""

    def __init__(self, pairs: Iterable[Pair]) -> None:
        self._first_keys: list[bytes] = []
        self._offsets, self._length = [0], 0
        self._latest: dict[str, str] = {}
        with writing(f"a large table in {tempfile.gettempdir()} (TMPDIR sets the place)"):
            with tempfile.TemporaryFile() as file:
                self._descriptor = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._descriptor)
            for block in in_blocks(pairs):
                data = marshal.dumps(dict(block))
                write_all(self._descriptor, [data])
                self._first_keys.append(_key_bytes(block[0]))
                self._offsets.append(self._offsets[-1] + len(data))
                self._length += len(block)

    def _block(self, number: int) -> dict[str, str]:
        start, end = self._offsets[number : number + 2]
        return marshal.loads(os.pread(self._descriptor, end - start, start))

    def _block_for(self, key: str) -> dict[str, str]:
        block = self._latest
        if key not in block:
            block = self._latest = self._block(max(bisect.bisect_right(self._first_keys, encode(key)) - 1, 0))
        return block

    def __getitem__(self, key: str) -> str:
        return self._block_for(key)[key]

    def __contains__(self, key: Any) -> bool:
        return key in self._block_for(key)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(map(self._block, range(len(self._first_keys))))

    def pairs(self) -> Iterator[Pair]:
        return itertools.chain.from_iterable(self._block(number).items() for number in range(len(self._first_keys)))


def in_order(table: Mapping[str, str]) -> Iterable[Pair]:
    return table.pairs() if isinstance(table, FileTable) else sorted(table.items(), key=_key_bytes)


def _merged(runs: list[FileTable], follow_each_other: bool) -> Iterator[Pair]:
    if follow_each_other:
        return itertools.chain.from_iterable(run.pairs() for run in runs)
    ordered = heapq.merge(*(run.pairs() for run in runs), key=_key_bytes)
    return (next(group) for _, group in itertools.groupby(ordered, lambda pair: pair[0]))


def sorted_table(pairs: Iterable[Pair]) -> Mapping[str, str]:
    """A dictionary, or for many pairs a FileTable. Of pairs that share a key, one is kept."""
    runs: list[FileTable] = []
    follow_each_other, last_key = True, b""
    for block in in_blocks(pairs, MOST_IN_MEMORY):
        ordered = sorted(dict(block).items(), key=_key_bytes)
        if len(block) < MOST_IN_MEMORY and not runs:
            return dict(ordered)
        follow_each_other = follow_each_other and last_key < _key_bytes(ordered[0])
        last_key = _key_bytes(ordered[-1])
        runs.append(FileTable(ordered))
        if len(runs) == 32:  # Each holds a descriptor.
            runs = [FileTable(_merged(runs, follow_each_other))]
    return FileTable(_merged(runs, follow_each_other)) if runs else {}


def write_table(path: str, pairs: Iterable[Pair]) -> None:
    write_pieces(path, (encode(lines_text(block)) for block in in_blocks(pairs, 4096)))
