"""The errors that mean "your input is wrong", as opposed to a fault of ours. All are ValueErrors."""


class NormalizeError(ValueError):
    """A mistake in a configuration, model, corpus or command line. The message names the place and the cause."""


class MethodError(ValueError):
    """A method was given options or data that it cannot work with."""


class KaldiError(ValueError):
    """A file, table or data directory is not valid, or cannot be read or written."""


class Refusal(KaldiError):
    """We will not do what was asked. Unlike a bad entry, this is not skipped under the option p."""


ERRORS = (NormalizeError, KaldiError, MethodError)


def cause(error: OSError) -> str:
    return error.strerror or str(error)
