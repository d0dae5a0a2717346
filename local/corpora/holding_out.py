"""Development data for corpora that define none."""

from collections.abc import Iterable

from normalize.support.errors import NormalizeError


def every_tenth(names: Iterable[str], what: str) -> set[str]:
    """The speakers or recordings to take out of training, spread evenly over their sorted names."""
    ordered = sorted(set(names))
    if len(ordered) < 2:
        raise NormalizeError(f"development data is held out of training, which needs at least two {what}")
    return set(ordered[::-10])
