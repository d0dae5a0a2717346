"""The core needs no adapter's library, and the lhotse extra brings all that its adapter needs."""

import configparser
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from helpers import ROOT, ok, shell


def test_the_core_imports_none_of_them():
    program = "import sys, normalize; normalize.build('no_fit')([[1, 2], [3, 4]]); print(*sys.modules)"
    assert not {"sklearn", "torch", "lhotse", "kaldiio", "omniio"} & set(
        ok(shell(["python", "-c", program])).out.split()
    )


def installed_by(lines):
    """The names of the distributions that pip installs for these requirements."""
    names, waiting = set(), [line for line in lines if line]
    while waiting:
        requirement = Requirement(waiting.pop())
        name = canonicalize_name(requirement.name)
        if name not in names and (not requirement.marker or requirement.marker.evaluate({"extra": ""})):
            names.add(name)
            waiting += metadata.requires(name) or []
    return names


def test_the_lhotse_extra_is_enough_to_import_its_adapter():
    pytest.importorskip("lhotse", reason="lhotse is not installed; see docs/development.md")
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    declared = setup["options"]["install_requires"] + setup["options.extras_require"]["lhotse"]
    present = installed_by(declared.splitlines()) | {"kaldi-normalize"}
    owners = metadata.packages_distributions()
    absent = [module for module, names in owners.items() if not present & set(map(canonicalize_name, names))]
    assert "pytest" in absent
    program = f"import sys; sys.modules.update(dict.fromkeys({absent})); import normalize.adapters.lhotse"
    ok(shell(["python", "-c", program]))
