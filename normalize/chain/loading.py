"""The three ways to make a chain: from a SPEC, a YAML file or a model."""

from __future__ import annotations

from normalize.chain import model_file
from normalize.chain.core import Chain, FilePath
from normalize.chain.spec import parse_spec, read_definition
from normalize.support.arrays import as_path
from normalize.support.errors import NormalizeError


def build(spec: str) -> Chain:
    """The chain that a SPEC such as "ern:scale=log+cmvn+arma" describes. Named chains, such as "mlcn", work too."""
    if not isinstance(spec, str):
        raise NormalizeError(f"a SPEC is text such as 'cmvn+arma', not {type(spec).__name__}; from_yaml reads a file")
    definition = parse_spec(spec)
    return Chain(definition.methods, features=definition.features)


def from_yaml(path: FilePath) -> Chain:
    definition = read_definition(as_path(path, "a YAML file"))
    return Chain(definition.methods, features=definition.features)


def load(path: FilePath) -> Chain:
    """A chain from the file that `Chain.save` or `kaldi-normalize fit` wrote."""
    name = as_path(path, "a model")
    return Chain.from_document(model_file.read_document(name), name)
