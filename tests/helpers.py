"""What many tests share. Archives are built byte by byte here and read by kaldi-native-io, never by our own code."""

import contextlib
import io
import os
import struct
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import kaldi_native_io
import numpy as np

import normalize
from normalize.cli import main

ROOT = Path(__file__).resolve().parents[1]
GOLDEN = ROOT / "tests/data/kaldi-golden"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def cli(*words):
    """The command line, run in this process."""
    out, err = io.TextIOWrapper(io.BytesIO(), errors="surrogateescape"), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main.outcome(main.main, list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
    out.seek(0)
    return Outcome(status, out.read(), err.getvalue())


def shell(command, timeout=600, **options):
    """A command as a user would type it. A list is run without a shell."""
    words = ["bash", "-o", "pipefail", "-c", command] if isinstance(command, str) else list(map(str, command))
    done = subprocess.run(words, capture_output=True, timeout=timeout, stdin=subprocess.DEVNULL, **options)
    return Outcome(done.returncode, *(text.decode(errors="replace") for text in (done.stdout, done.stderr)))


def ok(outcome):
    assert outcome.status == 0, outcome.err + outcome.out
    return outcome


def refused(outcome, *phrases):
    assert outcome.status != 0, outcome.err
    assert "Traceback" not in outcome.err
    assert "with status" not in outcome.err
    for phrase in phrases:
        assert str(phrase) in outcome.err, outcome.err
    return outcome


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)


def processes_in(folder):
    """The live processes, other than this one, whose working directory is `folder`."""
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if int(entry.name) != os.getpid() and (entry / "cwd").resolve() == Path(folder).resolve():
                found.append(int(entry.name))
    return found


def features(count=6, dim=5, seed=0, speakers=2, frames=(20, 60)):
    """Skewed features whose first column passes for a log energy."""
    rng = np.random.default_rng(seed)
    matrices = {}
    for number in range(count):
        shape = (rng.integers(*frames), dim)
        matrix = rng.gamma(2, rng.uniform(1, 2, dim), shape) + rng.normal(0, 2, dim) + np.eye(dim)[0] * 10
        matrices[f"s{number * speakers // count}-u{number:04d}"] = matrix.astype(np.float32)
    return matrices


def binary(matrix):
    matrix = np.asarray(matrix, "<f4")
    return b"\0BFM " + struct.pack("<BiBi", 4, matrix.shape[0], 4, matrix.shape[1]) + matrix.tobytes()


def write_table(stem, matrices):
    """STEM.ark and STEM.scp. Returns each key's location."""
    archive, locations = Path(f"{stem}.ark").absolute(), {}
    archive.parent.mkdir(parents=True, exist_ok=True)
    with open(archive, "wb") as file:
        for key, matrix in matrices.items():
            file.write(os.fsencode(key) + b" ")
            locations[key] = f"{archive}:{file.tell()}"
            file.write(binary(matrix))
    write_lines(f"{stem}.scp", locations)
    return locations


def write_lines(path, table):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(os.fsencode("".join(f"{key} {value}\n" for key, value in table.items())))


def read_lines(path):
    return dict((*line.split(" ", 1), "")[:2] for line in Path(path).read_text().splitlines())


def read(rspecifier):
    with kaldi_native_io.SequentialFloatMatrixReader(str(rspecifier)) as reader:
        return {key: matrix.copy() for key, matrix in reader}


def make_data_dir(path, matrices):
    write_table(f"{path}/feats", matrices)
    utt2spk = {key: key.split("-")[0] for key in matrices}
    write_lines(f"{path}/utt2spk", utt2spk)
    write_lines(f"{path}/spk2utt", {s: " ".join(k for k in utt2spk if utt2spk[k] == s) for s in utt2spk.values()})
    write_lines(f"{path}/text", dict.fromkeys(matrices, "one two"))
    return Path(path)


def contents(folder):
    """Each file's bytes, without logs."""
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def assert_same(found, expected, tolerance=0.0):
    assert list(found) == list(expected)
    for key, matrix in expected.items():
        assert found[key].shape == np.shape(matrix), key
        np.testing.assert_allclose(found[key], matrix, rtol=tolerance, atol=tolerance, err_msg=key)


def tree(folder):
    """Each file's bytes, at any depth."""
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def reduced(name, width, steps):
    """The SPEC of a named chain, with a mask that is quick to fit."""
    chain = normalize.build(name)
    for mask in (method for method in chain.methods if method.name == "mask"):
        mask.width, mask.steps = width, steps
    return chain.spec
