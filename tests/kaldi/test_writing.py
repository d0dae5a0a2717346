"""What we write, as Kaldi's own code reads it; and that failure leaves nothing wrong behind."""

import os
import signal
import subprocess
from pathlib import Path

import kaldi_native_io as kio
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import normalize
from helpers import (
    GOLDEN,
    assert_same,
    cli,
    contents,
    features,
    ok,
    processes_in,
    read,
    refused,
    shell,
    wait_for,
    write_lines,
    write_table,
)
from normalize.kaldi.script import SeenKeys

APPLY = "kaldi-normalize apply --method cmvn"
keys = st.text(st.characters(min_codepoint=33, max_codepoint=0x24F, exclude_characters="\x7f"), min_size=1, max_size=8)
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@st.composite
def tables(draw):
    dim = draw(st.integers(1, 6))
    values = st.floats(-(2.0**60), 2.0**60, width=32, allow_subnormal=False).map(lambda v: v * (abs(v) > 1e-20))
    return draw(
        st.dictionaries(
            keys,
            arrays.arrays(np.float32, st.tuples(st.integers(1, 20), st.just(dim)), elements=values),
            min_size=1,
            max_size=4,
        )
    )


@in_one_folder
@given(table=tables(), text=st.booleans())
def test_kaldi_reads_what_we_write(table, text):
    normalize.write_matrices(f"ark,scp{',t' * text}:out.ark,out.scp", table)
    assert_same(read("ark:out.ark"), table)
    assert_same(read("scp:out.scp"), table)


@in_one_folder
@given(
    table=tables(), form=st.sampled_from(["float", "text", "double", "kSpeechFeature", "kTwoByteAuto", "kOneByteAuto"])
)
def test_we_read_what_kaldi_writes(table, form):
    kind = {"float": kio.FloatMatrixWriter, "text": kio.FloatMatrixWriter, "double": kio.DoubleMatrixWriter}
    with kind.get(form, kio.CompressedMatrixWriter)(f"ark,scp{',t' * (form == 'text')}:in.ark,in.scp") as writer:
        for key, matrix in table.items():
            method = [] if form in kind else [getattr(kio.CompressionMethod, form)]
            writer.write(key, matrix.astype(float) if form == "double" else matrix, *method)
    for source in ("ark:in.ark", "scp:in.scp"):
        assert_same(dict(normalize.read_matrices(source)), read(source), 1e-7)


@in_one_folder
@given(seed=st.integers(0, 10**6), constant=st.booleans())
def test_compression_gives_kaldis_bytes(seed, constant):
    table = features(4, seed=seed, frames=(1, 30))
    for matrix in table.values():
        matrix[:, 1] = 3 if constant else matrix[:, 1]
    with kio.CompressedMatrixWriter("ark:kaldi.ark") as writer:
        for key, matrix in table.items():
            writer.write(key, matrix, kio.CompressionMethod.kAutomaticMethod)
    normalize.write_matrices("ark:ours.ark", table, compress=True)
    assert Path("ours.ark").read_bytes() == Path("kaldi.ark").read_bytes()


@pytest.mark.parametrize(
    ("options", "name"),
    [
        (["--compress"], "cm"),
        (["--compress=true"], "cm"),
        (["--compress=false"], "feats"),
        (["--compress", "false"], "feats"),
    ],
)
def test_the_golden_bytes(options, name):
    ok(cli("apply", "--method", "none", *options, f"ark:{GOLDEN}/feats.ark", "ark:out.ark"))
    assert Path("out.ark").read_bytes() == (GOLDEN / f"{name}.ark").read_bytes()


def test_htk_files_are_kaldis_bytes():
    ok(cli("apply", "--method", "none", f"ark:{GOLDEN}/feats.ark", "htk:out"))
    assert contents("out") == contents(GOLDEN / "htk")
    ok(cli("apply", "--method", "none", f"ark:{GOLDEN}/feats.ark", "htk,ext=fea,kind=MFCC_E_0:other"))
    assert Path("other/a_1.fea").read_bytes()[10:12] == b"\x20\x46"
    write_table("in", {"fine": [[1.0]], "../escape": [[1.0]]})
    refused(cli("apply", "--method", "none", "ark:in.ark", "htk:third"), "../escape")
    assert os.listdir("third") == []


def test_scp_output_lists_a_file_for_each_key():
    matrices = features(2)
    write_table("in", matrices)
    write_lines("out.scp", {key: f"{key}.mat" for key in matrices})
    ok(cli("apply", "--method", "none", "ark:in.ark", "scp:out.scp"))
    assert_same(read("scp:out.scp"), matrices)
    refused(cli("apply", "--method", "none", "ark:in.ark", "scp:new.scp"), "ark,scp:")


def test_an_empty_matrix_is_written_as_0_by_0():
    normalize.write_matrices("ark:out.ark", {"k": np.empty((0, 13))})
    assert read("ark:out.ark")["k"].shape == (0, 0)


@pytest.mark.parametrize("key", ["a b", "a\tb", "a\n", "", "a\0"])
def test_a_key_with_white_space_is_refused(key):
    with pytest.raises(ValueError, match="cannot be a key"):
        normalize.write_matrices("ark:out.ark", {key: [[1.0]]})
    assert os.listdir() == []


def test_duplicate_keys_pass_to_an_archive_as_in_kaldi_but_not_to_an_scp():
    Path("in.ark").write_text("k [ 1 ]\nk [ 2 ]\n")
    assert "2 utterances done" in ok(cli("apply", "--method", "none", "ark:in.ark", "ark:out.ark")).err
    refused(cli("apply", "--method", "none", "ark:in.ark", "ark,scp:o.ark,o.scp"), "duplicate key k")


@pytest.mark.parametrize(
    "arguments",
    [
        "ark:in.ark ark:in.ark",
        "scp:in.scp ark:./in.ark",
        "scp:in.scp ark:soft.ark",
        "ark:in.ark ark:hard.ark",
        "scp:in.scp ark,scp:new.ark,in.scp",
        "ark:- ark:in.ark < in.ark",
        "ark:in.ark ark:- >> in.ark",
        "'ark:cat in.ark |' ark:in.ark",
        "scp:in.scp 'ark:| cat > in.ark'",
        "--utt2spk ark:utt2spk ark:in.ark ark:utt2spk",
    ],
)
def test_an_output_that_is_an_input(arguments):
    write_lines("utt2spk", dict.fromkeys(write_table("in", features()), "s"))
    os.symlink("in.ark", "soft.ark")
    os.link("in.ark", "hard.ark")
    before = contents(".")
    refused(shell(f"{APPLY} {arguments}"), "is also an input")
    assert contents(".") == before


def test_a_model_may_not_replace_its_training_data():
    write_table("in", features())
    before = contents(".")
    refused(cli("fit", "--method", "bcmvn", "scp:in.scp", "in.ark"), "is also an input")
    assert contents(".") == before


@pytest.mark.parametrize(
    ("target", "phrase"),
    [
        ("out.ark", "'ark:out.ark'"),
        ("scp,ark:a,b", "in that order"),
        ("ark,scp:a", "two files"),
        ("ark,scp:a,a", "different names"),
        ("ark,scp:-,a", "pipe"),
        ("ark:no/such/folder", "No such file"),
        ("ark:.", "directory"),
        ("ark:/dev/full", "No space left"),
        ("ark:| cat > /dev/null; exit 7", "exit status 7"),
        ("ark:| false | cat", "exit status 1"),
    ],
)
def test_bad_outputs(target, phrase):
    refused(cli("apply", "--method", "none", f"ark:{GOLDEN}/feats.ark", target), phrase)
    assert os.listdir() == []


def test_pipes_and_links_as_output():
    write_table("in", features())
    os.symlink("stored.ark", "link.ark")
    ok(cli("apply", "--method", "none", "ark:in.ark", "ark:link.ark"))
    ok(cli("apply", "--method", "none", "ark:in.ark", "ark:| gzip > out.gz"))
    assert Path("link.ark").is_symlink()
    assert_same(read("ark:stored.ark"), features())
    assert_same(read("ark:gunzip -c out.gz |"), features())


@pytest.fixture
def large():
    """Several batches."""
    matrices = features(900, 13, frames=(100, 400), speakers=7)
    write_table("in", matrices)
    write_lines("utt2spk", {key: key[:2] for key in matrices})
    return matrices


@pytest.mark.parametrize("spec", ["csn+arma", "cmvn:scope=speaker+heq:reference=train+bcmvn+klt:dims=4"])
def test_bytes_do_not_depend_on_jobs_or_on_reading_a_pipe(large, spec):
    for jobs, source in ((1, "scp:in.scp"), (2, "ark:cat in.ark |"), (5, "ark:in.ark")):
        options = ["--jobs", jobs, "--utt2spk", "ark:utt2spk", source]
        ok(cli("fit", "--method", spec, *options, f"model{jobs}"))
        ok(cli("apply", "--model", f"model{jobs}", *options, f"ark:out{jobs}"))
    assert list(read("ark:out5")) == list(large)
    for name in ("model", "out"):
        assert len({Path(f"{name}{jobs}").read_bytes() for jobs in (1, 2, 5)}) == 1


def test_a_closed_downstream_pipe_is_quiet(large):
    outcome = shell(f"{APPLY} ark:in.ark ark:- | head -c 10 > /dev/null")
    assert (outcome.status, outcome.err) == (141, "")


def test_a_full_disk_keeps_the_earlier_output(large):
    ok(cli("apply", "--method", "cmn", "ark:in.ark", "ark,scp:out.ark,out.scp"))
    before = contents(".")
    refused(shell(f"ulimit -f 4000; {APPLY} ark:in.ark ark,scp:out.ark,out.scp"), "cannot write out.ark")
    assert contents(".") == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_keeps_the_earlier_output_and_leaves_no_process(large, number):
    ok(cli("apply", "--method", "cmn", "ark:in.ark", "ark,scp:out.ark,out.scp"))
    before = contents(".")
    words = [*APPLY.split(), "--jobs=2", "ark:cat in.ark; sleep 600 |", "ark,scp:out.ark,out.scp"]
    with subprocess.Popen(
        words, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        try:
            wait_for(lambda: Path(".out.ark.partial").exists() and Path(".out.ark.partial").stat().st_size > 6e6)
            refused(cli("apply", "--method", "cmn", "ark:in.ark", "ark:out.ark"), "another run is writing out.ark")
        finally:
            process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == -number
    wait_for(lambda: not processes_in("."), 20)
    assert {name: data for name, data in contents(".").items() if number != signal.SIGKILL or name[0] != "."} == before
    ok(cli("apply", "--method", "cmn", "ark:in.ark", "ark,scp:out.ark,out.scp"))
    assert contents(".") == before


def test_finding_duplicates_copies_each_key_only_a_few_times(monkeypatch):
    copied, insert = [], np.insert
    monkeypatch.setattr(np, "insert", lambda array, *rest: copied.append(len(array)) or insert(array, *rest))
    seen = SeenKeys()
    assert not any(seen.repeats([f"u{number}"]) for number in range(20_000))
    assert seen.repeats(["new", "u0", "u19999", "new"]) == [1, 2, 3]
    assert sum(copied) < 40 * 20_000
