"""Mutation fuzzing of our parsers: python tests/fuzz.py SECONDS [SEED]

Any outcome but a result or one of our own errors is printed with its input. tests/test_fuzz.py runs a seeded
sample, and keeps what longer runs have found. No command is ever run, and no file outside a temporary folder read.
"""

import os
import random
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np

import normalize
from helpers import GOLDEN, ROOT, features
from normalize.chain import model_file
from normalize.frontend.config import read_front_end
from normalize.kaldi.access import Access
from normalize.kaldi.specifier import parse_rspecifier, parse_wspecifier
from normalize.launchers.convention import parse_launch
from normalize.pipeline.check import check_table
from normalize.recipe.search_space import read_search_space

TOKENS = [
    *(
        b"\0B",
        b"FM ",
        b"DM ",
        b"CM ",
        b"CM2 ",
        b"CM3 ",
        b"\4",
        b"\xff\xff\xff\x7f",
        b"\0\0\0\x80",
        b"\0\0\0\0",
        b"\0\0\xc0\x7f",
    ),
    *(bytes([c]) for c in b"[]{}:,+-=|;\n\r\t \"'\\&*!?#.0\xff"),
    *b"nan inf 1e999 -1 1e-320 1e308 99999999999999999999 null true [] {}".split(),
    *b"<<: !!int !!set !!binary ark scp \\u0000 \\ud800".split(),
    *(
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        "\u00b2".encode(),
        "\u0663".encode(),
        b"9" * 5000,
        b"columns=",
        b"window=",
        b"stats=",
    ),
]
MATRICES = list(features(6, frames=(1, 30)).values())


def use(chain):
    if chain.needs_fit:
        chain.fit(MATRICES, ["a"] * 6)
    assert all(np.isfinite(matrix).all() for matrix in chain.apply_all(MATRICES, ["a"] * 6))


def table(kind):
    def read(data):
        check_table(f"{kind}:input", Access(pipes=False))
        for _, matrix in normalize.read_matrices(f"{kind}:input", pipes=False):
            assert np.isfinite(matrix).all() and matrix.size

    return read


def htk(data):
    Path("list").write_text("k input\n")
    list(normalize.read_matrices("htk:list"))


def specifier(data):
    try:
        parse_rspecifier(os.fsdecode(data))
    except normalize.ERRORS:
        parse_wspecifier(os.fsdecode(data))


def targets():
    """Each parser, with its seeds. The working directory gets the files that the seeds name."""
    for name in ("feats.ark", "stats.global.mat", "stats.speaker.ark"):
        Path(name).write_bytes((GOLDEN / name).read_bytes())
    specs = [
        "ern:scale=log,range_db=14,check=false+cmvn:window=9,center=false,min_window=3,ddof=1+arma:order=2",
        "csn:shape=2,moment=2,window=9,columns=1-3+deltas:order=2,window=2+hocmn:odd=3,even=4+dgn:iterations=5",
        "cmvn:stats=stats.global.mat+bcmvn:gamma=0.3+heq:reference=polynomial,order=3,quantiles=4,prior=9+klt:dims=2",
        "cmn:stats=ark:stats.speaker.ark+smn:init=5,decay=0.9,floor=0.1,check=false+fdyn+dct:dims=3"
        "+bcmvn:mu0=1,kappa0=2,alpha0=3,beta0=4",
    ]
    models = [
        model_file.to_text(normalize.build(spec).fit(MATRICES, ["a"] * 6).to_document()).encode() for spec in specs
    ]
    archives = [
        (GOLDEN / name).read_bytes().partition(b"b_1")[0]
        for name in ("feats.ark", "cm.ark", "cm3.ark", "feats.txt", "stats.speaker.ark")
    ]
    return {
        "archive": (table("ark"), archives),
        "scp": (table("scp"), [b"a feats.ark:4\nb feats.ark:43[0:1,0:4]\nc stats.global.mat[:,0:4]\n"]),
        "htk": (
            htk,
            [(GOLDEN / "htk/a_1.mfc").read_bytes(), b"\0\0\0\5\0\1\x86\xa0\0\2\4\6" + b"\x40\0\0\0" * 2 + b"\0\1"],
        ),
        "statistics": (
            lambda _: use(normalize.build("cmvn:stats=input")),
            [(GOLDEN / "stats.global.mat").read_bytes(), b"[ 1 2 3 4 5 2\n 9 9 9 9 99 0 ]"],
        ),
        "specifier": (specifier, [b"ark,s,cs:a.ark", b"ark,scp,t:a,b", b"scp,p:cat a |", b"htk,ext=a,kind=MFCC_E:b"]),
        "spec": (lambda data: use(normalize.build(os.fsdecode(data))), [spec.encode() for spec in specs]),
        "yaml": (
            lambda _: use(normalize.from_yaml("input")),
            [
                (ROOT / "conf/norm/csn_c0_arma.yaml").read_bytes(),
                b"- &a {method: cmn, columns: [0, 1-2]}\n- *a\n- cmvn: {stats: stats.global.mat}",
            ],
        ),
        "model": (lambda _: use(normalize.load("input")), models),
        "front end": (
            lambda _: read_front_end("input"),
            [b"--sample-frequency=8000\n--num-mel-bins=23\n--high-freq=-200", b"type: etsi\noutput: mfcc\ndither: 1"],
        ),
        "search": (
            lambda _: read_search_space("input"),
            [b'max_clean_error: 2\ngrids:\n- {features: [mfcc], steps: [[cmn, ""], "arma:order={1,2}"]}'],
        ),
        "launcher": (
            lambda data: parse_launch(os.fsdecode(data).split(" ")).count_option("num-threads"),
            [b"--num-threads 2 JOB=1:4 a.JOB.log echo JOB"],
        ),
    }


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        start = rng.randrange(min(len(data), rng.choice([40, 10**6])) + 1)
        copied = rng.randrange(len(data) + 1)
        new = rng.choice(
            [
                rng.choice(TOKENS),
                rng.choice(TOKENS),
                b"%d" % rng.randrange(10),
                rng.randbytes(1),
                b"",
                data[copied : copied + 20],
            ]
        )
        data[start : start + rng.choice([0, 1, 1, len(new), 8])] = new
    return bytes(data).replace(b"/", b"_")


def attempt(parser, data):
    """True for a result, False for one of our errors. Anything else is raised."""
    Path("input").write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            parser(data)
        except normalize.ERRORS:
            return False
    return True


def main(seconds, seed=0):
    rng, deadline, runs, faults = random.Random(seed), time.monotonic() + seconds, 0, set()
    parsers = list(targets().items())
    while time.monotonic() < deadline:
        name, (parser, seeds) = rng.choice(parsers)
        data, runs = mutate(rng.choice(seeds), rng), runs + 1
        try:
            attempt(parser, data)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (name, place[:2]) not in faults:
                faults.add((name, place[:2]))
                print(f"{name}: {error!r:.200} at {place.filename}:{place.lineno}\n  {data!r:.400}", flush=True)
    print(f"{runs} inputs, {len(faults)} kinds of fault")
    return bool(faults)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, open(os.devnull) as nothing:
        os.chdir(folder)
        os.dup2(nothing.fileno(), 0)
        sys.exit(main(*map(int, sys.argv[1:])))
