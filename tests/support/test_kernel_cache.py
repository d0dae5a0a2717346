"""A cached kernel holds for the code that it was compiled from, and both ways around the cache work."""

import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import through_every_kernel

from helpers import GOLDEN, ROOT, ok, shell

MODULES = {
    "constants": "import numpy as np\nFACTOR = 2\nTABLE = np.array([0.0])\nSHIFT = 0\n",
    "parts": "from normalize.support.compiling.jit import helper\nfrom constants import FACTOR\n"
    "@helper\ndef scaled(x):\n    return FACTOR * x\n",
    "loop": "from normalize.support.compiling.jit import kernel\nimport constants\nfrom constants import TABLE\n"
    "from parts import scaled\n@kernel\ndef run(x):\n    return scaled(x) + TABLE[0] + constants.SHIFT + 1\n",
}
UPGRADES = """
import importlib, pathlib, sys
def imported(module):
    for name in ("constants", "parts", "loop"):
        sys.modules.pop(name, None)
    run = importlib.import_module("loop").run
    run.function.__module__ = module
    return run
for step in sys.argv[2:]:
    name, old, new = step.split("|")
    running, path = imported(sys.argv[1]), pathlib.Path(name + ".py")
    path.write_text(path.read_text().replace(old, new))
    print(running(10.0), imported(sys.argv[1])(10.0))
"""


def environment(**settings):
    return os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache"), **settings}


@pytest.mark.parametrize("module", ["normalize.loop", "plug_in"])
def test_an_upgrade_between_importing_and_compiling(module):
    for name, source in MODULES.items():
        Path(f"{name}.py").write_text(source)
    steps = ["loop|+ 1|+ 2", "parts|* x|* -x", "constants|= 2|= 3", "constants|[0.0]|[5.0]", "constants|T = 0|T = 1"]
    outcome = ok(shell([sys.executable, "-B", "-c", UPGRADES, module, *steps], env=environment()))
    assert list(map(float, outcome.out.split())) == [21, 22, 22, -18, -18, -28, -28, -23, -23, -22]


def links(**settings):
    """Whether a process with these variables runs a kernel from machine code that it linked itself."""
    program = (
        "import numpy as np; from normalize.kaldi.matrices.kernels import all_finite\n"
        "from normalize.support.compiling import machine_code\n"
        "assert all_finite(np.ones(2)) and not all_finite(np.array([np.inf]))\n"
        "print(machine_code._runtime.cache_info().currsize)"
    )
    outcome = ok(shell([sys.executable, "-c", program], env=environment(**settings)))
    assert not outcome.err
    return outcome.out.strip() == "1"


@pytest.mark.parametrize("switch", ["KALDI_NORMALIZE_DISABLE_LINKING", "NUMBA_DISABLE_JIT"])
def test_each_switch_on_a_cold_and_a_warm_cache(switch):
    assert not links(**{switch: "1"}) and not list(Path().rglob("*.kernel"))
    assert [links(), links(), links(**{switch: "1"})] == [False, True, False]


def test_archives_are_read_without_the_compiler():
    words = ["kaldi-normalize", "apply", "--method=none", f"ark:{GOLDEN}/feats.ark", "ark:out"]
    ok(shell(words, env=environment(NUMBA_DISABLE_JIT="1")))
    assert Path("out").read_bytes() == (GOLDEN / "feats.ark").read_bytes()


def test_every_kernel_gives_its_result_without_the_compiler():
    """As Python, a narrow integer overflows where numba would have widened it."""
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    words = [sys.executable, through_every_kernel.__file__, "results"]
    ok(shell(words, env=environment(NUMBA_DISABLE_JIT="1", PYTHONPATH=path)))
    interpreted = pickle.loads(Path("results").read_bytes())
    for name, compiled in through_every_kernel.results().items():
        np.testing.assert_allclose(interpreted[name], compiled, rtol=1e-3, atol=1e-3, err_msg=name)
