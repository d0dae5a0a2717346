"""The error of this package, and the wording for a name that does not exist."""

from collections.abc import Iterable


class MethodError(ValueError):
    """A method was given options or data that it cannot work with."""


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """The message for an unknown name, with the nearest valid one."""
    import difflib

    names = sorted(valid)
    shown = str(name)[:80]
    nearest = difflib.get_close_matches(shown.lower(), names, n=1, cutoff=0)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    listing = f" Valid: {', '.join(names)}" if 1 < len(names) <= 20 else ""
    return f"unknown {what} {shown!r}{hint}{listing}"
