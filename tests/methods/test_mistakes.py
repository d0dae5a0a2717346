"""Input that is valid for Kaldi but wrong for the chain, and input at the limits."""

from pathlib import Path

import numpy as np
import pytest

import normalize
from helpers import binary, cli, features, ok, read, refused, write_lines, write_table

RNG = np.random.default_rng(0)


def speech_like(transform):
    """Log filter banks whose neighbours move together, passed through `transform`."""
    banks = [12 + 3 * RNG.standard_normal((80, 1)) + RNG.standard_normal((80, 23)) for _ in range(5)]
    write_table("in", {f"u{number}": transform(matrix) for number, matrix in enumerate(banks)})


def apply(spec, *options):
    return cli("apply", "--method", spec, *options, "ark:in.ark", "ark:out.ark")


@pytest.mark.parametrize(
    ("spec", "transform", "remedy"),
    [
        ("ern", lambda x: x - 40, "scaled to +-1"),
        ("ern", normalize.build("cmvn"), "already normalized"),
        ("cmn+ern", lambda x: x, "put ern first"),
        ("ern", lambda x: normalize.build("dct")(x)[:, ::-1], "columns=-1"),
        ("smn", normalize.build("dct"), "--type fbank"),
        ("dct+smn", lambda x: x, "--type fbank"),
        ("dct", lambda x: x[:, :5], "dims=5"),
        ("cmn:columns=23", lambda x: x, "0 to 22"),
        ("cmn:scope=speaker", lambda x: x, "--utt2spk"),
        ("heq:reference=train", lambda x: x, "kaldi-normalize fit"),
        ("+".join(["deltas:order=10"] * 4), lambda x: x, "past the limit"),
    ],
)
def test_the_message_gives_the_remedy(spec, transform, remedy):
    speech_like(transform)
    refused(apply(spec), remedy)
    assert not Path("out.ark").exists()


@pytest.mark.parametrize(
    ("spec", "transform"),
    [
        ("smn", lambda x: x),
        ("smn", lambda x: x - 14),
        ("smn:check=false", normalize.build("dct")),
        ("ern", lambda x: x),
        ("ern:check=false", normalize.build("cmn")),
    ],
)
def test_no_false_alarm(spec, transform):
    speech_like(transform)
    assert "warning" not in ok(apply(spec)).err


def test_a_speaker_that_is_missing():
    write_lines("utt2spk", dict.fromkeys(list(write_table("in", features()))[1:], "s"))
    refused(apply("cmn:scope=speaker", "--utt2spk", "ark:utt2spk"), "s0-u0000", "utt2spk")


@pytest.mark.parametrize("spec", ["cmvn+heq+csn+arma+deltas", "cmvn:window=30000+heq:window=301+csn:window=9001"])
def test_ten_hours_in_one_utterance(spec):
    column = np.random.default_rng(1).gamma(3, 2, (3_600_000, 1)).astype(np.float32)
    Path("in.ark").write_bytes(b"long " + binary(column))
    ok(apply(spec))
    found = read("ark:out.ark")["long"][:, 0]
    assert len(found) == len(column) and abs(found.mean()) < 0.01 and np.corrcoef(found, column[:, 0])[0, 1] > 0.4
