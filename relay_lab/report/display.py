"""Show a result as tables with their notes, at a prompt or in a notebook."""

import html
import textwrap
from typing import NamedTuple

from relay_lab.report.formatting import Rows
from relay_lab.report.markup import one_line

_WIDTH = 100  # About as many characters as a notebook shows on a line.
_GAP = 2  # The spaces between columns.
_WRAPPER = textwrap.TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False)


class Sheet(NamedTuple):
    """A result as text: a title, tables, and the notes below them."""

    title: str
    tables: list[Rows]
    notes: list[str]


class ShownAsTables:
    """A base class that builds `repr`, and the HTML that Jupyter shows, from the method `_sheet`.

    A dataclass must be declared with `repr=False` to inherit the `repr`.
    """

    def _sheet(self) -> Sheet:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, tables, notes = self._sheet()
        parts = [text_table(part) for rows in tables for part in fitted(rows, _WIDTH)]
        lines = [_WRAPPER.fill(one_line(note)) for note in notes]
        return "\n\n".join([one_line(title), *parts, "\n".join(lines)]).rstrip()

    def _repr_html_(self) -> str:
        title, tables, notes = self._sheet()
        parts = [f"<p>{_tagged('strong', title)}</p>", *map(_html_table, tables)]
        parts += [_tagged("p", note) for note in notes]
        # These classes stop a notebook from reading dollar signs in users' text as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def fitted(rows: Rows, width: int) -> list[Rows]:
    """A table cut into parts of at most `width` characters, each with the first column.

    A first column that would fill over a third of the width is left to overflow.
    """
    names, *others = zip(*rows, strict=True)
    room = width - min(max(map(len, names)), width // 3)
    parts, used = [[names]], 0
    for column in others:
        needed = _GAP + max(map(len, column))
        if used and used + needed > room:
            parts.append([names])
            used = 0
        parts[-1].append(column)
        used += needed
    return [[list(row) for row in zip(*part, strict=True)] for part in parts]


def text_table(rows: Rows) -> str:
    """A table in aligned columns, with a rule under its header."""
    rows = [list(map(one_line, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        (" " * _GAP).join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    ]
    return "\n".join(line.rstrip() for line in [lines[0], "-" * len(lines[0]), *lines[1:]])


def _html_table(rows: Rows) -> str:
    header = "".join(_tagged("th", cell) for cell in rows[0])
    body = "".join(f"<tr>{''.join(_tagged('td', cell) for cell in row)}</tr>" for row in rows[1:])
    return f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"


def _tagged(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(text)}</{tag}>"
