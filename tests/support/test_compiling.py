"""The compiled kernels, and their cache."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import normalize
from helpers import GOLDEN, ROOT, ok, read, refused, shell
from normalize.methods.numerics import moments
from normalize.methods.shape import csn, dgn, ranks
from normalize.support.compiling import compile_cache, jit


@pytest.mark.parametrize(
    ("spec", "kernel"),
    [
        ("cmvn", moments._moments),
        ("cmvn", moments._shift_and_scale),
        ("heq", ranks.look_up_ranks),
        ("csn", csn._whole),
        ("dgn", dgn._normalize_by_mixture),
    ],
)
def test_hot_kernels_use_simd_release_the_gil_and_keep_nan(spec, kernel, monkeypatch):
    import numba

    calls = []
    monkeypatch.setattr(kernel, "versions", {})
    monkeypatch.setattr(kernel, "_load", lambda key, arguments: lambda *_: calls.append(arguments))
    normalize.build(spec).apply_batch(normalize.Batch.of([np.ones((3, 2), np.float32)]))
    fresh = kernel.dispatcher("fresh")
    fresh.compile(tuple(map(numba.typeof, calls[0])))
    assert fresh.targetoptions["nogil"] and not fresh.targetoptions["fastmath"] & {"fast", "nnan", "ninf"}
    assert re.search(r"= (fmul|fadd|fcmp)[\w ]* <\d+ x (double|float)>", fresh.inspect_llvm(fresh.signatures[0]))


def test_cached_kernels_run_without_numba_which_can_still_come_later():
    program = (
        "import sys, numpy as np, normalize\n"
        "x = np.random.default_rng(0).normal(15, 2, (200, 23)).astype(np.float32).cumsum(axis=1) / np.arange(1, 24)\n"
        "for spec in ('no_fit', 'csn:window=91', 'dgn', 'hocmn', 'mlcn', 'ern', 'cmvn:window=9', 'smooth'):\n"
        "    print(normalize.build(spec)(x.astype(np.float32)).tobytes().hex())\n"
        "print('numba' in sys.modules, file=sys.stderr)\n"
        "import numba\n"
        "assert numba.njit(lambda n: np.ones(n).sum())(3) == 3 and normalize.build('cmn')([[1], [3]])[1] == 1\n"
    )
    first, second = (ok(shell([sys.executable, "-W", "ignore", "-c", program])) for _ in range(2))
    assert first.out == second.out and second.err == "False\n"


def test_loaded_code_is_never_given_another_type():
    out, bounds = np.empty((2, 1)), np.array([0, 2])
    for dtype in ("<f4", "<f8", "<i4"):
        moments._shift_and_scale(np.array([[1], [3]], dtype), bounds, np.ones((1, 1)), np.full((1, 1), 2.0), out)
        assert out.tolist() == [[0], [4]]
    with pytest.raises(Exception, match=r"(?i)unsupported|cannot determine"):
        moments._shift_and_scale(np.array([[1], [3]], ">f4"), bounds, np.ones((1, 1)), np.ones((1, 1)), out)


def test_a_kernel_of_another_package_may_return_an_array():
    assert jit.kernel(lambda values: values + 1)(np.zeros(2)).tolist() == [1, 1]


def test_a_read_only_install_and_home_get_a_private_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(compile_cache, "_can_write", lambda path: False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    compile_cache.ensure_compile_cache()
    first = Path(os.environ["NUMBA_CACHE_DIR"])
    assert first.parent == tmp_path and first.stat().st_mode & 0o777 == 0o700
    first.chmod(0o777)
    compile_cache.ensure_compile_cache()
    assert Path(os.environ["NUMBA_CACHE_DIR"]) != first


def test_many_jobs_on_a_cold_unwritable_and_then_damaged_cache(tmp_path):
    """Files stand where the cache folders would be, which stops even root from writing them."""
    shutil.copytree(ROOT / "normalize", "normalize", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("normalize/methods/__pycache__", "normalize/kaldi/__pycache__", "home"):
        Path(name).touch()
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    words = [
        sys.executable,
        "-m",
        "normalize",
        "apply",
        f"--method=cmvn:stats={GOLDEN}/stats.global.mat",
        f"ark:{GOLDEN}/feats.ark",
    ]
    for count in (4, 1):
        jobs = [subprocess.Popen([*words, f"ark:out{count}{n}"], env=environment) for n in range(count)]
        assert [job.wait(timeout=300) for job in jobs] == [0] * count
        cached = list(tmp_path.glob("kaldi-normalize-cache-*/**/*.kernel"))
        assert cached
        for path in cached:
            path.write_bytes(path.read_bytes()[:100])
    assert len({path.read_bytes() for path in Path().glob("out*")}) == 1
    np.testing.assert_allclose(read("ark:out10")["b_2"], read(f"ark:{GOLDEN}/cmvn.global.ark")["b_2"], atol=1e-5)


def apply_on_a_cold_cache(before="", **settings):
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache"), **settings}
    command = f"{before} kaldi-normalize apply --method none ark:{GOLDEN}/feats.ark ark:- | wc -c"
    return ok(shell(command, env=environment))


def test_each_kind_of_processor_has_its_own_cache_entries():
    apply_on_a_cold_cache()
    entries = len(list(Path("cache").rglob("*.kernel")))
    apply_on_a_cold_cache(NUMBA_CPU_NAME="generic")
    assert len(list(Path("cache").rglob("*.kernel"))) == 2 * entries > 0


def test_a_cache_that_cannot_be_written_is_done_without():
    assert int(apply_on_a_cold_cache("ulimit -f 4;").out) == (GOLDEN / "feats.ark").stat().st_size


def test_a_signal_that_python_swallows_still_ends_the_run():
    """numba's compiler runs many destructors, and an exception in one of those is dropped."""
    Path("swallow.py").write_text(
        "import signal, numba.core.dispatcher as d\n"
        "from normalize.cli.main import run\n"
        "class Garbage:\n    def __del__(self): signal.raise_signal(signal.SIGTERM)\n"
        "compile = d.Dispatcher.compile\n"
        "d.Dispatcher.compile = lambda *arguments: [Garbage() and None, compile(*arguments)][1]\n"
        "run()\n"
    )
    words = [sys.executable, "swallow.py", "apply", "--method=cmn", f"ark:{GOLDEN}/feats.ark", "ark:out"]
    outcome = shell(words, env=os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache")})
    refused(outcome, "stopped by SIGTERM")
    assert not Path("out").exists()


def test_of_many_jobs_on_a_cold_cache_only_one_compiles():
    Path("job.py").write_text(
        "import sys, normalize\nnormalize.build('arma')([[1.0]] * 9)\nprint('numba' in sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache")}
    output = ok(shell(f"for n in 1 2 3; do {sys.executable} job.py >$n & done; wait; cat 1 2 3", env=environment)).out
    assert sorted(output.split()) == ["False", "False", "True"]


def test_compiling_is_announced_on_a_terminal_only_and_once():
    program = "import pty, sys; pty.spawn(sys.argv[1:])"
    words = [
        sys.executable,
        "-c",
        program,
        "kaldi-normalize",
        "apply",
        "--method=none",
        f"ark:{GOLDEN}/feats.ark",
        "ark:o",
    ]
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache")}
    assert [ok(shell(words, env=environment)).out.count("compiling") for _ in range(2)] == [1, 0]


def test_an_untried_numba_uses_its_own_cache_and_none_of_its_internals():
    program = (
        "import sys, types, numba; numba.version_info = types.SimpleNamespace(short=(9, 0))\n"
        "from normalize.cli.main import run\n"
        "run()"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache")}
    words = [sys.executable, "-c", program, "apply", "--method=none", f"ark:{GOLDEN}/feats.ark", "ark:o"]
    for _ in range(2):
        ok(shell(words, env=environment))
        assert Path("o").read_bytes() == (GOLDEN / "feats.ark").read_bytes()
    assert list(Path("cache").rglob("*.nbi")) and not list(Path("cache").rglob("*.kernel"))
    assert not re.search(r"numba.*<", (ROOT / "setup.cfg").read_text())
