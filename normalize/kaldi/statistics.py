"""Files of CMVN statistics."""

from __future__ import annotations

import re

from normalize.kaldi.access import Access
from normalize.kaldi.limits import MAX_KEY_BYTES
from normalize.kaldi.matrices.decoding import to_array
from normalize.kaldi.matrices.matrix import Stored, read_matrix
from normalize.kaldi.reader import entries
from normalize.kaldi.source import open_source
from normalize.kaldi.specifier import parse_rspecifier
from normalize.kaldi.text import as_utf8
from normalize.kaldi.toolkit_statistics import LARGEST_FILE, read_with, reader_for
from normalize.support.arrays import Array
from normalize.support.errors import KaldiError


def read_statistics(location: str, access: Access) -> Array | dict[str, Array]:
    """CMVN statistics: one matrix from any toolkit's global file, or one for each key of an ark: or scp: table."""
    if not re.match("[a-z,]*(ark|scp)[a-z,]*:", location):
        with open_source(location, access) as opened, as_utf8(opened) as source:
            if reader := reader_for(source.peek(MAX_KEY_BYTES)):
                return read_with(reader, source.take(LARGEST_FILE + 1), location)
            if source.offset == 0 and re.match(rb"[^\0\s\[]+ (\0B|\s*\[|\S+:[0-9])", source.peek(MAX_KEY_BYTES)):
                raise KaldiError(f"{location} is a table with keys; put ark: or scp: in front of it")
            return to_array(read_matrix(source, ""))
    table: dict[str, Array] = {}
    for entry in entries(parse_rspecifier(location), access):
        if isinstance(entry, Stored):
            if entry.key in table:
                raise KaldiError(f"{entry.place}: duplicate key")
            table[entry.key] = to_array(entry)
    return table
