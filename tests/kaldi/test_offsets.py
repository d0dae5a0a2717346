"""Lines of an scp whose offsets are missing or wrong."""

from pathlib import Path

import numpy as np
import pytest

import miniatures
from helpers import binary, cli, ok, read, refused, write_lines, write_table


@pytest.fixture(autouse=True)
def archives(in_own_folder):
    write_table("a", {"one": np.ones((2, 3)), "two": np.zeros((2, 3))})  # A key takes 4 bytes, and a matrix 39.
    Path("text.ark").write_text("one  [\n  1 2\n  3 4 ]\n")
    Path("single.mat").write_bytes(binary(np.ones((2, 3))))


@pytest.mark.parametrize(
    ("location", "phrases"),
    [
        ("a.ark", ["a.ark is an archive, and the offset is missing", "a.ark:4"]),
        ("a.ark[0:1]", ["offset is missing"]),
        ("text.ark", ["offset is missing", "text.ark:4"]),
        ("cat a.ark |", ["is an archive", "without a key"]),
        ("a.ark:0", ["points at a key", "a.ark:4"]),
        ("a.ark:43", ["points at a key", "a.ark:47"]),
        ("a.ark:5", ["no entry starts at", "rewritten"]),
        ("a.ark:30", ["no entry starts at", "rewritten"]),
        ("a.ark:86", ["ends at the offset"]),
        ("single.mat:4", ["takes no offset"]),
        *((f"a.ark{rest}", [repr(rest), "no offset"]) for rest in (":", ":-4", ": 4", " 4", ":4.0", ":0x4", ":4:4")),
        ("ark:a.ark", ["is a specifier"]),
    ],
)
def test_the_cause_is_named(location, phrases):
    write_lines("in.scp", {"u": location, "v": "a.ark:47"})
    refused(cli("apply", "--method=none", "scp:in.scp", "ark:out"), "in.scp, key u", *phrases)
    assert phrases[0] in ok(cli("apply", "--method=none", "scp,p:in.scp", "ark:out")).err
    assert list(read("ark:out")) == ["v"]


@pytest.mark.parametrize(("rest", "phrase"), [("", "offset is missing"), (":0", "at a key"), (":3", "no entry starts")])
def test_an_archive_of_audio(rest, phrase):
    Path("wav.ark").write_bytes(b"k " + miniatures.write_wav("k.wav", np.ones(900)).read_bytes())
    write_lines("wav.scp", {"u": f"wav.ark{rest}"})
    refused(cli("features", "scp:wav.scp", "ark:out"), "wav.scp, key u", phrase)
