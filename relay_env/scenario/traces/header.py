"""Find the header among the first rows of a text file or a sheet."""

import collections
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from relay_env.scenario.traces.cells import is_missing, is_value
from relay_env.scenario.traces.labels import has_every_link, link_name

TITLE_ROWS = 100  # how far down the header may be
SAMPLE_ROWS = TITLE_ROWS + 20  # enough to see some data under it
SPACES = " "
COMMENT_MARKS = ("#", "%")  # NumPy's and MATLAB's
_UNITS_OF_VALUES = {"db", "dbm", "mw", "w", "linear", "lin"}
Rows = Sequence[list[str]]


class Header(NamedTuple):
    labels: list[str] | None
    rows_above_data: int
    delimiter: str  # of the data


def find_header(splits: Mapping[str, Rows], wanted: Sequence[str]) -> Header | None:
    """`splits` has the first rows as each delimiter would cut them. `wanted` are users' labels."""
    candidates = [
        Header(_uncommented(rows[index], delimiter), index + 1, delimiter)
        for index in range(TITLE_ROWS)
        for delimiter, rows in splits.items()
        if index < len(rows) and any(rows[index])
    ]
    header = _with_labels(candidates, wanted) if wanted else _with_links(candidates, splits)
    return _with_delimiter_of_data(header, splits) if header else _above_the_values(splits)


def is_units(cells: Sequence[str]) -> bool:
    """Such as: s, dB, dB, dB. A dash is the unit of a pure number."""
    if any(is_value(cell) or link_name(cell) for cell in cells):
        return False
    words = {cell.strip("([]) ").lower() for cell in cells}
    # In a narrower table, a row of dashes is more likely one link's missing value.
    only_dashes = len(cells) > 2 and words - {"", "s", "ms"} == {"-"}
    return only_dashes or bool(words & _UNITS_OF_VALUES)


def folded(label: str) -> str:
    return " ".join(label.casefold().split())


def _uncommented(cells: list[str], delimiter: str) -> list[str]:
    """np.savetxt puts # before the header. Between commas, a lone # is a column's own label."""
    first = cells[0].strip().lstrip("".join(COMMENT_MARKS))
    if first:
        return [first, *cells[1:]]
    return cells[1:] if delimiter == SPACES else cells


def _with_labels(candidates: list[Header], wanted: Sequence[str]) -> Header | None:
    names = set(map(folded, wanted))
    fitting = [each for each in candidates if names <= set(map(folded, each.labels or []))]
    # A title may mention the names too, but then spaces part them, or there are more words.
    return min(fitting, key=_unlike_a_header, default=None)


def _unlike_a_header(header: Header) -> int:
    return len(header.labels or []) if header.delimiter == SPACES else 0


def _with_links(candidates: list[Header], splits: Mapping[str, Rows]) -> Header | None:
    naming = [each for each in candidates if sum(map(bool, map(link_name, each.labels or []))) > 1]
    for each in naming:  # a plain header wins over any comment that lists the links
        as_written = splits[each.delimiter][each.rows_above_data - 1]
        if each.delimiter != SPACES and has_every_link(as_written, plain=True):
            return each
    whole = [each for each in naming if has_every_link(each.labels or [])]
    partial = [each for each in naming if each.delimiter != SPACES]
    return min(whole or partial, key=_unlike_a_header, default=None)


def _with_delimiter_of_data(header: Header, splits: Mapping[str, Rows]) -> Header:
    """np.savetxt writes the header as it is given, perhaps with commas above spaces."""
    width = len(header.labels or [])
    widths = {
        delimiter: [len(row) for row in rows[header.rows_above_data :] if _may_be_data(row)]
        for delimiter, rows in splits.items()
    }
    if width == 1:
        return header
    fitting = [name for name, seen in widths.items() if seen and set(seen) == {width}]
    if header.delimiter == SPACES and fitting:
        below = {name: splits[name][header.rows_above_data :] for name in fitting}
        return header._replace(delimiter=max(fitting, key=lambda n: _share_of_values(below[n])))
    if set(widths[header.delimiter]) == {1} and fitting:
        return header._replace(delimiter=fitting[0])
    return header


def _above_the_values(splits: Mapping[str, Rows]) -> Header | None:
    """With no name to look for: the delimiter that gives most values, and the row above them."""
    delimiter = max(splits, key=lambda name: _share_of_values(splits[name]))
    rows = splits[delimiter]
    patterns = collections.Counter(tuple(map(is_value, row)) for row in rows if _is_data(row))
    if not patterns:
        return None
    # Of equally common patterns, that with most values: a header may have numbers as labels.
    usual = max(patterns, key=lambda pattern: (patterns[pattern], sum(pattern)))
    first = next(index for index, row in enumerate(rows) if _fits(row, usual))
    if _numbers_the_columns(rows[first], rows[first + 1 :]):
        return Header(rows[first], first + 1, delimiter)
    for index in reversed(range(first)):
        if any(rows[index]) and not is_units(rows[index]):
            labels = _uncommented(rows[index], delimiter)
            has_a_measurement = any(is_value(cell) and "-" in cell for cell in labels)
            if len(labels) == len(usual) and not has_a_measurement:
                return Header(labels, index + 1, delimiter)
            if not rows[index][0].startswith(COMMENT_MARKS) and _is_data(rows[index]):
                return Header(None, index, delimiter)  # a broken row, which must not pass unseen
            break
    return Header(None, first, delimiter)


def _numbers_the_columns(row: list[str], below: Rows) -> bool:
    """0, 1, 2 as pandas writes, or sensors' numbers above rows that all have a negative value."""
    if len(row) < 2 or len(set(row)) < len(row) or not all(map(str.isdecimal, row)):
        return False
    negative = [any(cell.startswith("-") for cell in each) for each in below if any(each)]
    return row == list(map(str, range(len(row)))) or (len(row) > 2 and set(negative) == {True})


def _may_be_data(row: list[str]) -> bool:
    """However it is cut, a row of data has a digit and no comment mark."""
    return any(map(str.isdigit, "".join(row))) and not row[0].startswith(COMMENT_MARKS)


def _is_data(row: list[str]) -> bool:
    return any(map(is_value, row)) and not row[0].startswith(COMMENT_MARKS)


def _fits(row: list[str], pattern: tuple[bool, ...]) -> bool:
    if len(row) != len(pattern) or not _is_data(row):
        return False
    cells = (cell for cell, holds_values in zip(row, pattern, strict=True) if holds_values)
    return all(is_value(cell) or is_missing(cell) for cell in cells)


def _share_of_values(rows: Rows) -> float:
    """A cell with a space inside may be a date and a time, but is more likely two cells."""
    cells = [cell.strip() for row in rows[-20:] for cell in row if cell.strip()]
    values = [cell for cell in cells if is_value(cell) and (":" in cell or " " not in cell)]
    return sum(cell.count(",") < 2 for cell in values) / max(len(cells), 1)
