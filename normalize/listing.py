"""The text of `kaldi-normalize methods`, taken from the methods themselves."""

import inspect

from normalize.chain import Chain
from normalize.errors import NormalizeError
from normalize.methods.options import as_text, declared_options
from normalize.methods.registry import METHODS
from normalize.spec import parse_spec, preset_names


def overview() -> str:
    lines = ["Methods. Join them with +, and give options as in arma:order=3.", ""]
    lines += [
        f"  {name:11}{inspect.cleandoc(method.__doc__ or '').splitlines()[0]}" for name, method in METHODS.items()
    ]
    lines += ["", "Named chains, with the features that each is made for.", ""]
    for name in preset_names():
        if name not in METHODS:
            definition = parse_spec(name)
            lines.append(f"  {name:22}{definition.features or 'mfcc':9}{Chain(definition.methods).spec}")
    return "\n".join([*lines, "", "`kaldi-normalize methods NAME` gives the equation, source and options."])


def describe(name: str) -> str:
    definition = parse_spec(name)
    chain = Chain(definition.methods)
    if name in METHODS:
        lines = [f"{name}: {inspect.cleandoc(METHODS[name].__doc__ or '')}", "", "Options:"]
        for key, (option, default) in declared_options(METHODS[name]).items():
            setting = key if default is None else f"{key}={as_text(default)}"
            lines.append(f"  {setting:20}{option.help} [{option.allowed()}]")
    else:
        lines = [chain.spec, *filter(None, [definition.description])]
        lines += [f"Features: {definition.features}"] * bool(definition.features)
    try:
        streaming = f"yes, with a latency of {chain.latency} frames at the start and {chain.lookahead} after"
    except NormalizeError:
        streaming = "no, it needs the whole utterance"
    defaults = " with the defaults" * (name in METHODS)
    return "\n".join(
        [
            *lines,
            "",
            f"Needs fitting{defaults}: {'yes' if chain.needs_fit else 'no'}",
            f"Streams{defaults}: {streaming}",
        ]
    )
