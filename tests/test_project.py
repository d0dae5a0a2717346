"""The package's layers, and its manual."""

import ast
import graphlib
import re

from helpers import ROOT
from normalize.methods.registry import METHODS
from normalize.released import MOVED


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
SUBFOLDERS = {
    "support": ["compiling"],
    "methods": ["numerics", "mean", "shape", "robust", "mask"],
    "kaldi": ["matrices"],
    "recipe": ["backends", "own_data"],
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("normalize/**/*.py")
}


def imported_modules(path, lazily_too=True):
    """Those of ours. What is imported only for the type checker counts too."""
    tree = ast.parse(path.read_text())
    for node in ast.walk(tree) if lazily_too else tree.body:
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "normalize":
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES or name.removeprefix("normalize.") in MOVED else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name.startswith("normalize."))


# released/ serves every layer. The files of it that a layer imports may reach back from inside their functions.
IMPORTS = {name: set(imported_modules(path, ".released" not in name)) for name, path in MODULES.items()}


def place(module):
    """Its layer, and its subfolder if it is in one."""
    return (*MODULES[module].relative_to(ROOT / "normalize").parts[:-1], None, None)[:2]


def test_nothing_of_ours_imports_an_old_path():
    for path in [*MODULES.values(), *ROOT.glob("local/**/*.py"), *ROOT.glob("benchmarks/*.py")]:
        assert set(imported_modules(path)) <= set(MODULES), path


def test_each_layer_and_subfolder_uses_only_those_before_it():
    assert len(MODULES) > 100
    for module, imported in IMPORTS.items():
        layer, subfolder = place(module)
        if layer in (None, "released"):
            continue
        allowed = {*LAYERS[: LAYERS.index(layer) + 1], None, "released"} - ({"adapters"} if layer == "cli" else set())
        later = SUBFOLDERS[layer][SUBFOLDERS[layer].index(subfolder) + 1 :] if subfolder else []
        for other in imported:
            assert place(other)[0] in allowed and place(other) not in [(layer, name) for name in later], (module, other)


def test_no_modules_import_each_other():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == set(MODULES)


def test_no_folder_is_too_full_to_take_in():
    for folder in {path.parent for path in MODULES.values()}:
        assert len(list(folder.glob("*.py"))) <= 21, folder
        assert (folder / "__init__.py").exists(), f"{folder} would be left out of the wheel"
    assert len([path for path in ROOT.glob("normalize/*") if path.is_file() or path.is_symlink()]) <= 6


def test_the_core_knows_no_method():
    known = {base.__module__ for method in METHODS.values() for base in method.__mro__ if "name" in vars(base)}
    known |= {method.__module__ for method in METHODS.values()}
    for module, imported in IMPORTS.items():
        if place(module)[0] in ("chain", "pipeline"):
            assert imported & known <= {"normalize.methods.base"}, module


def test_no_two_classes_share_a_name():
    paths = [path for folder in ("normalize", "local") for path in (ROOT / folder).rglob("*.py")]
    trees = [ast.parse(path.read_text()) for path in paths if path.parent.name != "released"]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert sorted(names) == sorted(set(names))
