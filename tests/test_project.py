"""The package's layers, and its manual."""

import ast
import re

from helpers import ROOT
from normalize.methods.registry import METHODS


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [
        (page, *link.partition("#")[::2])
        for page in pages
        for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())
    ]
    assert links
    for page, name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), (page, name)
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], (
                page,
                anchor,
            )


LAYERS = "support methods kaldi chain frontend launchers pipeline recognizer evaluation recipe adapters cli".split()  # noqa: SIM905


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_each_layer_uses_only_those_before_it():
    paths = list(ROOT.glob("normalize/*/*.py"))
    assert {path.parent.name for path in paths} <= set(LAYERS) and len(paths) > 100
    for path in paths:
        allowed = {*LAYERS[: LAYERS.index(path.parent.name) + 1], "version"}
        if path.parent.name == "cli":
            allowed.remove("adapters")
        used = {name.split(".")[1] for name in imported_modules(path) if name.startswith("normalize.")}
        assert used <= allowed, path
    assert len([path for path in ROOT.glob("normalize/*") if path.is_file() or path.is_symlink()]) <= 6


def test_the_core_knows_no_method():
    known = {method.__module__ for method in METHODS.values()} - {"normalize.methods.base"}
    for path in [*ROOT.glob("normalize/chain/*.py"), *ROOT.glob("normalize/pipeline/*.py")]:
        assert not known & {name.rpartition(".")[0] for name in imported_modules(path)}, path


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text()) for folder in ("normalize", "local") for path in (ROOT / folder).rglob("*.py")]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert sorted(names) == sorted(set(names))
