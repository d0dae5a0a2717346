"""Wrote the files beside it. It is run from an empty folder, with the tree of commit 19528f6 on PYTHONPATH."""

import ast
import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import old_plug_ins

import normalize
from normalize.chain.presets import preset_names
from normalize.frontend.mel import Fbank

HERE = Path(__file__).resolve().parent
PACKAGE = Path(normalize.__file__).parent


def parameters(thing):
    try:
        return [name for name in inspect.signature(thing).parameters if name != "self"]
    except (TypeError, ValueError):
        return []


def defined_names(path):
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
            yield from (name.id for name in names if isinstance(name.ctx, ast.Store))


def names_of(module, path):
    """Each public name, and each public attribute of a class, with its parameters."""
    found = {}
    for name in defined_names(path):
        if name.startswith("_") or not hasattr(module, name):
            continue
        thing = getattr(module, name)
        is_own = getattr(thing, "__module__", None) == module.__name__
        found[name] = parameters(thing) if is_own else []
        for member in vars(thing) if is_own and inspect.isclass(thing) else ():
            if member == "__call__" or not member.startswith("_"):
                found[f"{name}.{member}"] = parameters(getattr(thing, member))
    return found


def write_json(name, mapping):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in mapping.items())
    (HERE / name).write_text(f"{{\n{lines}\n}}\n")


def write_names():
    names = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        if not module.endswith("__main__"):
            names[module] = names_of(importlib.import_module(module), path)
    write_json("names.json", names)
    chains = {name: normalize.build(name) for name in preset_names()}
    write_json("chains.json", {name: [chain.spec, chain.features] for name, chain in chains.items()})


def write_results():
    sys.path.append(str(HERE.parents[1]))
    import miniatures

    train = [Fbank().compute(miniatures.audio(miniatures.STRINGS[n % 10], str(n)), 8000) for n in range(20)]
    frames = Fbank().compute(miniatures.audio("3O", "test", 5), 8000)
    results, chains = {"input": frames}, {}
    for name in ("robust", "robust_live"):
        small = normalize.build(name)
        mask = next(method for method in small.methods if method.name == "mask")
        mask.width, mask.steps = 4, 30
        chains[name] = small.fit(train)
        small.save(HERE / f"{name}.json")
        results[name] = small(frames)
    stream = chains["robust_live"].stream()
    first = stream.push(frames[:50])
    (HERE / "objects.pickle").write_bytes(pickle.dumps((chains, stream, first)))
    for method in old_plug_ins.CLASSES:
        normalize.register(method)
    matrices = list(np.load(HERE.parent / "release_0_1/results.npz")["input_mfcc"])
    results |= {spec: old_plug_ins.result(spec, matrices) for spec in old_plug_ins.SPECS}
    np.savez_compressed(HERE / "results.npz", **results)


write_names()
write_results()
