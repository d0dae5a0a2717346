"""Kaldi's calling convention, on this machine and on a real Slurm that tests/start_slurm.sh has started."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from helpers import ROOT, contents, features, make_data_dir, ok, read_lines, refused, shell, wait_for, write_lines

LOCAL, SLURM = ROOT / "utils/run_local.sh", ROOT / "utils/run_slurm.sh"
APPLY, FIT = ROOT / "steps/apply_norm.sh", ROOT / "steps/fit_norm.sh"
pytestmark = pytest.mark.xdist_group("scheduler")


@pytest.fixture
def slurm():
    if not os.environ.get("KALDI_NORMALIZE_TEST_SLURM"):
        pytest.skip("no test scheduler is running; see tests/start_slurm.sh")
    Path("path.sh").write_text(f"export SLURM_CONF={os.environ['SLURM_CONF']}\n")


@pytest.fixture(params=[LOCAL, SLURM], ids=["local", "slurm"])
def launcher(request):
    if request.param == SLURM:
        request.getfixturevalue("slurm")
    return request.param


def test_job_is_replaced_everywhere_and_words_are_joined_for_bash(launcher):
    command = ["echo", "a  JOB", "xJOBy", 'say "hi"', "$OMP_NUM_THREADS", "|", "tr", "a", "A", ">", "out.JOB"]
    ok(shell([launcher, "--mem", "100M", "--num-threads", 2, "JOB=2:3", "log dir/JOB/x.JOB.log", *command]))
    assert [Path(f"out.{n}").read_text() for n in (2, 3)] == [f'A  {n} x{n}y sAy "hi" 2\n' for n in (2, 3)]
    assert sorted(map(str, Path("log dir").rglob("*.*"))) == ["log dir/2/x.2.log", "log dir/3/x.3.log"]


def test_any_failed_job_fails_the_launcher(launcher):
    refused(
        shell([launcher, "JOB=1:3", "x.JOB.log", "touch", "ran.JOB;", "test", "JOB", "!=", "2"]), "1 of 3", "x.2.log"
    )
    assert len(list(Path().glob("ran.*"))) == 3
    ok(shell([launcher, "single.log", "echo", "hello"]))
    assert "\nhello\n" in Path("single.log").read_text()


def test_max_jobs_run(launcher):
    ok(
        shell(
            [
                launcher,
                "JOB=1:3",
                "--max-jobs-run",
                1,
                "x.JOB.log",
                "mkdir",
                "turn",
                "&&",
                "sleep",
                ".2",
                "&&",
                "rmdir",
                "turn",
            ]
        )
    )


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("JOB=1:2 one.log true", "lacks JOB"),
        ("JOB=3:2 x.JOB true", "not a range"),
        ("JOB=1: x.JOB true", "a launcher takes"),
        ("x.log", "a launcher takes"),
        ("--num-thread 2 x.log true", "num-threads"),
        ("--max-jobs-run 0 x.log true", "positive"),
    ],
)
def test_mistakes(words, phrase):
    refused(shell(f"{LOCAL} {words}"), phrase)


@pytest.mark.parametrize("cmd", [f"{SLURM} --mem 1G --partition shared", "slurm.pl", "queue.pl --config queue.conf"])
def test_a_cluster_writes_the_bytes_of_a_local_run(slurm, cmd, request):
    if ".pl" in cmd:
        request.getfixturevalue("kaldi")
    if "queue.pl" in cmd:
        # There is no Grid Engine, so a qsub that hands the array to Slurm stands in for it.
        Path("queue.conf").write_text(f"command {ROOT}/tests/data/qsub\n")
    make_data_dir("src", features(12, speakers=3))
    results = []
    for options in (["--nj", 1], ["--nj", 3, "--cmd", cmd]):
        ok(shell([FIT, "--method", "cmn:scope=speaker+heq:reference=train", *options, "src", "model"]))
        ok(shell([APPLY, "--model", "model", *options, "src", "dest"]))
        results.append(contents("dest"))
        shutil.rmtree("dest")
        os.unlink("model")
    assert results[0] == results[1]


def queued():
    return ok(shell("squeue --noheader --array --format=%i")).out.split()


def start_stuck_step():
    """A step of three jobs whose second waits until a file `mended` exists."""
    make_data_dir("src", matrices := features(6))
    locations, key = read_lines("src/feats.scp"), list(matrices)[2]
    path, offset = locations[key].split(":")
    locations[key] = f"sh -c 'test -e mended || {{ touch stuck; sleep 300; }}'; tail -c +{int(offset) + 1} {path} |"
    write_lines("src/feats.scp", locations)
    step = list(map(str, [APPLY, "--method", "cmn", "--nj", 3, "--cmd", SLURM, "src", "dest"]))
    process = subprocess.Popen(step, stderr=subprocess.PIPE, text=True)
    wait_for(lambda: Path("stuck").exists() and len(queued()) == 1)
    return step, process


def test_a_cancelled_task_is_reported_with_its_log_and_finished_by_a_rerun(slurm):
    step, process = start_stuck_step()
    ok(shell(["scancel", *queued()]))
    report = process.communicate(timeout=120)[1]
    assert process.returncode == 1 and "job 2 was cancelled" in report and "normalize.2.log" in report, report
    assert not Path("dest").exists()
    Path("mended").touch()
    assert "2 of 3 parts are already done" in ok(shell(step)).err
    assert len(read_lines("dest/feats.scp")) == 6


def test_killing_the_step_cancels_its_jobs(slurm):
    _, process = start_stuck_step()
    process.kill()
    process.communicate(timeout=60)
    wait_for(lambda: not queued(), 60)
    assert not Path("dest").exists()


def test_without_a_range_the_command_runs_as_given(launcher):
    ok(shell([launcher, "a.log", "echo", "exp/mono/1.mdl", "JOB", "a//b", "'&'"]))
    log = Path("a.log").read_text()
    assert "\nexp/mono/1.mdl JOB a//b &\n" in log
    assert re.search(r"^# Accounting: time=[0-9]+ threads=1\n# Ended \(code 0\) at .*, elapsed time", log, re.M)


def test_options_of_grid_engine_that_kaldis_launchers_know(launcher):
    options = ["-V", "-sync", "y", "-pe", "smp", 2, "-tc", 1, "--max-jobs-run", 9, "--gpu", 0, "JOB=1:2"]
    ok(
        shell(
            [
                launcher,
                *options,
                "x.JOB.log",
                *["mkdir", "turn", "&&", "sleep", ".2", "&&", "rmdir", "turn", "&&", "env"],
            ]
        )
    )
    assert "OMP_NUM_THREADS=2" in Path("x.2.log").read_text() and "exists" not in Path("x.2.log").read_text()


def test_options_for_a_queue_are_ignored_locally():
    ok(shell([LOCAL, "-q", "all.q", "-l", "ram_free=1G", "--partition", "cpu", "--config", "gone", "a.log", "true"]))


@pytest.mark.parametrize(("pick", "rerun", "status"), [("all", "123", 0), ("failed", "23", 0), ("incomplete", "3", 1)])
def test_pick(launcher, pick, rerun, status):
    for number, code in ((1, 0), (2, 7)):
        Path(f"x.{number}.log").write_text(f"# Ended (code {code}) at noon\n")
    assert shell([launcher, "--pick", pick, "JOB=1:3", "x.JOB.log", "touch", "ran.JOB"]).status == status
    assert "".join(sorted(path.suffix[1:] for path in Path().glob("ran.*"))) == rerun


def test_slurm_conf_and_the_users_squeue_settings(slurm):
    Path("slurm.conf").write_text(
        "command sbatch --export=PATH  # as Kaldi ships it\noption mem=* --mem-per-cpu $0\noption mem=0\n"
        "option num_threads=* --cpus-per-task $0\ndefault gpu=0\noption gpu=0 -p shared\noption gpu=* -p none\n"
    )
    options = ["--config", "slurm.conf", "--mem", "100M", "--num-threads", 2, "-t", 5]
    environment = os.environ | {"SQUEUE_PARTITION": "other", "SQUEUE_STATES": "F"}
    ok(shell([SLURM, *options, "a.log", "sleep", "6;", "env"], env=environment))
    assert {"SLURM_MEM_PER_CPU=100", "OMP_NUM_THREADS=2"} <= set(Path("a.log").read_text().split())
    refused(shell([SLURM, "--config", "slurm.conf", "--gpu", 1, "a.log", "true"]), "-p none")
    refused(shell([SLURM, "--output", "b.log", "a.log", "true"]), "--output", "launcher sets it")
    refused(shell([SLURM, "--config", "path.sh", "a.log", "true"]), "path.sh, line 1")


def test_a_job_on_another_cluster_is_asked_for_there():
    """Several clusters need Slurm's database, so three small programs answer as sbatch, squeue and scancel would."""
    programs = {
        "sbatch": "cat > job; (sleep 6; SLURM_ARRAY_TASK_ID=1 bash job; rm job) &> log & echo '7;other'",
        "squeue": "[[ $* == *--clusters=other* ]] || { echo Invalid job id >&2; exit 1; }\n"
        "echo CLUSTER: other; [ ! -e job ] || echo 7_1",
        "scancel": "",
    }
    for name, text in programs.items():
        write_lines(f"bin/{name}", {"#!/usr/bin/env": f"bash\n{text}"})
        os.chmod(f"bin/{name}", 0o755)
    ok(shell(f"PATH=$PWD/bin:$PATH {SLURM} --clusters other a.log touch ran"))
    assert Path("ran").exists()


@pytest.mark.parametrize("name", ["donn\u00e9es", "my JOB's data"])
def test_jobs_start_from_a_working_directory_that_cannot_be_written(name, tmp_path):
    make_data_dir("src", features())
    words = ["data-dir", "--method=cmn", "--nj=2", tmp_path / "src", tmp_path / name / "dest"]
    ok(shell(["kaldi-normalize", *words], cwd="/proc"))
    assert len(read_lines(f"{name}/dest/feats.scp")) == 6 and sorted(os.listdir()) == sorted([name, "src"])
