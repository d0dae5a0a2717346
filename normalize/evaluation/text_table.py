"""A table of text, and its plain, Markdown and LaTeX forms. Cells are always escaped."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from normalize.support.console import printable

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}
# An underscore inside a word, and a bracket that opens no link, are already plain text.
_MARKDOWN = re.compile(r"[\\`*|~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])")


def number(value: float, digits: int = 1) -> str:
    return "-" if math.isnan(value) else f"{round(value, digits) + 0.0:.{digits}f}"  # Never -0.0.


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())


def markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", _one_line(text)).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))


@dataclass(frozen=True)
class TextTable:
    """The columns in `text_columns` are aligned left, and the others right."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    text_columns: tuple[int, ...] = (0,)

    def plain(self) -> str:
        lines = [[_one_line(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = (
            [cell.ljust(widths[i]) if i in self.text_columns else cell.rjust(widths[i]) for i, cell in enumerate(row)]
            for row in lines
        )
        return "\n".join(filter(None, [self.title, *("  ".join(row).rstrip() for row in aligned), self.note]))

    def markdown(self, titled: bool = True) -> str:
        rule = ["---" if i in self.text_columns else "---:" for i in range(len(self.header))]
        rows = [list(map(markdown_text, self.header)), rule, *(list(map(markdown_text, row)) for row in self.rows)]
        body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        title = f"**{markdown_text(self.title)}**" if titled else ""
        return "\n\n".join(filter(None, [title, body, markdown_text(self.note)]))

    def latex(self) -> str:
        columns = "".join("l" if i in self.text_columns else "r" for i in range(len(self.header)))
        header, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in (self.header, *self.rows))
        caption = latex_text(f"{self.title}. {self.note}")
        head = [rf"\begin{{longtable}}{{{columns}}}", rf"\caption{{{caption}}} \\", r"\toprule", header, r"\midrule"]
        return "\n".join(
            [
                *head,
                r"\endfirsthead",
                r"\toprule",
                header,
                r"\midrule",
                r"\endhead",
                *rows,
                r"\bottomrule",
                r"\end{longtable}",
            ]
        )
