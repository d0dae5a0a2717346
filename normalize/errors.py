"""The errors that mean "your input is wrong", as opposed to a fault of ours. All are ValueErrors."""

from normalize.kaldi.errors import KaldiError
from normalize.methods.errors import MethodError


class NormalizeError(ValueError):
    """A mistake in a configuration, model, corpus or command line. The message names the place and the cause."""


ERRORS = (NormalizeError, KaldiError, MethodError)
