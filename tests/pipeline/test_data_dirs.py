"""Data directories through `data-dir`, steps/apply_norm.sh and steps/fit_norm.sh."""

import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import literal
import normalize
from helpers import (
    ROOT,
    assert_same,
    cli,
    contents,
    features,
    make_data_dir,
    ok,
    processes_in,
    read,
    read_lines,
    refused,
    shell,
    wait_for,
    write_lines,
    write_table,
)
from normalize.support import atomic

MATRICES = features(12, speakers=3)
KEYS = list(MATRICES)
APPLY, FIT = ROOT / "steps/apply_norm.sh", ROOT / "steps/fit_norm.sh"


@pytest.fixture
def source():
    """With every file that Kaldi's validator knows."""
    make_data_dir("src", MATRICES)
    recordings = {key: f"rec{n // 2}" for n, key in enumerate(KEYS)}
    tables = {
        "segments": {key: f"{recordings[key]} 0.0 1.5" for key in KEYS},
        "wav.scp": {name: f"audio/{name}.wav" for name in recordings.values()},
        "reco2dur": dict.fromkeys(recordings.values(), 9.0),
        "reco2file_and_channel": {name: f"{name} A" for name in recordings.values()},
        "utt2dur": dict.fromkeys(KEYS, 1.5),
        "utt2num_frames": {key: len(MATRICES[key]) for key in KEYS},
        "utt2lang": dict.fromkeys(KEYS, "en"),
        "utt2uniq": {key: key for key in KEYS},
        "vad.scp": dict.fromkeys(KEYS, "/vad.ark:9"),
        "spk2gender": {"s0": "m", "s1": "f", "s2": "m"},
        "cmvn.scp": dict.fromkeys(["s0", "s1", "s2"], "/old/cmvn.ark:3"),
        "split2/1/utt2spk": {KEYS[0]: "s0"},
    }
    for name, table in tables.items():
        write_lines(f"src/{name}", table)
    for name in ("frame_shift", "stm", "glm"):
        Path("src", name).write_text("0.01\n")
    return Path("src")


def data_dir(*words, method="cmn"):
    return cli("data-dir", "--method", method, *words)


def test_what_a_written_directory_holds(source):
    ok(data_dir("src", "out/dest"))
    dest = Path("out/dest")
    assert_same(read(f"scp:{dest}/feats.scp"), {key: x - x.mean(0, dtype=float) for key, x in MATRICES.items()}, 1e-6)
    assert_same(read(f"scp:{dest}/cmvn.scp"), {s: [[0] * 5 + [1], [1] * 5 + [0]] for s in ("s0", "s1", "s2")})
    for name in contents(source).keys() - {"feats.ark", "feats.scp", "cmvn.scp", "wav.scp"}:
        assert (dest / name).read_bytes() == (source / name).read_bytes(), name
    for name in ("feats.scp", "cmvn.scp", "wav.scp"):
        assert all(os.path.isabs(location) for location in read_lines(dest / name).values())
    assert os.listdir("out") == ["dest"] and not (dest / "split2").exists()
    assert (
        json.loads((dest / "provenance.json").read_text())["chain"]
        == normalize.load(dest / "norm_model.json").spec
        == "cmn"
    )
    ok(cli("check", dest))


def test_kaldi_accepts_it_and_its_cmvn_changes_nothing(source, kaldi):
    ok(data_dir("src", "dest", method="ern"))
    os.symlink(kaldi / "egs/wsj/s5/utils", "utils")
    ok(shell("utils/validate_data_dir.sh dest"))
    ok(
        shell(
            "apply-cmvn --norm-vars=true --utt2spk=ark:dest/utt2spk scp:dest/cmvn.scp scp:dest/feats.scp ark:after.ark"
        )
    )
    assert Path("after.ark").read_bytes() == Path("dest/feats.ark").read_bytes()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" ", "\t").encode(),
        lambda text: text.replace(" ", "  ").replace("\n", " \n\n ").encode(),
        lambda text: text.rstrip().encode(),
        lambda text: "".join(reversed(text.splitlines(keepends=True))).encode(),
    ],
)
def test_untidy_files_give_the_same_clean_directory(source, spoil):
    ok(data_dir("src", "dest", method="cmn:scope=speaker"))
    clean = contents("dest")
    for name, content in contents(source).items():
        if name != "feats.ark":
            (source / name).write_bytes(spoil(content.decode()))
    Path("dest/feats.scp").unlink()
    ok(data_dir("src", "dest", method="cmn:scope=speaker"))
    assert contents("dest") | {"provenance.json": b""} == clean | {"provenance.json": b""}


def test_text_keeps_its_bytes_and_keys_sort_by_theirs():
    make_data_dir("src", dict.fromkeys(["s-\U0001f600", "s-\uffee", "s-a", "s-B"], MATRICES[KEYS[0]]))
    text = "s-B \xc4\xe3\xba\xc3\n".encode("latin-1") + "s-a\ns-\uffee a\u3000b\ns-\U0001f600 c\n".encode()
    Path("src/text").write_bytes(b"".join(reversed(text.splitlines(keepends=True))))
    ok(data_dir("src", "dest"))
    assert Path("dest/text").read_bytes() == text


def test_skipped_utterances_leave_every_file_and_are_listed(source):
    locations = write_table("src/feats", MATRICES | {KEYS[8]: np.empty((0, 0)), KEYS[9]: np.full((3, 5), np.nan)})
    write_lines(
        "src/feats.scp",
        {key: place for key, place in (locations | {KEYS[10]: "gone.ark:5"}).items() if key != KEYS[11]},
    )
    refused(data_dir("src", "dest"), KEYS[10])
    assert not Path("dest").exists()
    assert "8 utterances done, 4 failed" in ok(data_dir("--permissive", "--nj", 3, "src", "dest")).err
    reasons = read_lines("dest/skipped")
    assert all(
        word in reasons[key]
        for key, word in zip(KEYS[8:], ["no frames", "NaN", "No such file", "no line"], strict=True)
    )
    for name, content in contents("dest").items():
        assert name in ("skipped", "provenance.json") or not any(
            word in content for word in (b"s2-", b"s2 ", b"rec4", b"rec5")
        ), name
    ok(cli("check", "dest"))


@pytest.mark.parametrize(
    ("name", "change", "phrase"),
    [
        ("utt2spk", lambda lines: lines + lines[:1], f"line 13: duplicate key {KEYS[0]}"),
        ("text", lambda lines: lines + lines[:1], f"duplicate key {KEYS[0]}"),
        ("feats.scp", lambda lines: lines + lines[:1], f"duplicate key {KEYS[0]}"),
        ("text", lambda lines: lines[1:], f"no line for {KEYS[0]}"),
        ("utt2spk", lambda lines: lines[1:], f"no line for {KEYS[0]}"),
        ("wav.scp", lambda lines: lines[1:], "no line for rec0"),
        ("utt2spk", lambda lines: [*lines, "a b c\n"], "line 13"),
        ("feats.scp", lambda lines: [], "empty"),
    ],
)
def test_a_broken_source(source, name, change, phrase):
    (source / name).write_text("".join(change((source / name).read_text().splitlines(keepends=True))))
    refused(data_dir("src", "dest"), f"src/{name}", phrase)
    assert not Path("dest").exists()


def test_a_dimension_that_changes_between_shards():
    make_data_dir("src", {"s-a": np.ones((3, 5)), "s-b": np.ones((3, 4))})
    refused(data_dir("--nj", 2, "src", "dest"), "s-b", "4 columns", "has 5")


def test_destinations_that_would_lose_something(source):
    ok(data_dir("src", "dest"))
    os.symlink("src", "alias")
    make_data_dir("subset", MATRICES)
    Path("subset/feats.scp").write_bytes(Path("dest/feats.scp").read_bytes())
    before = contents("src"), contents("dest"), contents("subset")
    for pair in (("src", "src"), ("src", "alias"), ("src", "."), ("subset", "dest")):
        refused(data_dir(*pair), "an input")
    refused(data_dir("src", "subset"), "did not write")
    assert (contents("src"), contents("dest"), contents("subset")) == before


@pytest.mark.parametrize("can_exchange", [True, False])
def test_replacing_keeps_the_users_files_and_drops_stale_splits(source, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(atomic, "_RENAME_EXCHANGE", 1 << 20)
    ok(data_dir("src", "dest"))
    write_lines("dest/split2/1/feats.scp", {})
    Path("dest/notes.txt").write_text("mine")
    ok(data_dir("src", "dest", method="none"))
    assert_same(read("scp:dest/feats.scp"), MATRICES)
    assert Path("dest/notes.txt").read_text() == "mine" and not Path("dest/split2").exists()
    assert sorted(os.listdir()) == ["dest", "src"]


def test_only_a_change_makes_it_run_again(source):
    def redone(*options):
        return "up to date" not in ok(cli("data-dir", *options, "src", "dest")).err

    assert [redone("--method=cmn"), redone("--method=cmn", "--nj=3"), redone("--method=cmvn")] == [True, False, True]
    assert redone("--method=cmvn", "--compress")
    for count in (5, 6):
        normalize.build("bcmvn").fit(features(count)).save("model")
        assert [redone("--model=model"), redone("--model=model")] == [True, False]
    status = os.stat("src/feats.ark")
    write_table("src/feats", {key: matrix + 1 for key, matrix in MATRICES.items()})
    os.utime("src/feats.ark", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert redone("--model=model")
    write_lines("src/text", dict.fromkeys(KEYS, "three"))
    assert redone("--model=model") and "three" in Path("dest/text").read_text()
    os.unlink("dest/feats.ark")
    assert [redone("--model=model"), redone("--model=model")] == [True, False]


def test_normalizing_again_warns_even_through_a_copy(source):
    assert "already" not in ok(data_dir("src", "once", method="csn")).err
    assert "already normalized, by csn" in ok(data_dir("once", "twice")).err
    make_data_dir("copy", MATRICES)
    Path("copy/feats.scp").write_bytes(Path("once/feats.scp").read_bytes())
    assert "already normalized, by csn" in ok(data_dir("copy", "thrice")).err


def test_speaker_scope_and_all_bytes_survive_any_split(source):
    results = []
    for nj in (1, 5):
        ok(shell([APPLY, "--method", "cmvn:scope=speaker", "--nj", nj, "--num-threads", 2, "src", "dest"]))
        results.append(contents("dest"))
        found = read("scp:dest/feats.scp")
        Path("dest/feats.scp").unlink()
    assert results[0] == results[1]
    pooled = np.concatenate([MATRICES[key] for key in KEYS[4:8]]).astype(float)
    np.testing.assert_allclose(
        np.concatenate([found[key] for key in KEYS[4:8]])[:, 2], literal.cmvn(pooled[:, 2]), atol=1e-6
    )


def test_sharded_fitting_gives_the_model_of_one_job(source):
    spec = "cmn:scope=speaker,columns=0+cmvn:scope=global+bcmvn+heq:reference=train+klt:dims=3"
    ok(cli("fit", "--method", spec, "--utt2spk", "src/utt2spk", "scp:src/feats.scp", "whole"))
    ok(shell([FIT, "--method", spec, "--nj", 5, "src", "models/split"]))
    assert Path("models/split").read_bytes() == Path("whole").read_bytes()
    assert "up to date" in ok(shell([FIT, "--method", spec, "src", "models/split"])).err


@pytest.mark.parametrize("launcher", ["", ROOT / "utils/run_local.sh", "run.pl --mem 1G"])
def test_steps_run_by_path_from_a_foreign_recipe_with_awkward_names(launcher, request):
    if launcher == "run.pl --mem 1G":
        request.getfixturevalue("kaldi")
    name = "my JOB's $(touch ran) data"
    make_data_dir(f"{name}/src", MATRICES)
    for decoy in ("utils/options.sh", "utils/step.sh", "steps/apply_norm.sh", "normalize.py", "yaml.py"):
        write_lines(decoy, {"exit": "(9)"})
    Path("path.sh").write_text("export FROM_PATH=$NOT_SET\n[ -f nothing ] && echo never\n")
    ok(shell([APPLY, "--method=none", "--nj", 2, "--cmd", launcher, f"{name}/src", f"{name}/dest"]))
    assert_same(read(f"scp:{name}/dest/feats.scp"), MATRICES)
    assert sorted(os.listdir(f"{name}/dest/log")) == ["normalize.1.log", "normalize.2.log"]
    assert sorted(os.listdir()) == [name, "normalize.py", "path.sh", "steps", "utils", "yaml.py"]


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (["--method", "cmn", "--nj", 13], "use --nj 12 or less"),
        (["--method", "bcmvn"], "fit_norm.sh"),
        (["--method", "cmn", "--model", "m"], "exactly one of"),
        (["--metod", "cmn"], "--method"),
        (["--method", "cmn", "--nj", "many"], "whole number"),
        (["--method", "cmn", "--compress", "yes"], "true or false"),
        (["--method", "cmn", "--cmd", "no-such-launcher"], "no-such-launcher"),
        (["--method", "cmn", "--cmd", "true"], "never started"),
    ],
)
def test_mistakes_with_the_step(source, words, phrase):
    refused(shell([APPLY, *words, "src", "dest"]), phrase)
    assert not Path("dest").exists()


def gate(key, script):
    """Make reading each utterance leave a line in `reads`, and run `script` first for `key`."""
    locations = {}
    for name, matrix in MATRICES.items():
        write_table(f"parts/{name}", {"k": matrix})
        locations[name] = f"{script * (name == key)} sh -c 'echo {name} >> reads'; tail -c +3 parts/{name}.ark |"
    write_lines("src/feats.scp", locations)


def test_one_failed_job_keeps_the_old_output_and_a_rerun_does_only_its_shard(source):
    ok(data_dir("src", "dest"))
    before = contents("dest")
    gate(KEYS[5], "sh -c 'test -e mended' || exit 9;")
    step = [APPLY, "--method", "none", "--nj", 3, "src", "dest"]
    refused(shell(step), "1 of 3 jobs", "normalize.2.log", KEYS[5], "exit status 9")
    assert contents("dest") == before
    Path("mended").touch()
    Path("reads").unlink()
    ok(shell(step))
    assert Path("reads").read_text().split() == KEYS[4:8]
    assert_same(read("scp:dest/feats.scp"), MATRICES)


@pytest.mark.parametrize(
    ("number", "launcher"), [(signal.SIGINT, ""), (signal.SIGKILL, ""), (signal.SIGKILL, ROOT / "utils/run_local.sh")]
)
def test_a_killed_step_leaves_no_job_and_is_finished_by_a_rerun(source, number, launcher):
    gate(KEYS[11], "sh -c 'test -e mended || { touch stuck; sleep 600; }';")
    step = list(map(str, [APPLY, "--method", "none", "--nj", 3, "--cmd", launcher, "src", "dest"]))
    with subprocess.Popen(step, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        try:
            wait_for(lambda: Path("stuck").exists() and len(list(Path(".dest.partial").glob("*.json"))) == 2)
            refused(data_dir("src", "dest"), "another run")
        finally:
            process.send_signal(number)
    wait_for(lambda: not processes_in("."), 20)
    assert not list(Path().glob("*dest*/**/feats.scp"))
    Path("mended").touch()
    Path("reads").unlink()
    ok(shell(step))
    assert Path("reads").read_text().split() == KEYS[8:]
    assert_same(read("scp:dest/feats.scp"), MATRICES)


def test_a_full_disk_while_joining_keeps_the_old_directory(source):
    ok(data_dir("src", "dest"))
    before = contents("dest")
    refused(shell("ulimit -f 6; kaldi-normalize data-dir --method none --nj 4 src dest"), "cannot write dest")
    assert contents("dest") == before
    ok(data_dir("--nj", 4, "src", "dest", method="none"))
    assert_same(read("scp:dest/feats.scp"), MATRICES)


def test_check_reports_everything_at_once(source):
    spoiled = {KEYS[1]: np.full((2, 5), np.inf), KEYS[2]: np.ones((2, 4)), KEYS[3]: np.empty((0, 0))}
    write_table("src/feats", MATRICES | spoiled)
    os.truncate("src/feats.ark", os.path.getsize("src/feats.ark") - 9)
    Path("src/text").write_bytes(b"".join(Path("src/text").read_bytes().splitlines(True)[1:]).replace(b"\n", b"\r\n"))
    Path("src/utt2lang").write_text(Path("src/utt2lang").read_text() + f"{KEYS[0]} de\nstranger en\n")
    write_lines("src/spk2utt", read_lines("src/spk2utt") | {"s1": KEYS[4]})
    outcome = cli("check", "src")
    phrases = [
        "infinity at frame 0",
        "4 columns",
        "no frames",
        f"key {KEYS[11]}",
        f"text has no line for {KEYS[0]}",
        "carriage returns",
    ]
    phrases += ["duplicate key", "stranger", "not the inverse", "has 2 frames, not", "/old/cmvn.ark"]
    assert outcome.status == 1 and [phrase for phrase in phrases if phrase not in outcome.out] == []
    assert (
        len(cli("check", "scp:src/feats.scp").out.splitlines())
        == len(cli("check", "ark:src/feats.ark").out.splitlines())
        == 4
    )
