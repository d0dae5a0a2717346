import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The scripts under test use the environment that the tests run in.
os.environ["KALDI_NORMALIZE_ENV"] = sys.prefix
os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def own_data(in_own_folder):
    import miniatures  # It imports numpy, which must find the variables above.

    for part, speakers in zip(miniatures.PARTS, ("ab", "c", "d"), strict=True):
        miniatures.kaldi_directory(part, speakers)


@pytest.fixture(scope="session")
def recordings():
    folder = os.environ.get("KALDI_NORMALIZE_TEST_DATA")
    if not folder:
        pytest.skip("KALDI_NORMALIZE_TEST_DATA does not name a folder of real recordings")
    return Path(folder)


@pytest.fixture
def kaldi(monkeypatch):
    """Kaldi's root, with its programs and utils on PATH."""
    root = os.environ.get("KALDI_ROOT")
    if not root and (program := shutil.which("copy-feats")):
        root = Path(program).resolve().parents[2]
    if not root or not Path(root, "src/featbin/copy-feats").exists():
        pytest.skip("Kaldi is not found through KALDI_ROOT or PATH")
    folders = [*Path(root).glob("src/*bin"), Path(root, "tools/openfst/bin"), Path(root, "egs/wsj/s5/utils")]
    monkeypatch.setenv("PATH", os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    monkeypatch.setenv("KALDI_ROOT", str(root))
    return Path(root)
