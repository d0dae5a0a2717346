"""Reading a count from a command line, the environment or a file."""


def parse_count(text: str) -> int | None:
    """The number, if `text` is a few digits and nothing else. int() alone takes too much, and fails on very many."""
    return int(text) if text.isdecimal() and len(text) < 10 else None
