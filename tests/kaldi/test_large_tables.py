"""Tables that stay on disk behave as the dictionaries of small directories do."""

import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import cli, contents, features, make_data_dir, ok, refused, write_lines
from normalize.kaldi import sorted_table

keys = st.text("aB-\u00e9\uffee\U0001f600", min_size=1, max_size=5)


@given(table=st.dictionaries(keys, keys, max_size=150), absent=keys, ordered=st.booleans())
def test_any_order_and_repeats(table, absent, ordered):
    expected = sorted(table.items(), key=lambda pair: pair[0].encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sorted_table, "MOST_IN_MEMORY", 3)
        found = sorted_table.sorted_table(expected if ordered else [*table.items(), *expected[:5]])
    assert list(found.items()) == list(sorted_table.in_order(found)) == expected
    assert len(found) == len(table) and (absent in found) == (absent in table)


def test_a_directory_comes_out_the_same(monkeypatch):
    matrices = features(700, dim=2, speakers=9, frames=(2, 4))
    make_data_dir("src", matrices)
    write_lines("src/text", {key: f"word\t{key}" for key in reversed(matrices)})
    write_lines("src/segments", {key: f"rec{hash(key) % 300} 0 1" for key in matrices})
    write_lines("src/wav.scp", {f"rec{number}": f"{number}.wav" for number in range(320)})
    results = []
    for most in (10_000, 4):
        monkeypatch.setattr(sorted_table, "MOST_IN_MEMORY", most)
        ok(cli("data-dir", "--method=cmn:scope=speaker", "--force", "src", "dest"))
        results.append(contents("dest"))
    assert results[0] == results[1]
    ok(cli("check", "dest"))
    Path("src/text").write_text(Path("src/text").read_text() + "s0-u0000 again\n")
    refused(cli("data-dir", "--method=cmn", "src", "dest"), "line 701: duplicate key s0-u0000")
    assert len(os.listdir("/proc/self/fd")) < 200
