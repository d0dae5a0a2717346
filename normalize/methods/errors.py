"""The error of this package, and the wording for a name that does not exist."""

from collections.abc import Iterable


class MethodError(ValueError):
    """A method was given options or data that it cannot work with."""


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """The message for an unknown name, with the nearest valid one."""
    from difflib import SequenceMatcher

    names = sorted(valid)
    shown = str(name)[:80]

    def likeness(other: str) -> float:
        """The second term ignores order, which favours swapped letters."""
        matcher = SequenceMatcher(None, shown.lower(), other)
        return matcher.ratio() + 2 * matcher.quick_ratio()

    hint = f"; did you mean {max(names, key=likeness)!r}?" if names else "."
    listing = f" Valid: {', '.join(names)}" if 1 < len(names) <= 20 else ""
    return f"unknown {what} {shown!r}{hint}{listing}"
