"""Matrices that are found many at a time must be those that are found one by one."""

import struct
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import normalize
from helpers import GOLDEN, assert_same, read
from normalize.kaldi import reader
from normalize.kaldi.matrices import located
from normalize.kaldi.matrices.encoding import as_text, binary_header, compressed
from normalize.kaldi.matrices.runs import Run

ODD_KEYS = ["é", "語", "\uff21", "x" * 300]
ENCODERS = {
    "float": lambda x: binary_header(*x.shape) + x.tobytes(),
    "double": lambda x: binary_header(*x.shape, double=True) + x.astype("<f8").tobytes(),
    "compressed": compressed,
    "text": as_text,
}


def outcome(rspecifier):
    """Each chunk's keys, frames and notices, and then any error."""
    found = []
    try:
        for chunk in reader.Table.open(rspecifier).chunks():
            matrices = chunk.decode()
            found.append((matrices.keys, matrices.bounds.tolist(), matrices.frames.tobytes(), matrices.notices))
    except normalize.ERRORS as error:
        found.append(str(error))
    return found


@given(seed=st.integers(0, 2**32 - 1), kind=st.sampled_from(sorted(ENCODERS)), faults=st.integers(0, 3))
def test_runs_change_no_matrix_chunk_or_message(seed, kind, faults):
    rng, archive, lines = np.random.default_rng(seed), bytearray(), []
    for number in range(40):
        unusual = rng.random() < 0.15
        key = f"{rng.choice(ODD_KEYS) if unusual else 'u'}{number}"
        archive += key.encode() + b" "
        lines.append(f"{key} a.ark:{len(archive)}{'[0:0]' if rng.random() < 0.02 else ''}\n")
        matrix = rng.standard_normal((rng.integers(0 if unusual else 1, 30), 3), np.float32)
        archive += ENCODERS[rng.choice(sorted(ENCODERS)) if unusual else kind](matrix)
    for _ in range(faults):
        offset = int(rng.choice(lines).split(":")[1].split("[")[0])
        archive[min(offset + rng.integers(-3, 24), len(archive) - 1)] = rng.choice([0, 1, 32, 127, 255])
    Path("a.ark").write_bytes(archive[: -rng.integers(1, 99)] if faults == 3 else archive)
    kept = [line for line in lines if rng.random() < 0.9]
    Path("a.scp").write_text("".join(kept if seed % 3 else rng.permutation(kept)))
    with mock.patch.object(reader, "CHUNK_VALUES", 300):
        for rspecifier in ("ark:a.ark", "ark,p:a.ark", "scp:a.scp", "scp,p:a.scp"):
            with (
                mock.patch.object(reader, "can_lead", return_value=False),
                mock.patch.object(located, "can_lead", return_value=False),
            ):
                expected = outcome(rspecifier)
            assert outcome(rspecifier) == expected


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("table", ["ark:a.ark", "scp:a.scp", "ark:cat a.ark |"])
def test_an_ordinary_table_is_read_in_runs(table, compress):
    matrix = max(read(f"ark:{GOLDEN}/feats.ark").values(), key=len)
    matrices = {f"u{n}": matrix[n % 5 :][:20] + n for n in range(3000)}
    normalize.write_matrices("ark,scp:a.ark,a.scp", matrices, compress=compress)
    assert sum(len(entry.keys) for entry in reader.Table.open(table).runs() if isinstance(entry, Run)) > 2700
    if not compress:
        assert_same(read(table), matrices)


def test_a_nan_inside_a_run_is_named_by_key_and_offset():
    entry = b" \0BFM \4\1\0\0\0\4\1\0\0\0"
    Path("a.ark").write_bytes(
        b"".join(key + entry + struct.pack("<f", x) for key, x in ((b"a", 1), (b"b", 2), (b"c", np.nan)))
    )
    assert outcome("ark:a.ark")[0].startswith("a.ark, key c, offset 44: NaN at frame 0, column 0")
