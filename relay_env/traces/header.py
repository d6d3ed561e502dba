"""Find the header among the first rows of a text file or a sheet."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from relay_env.traces import first_rows
from relay_env.traces.first_rows import FrameShape, Rows, has_numbers
from relay_env.traces.labels import folded, has_every_link, link_name
from relay_env.traces.parsing import COMMENT_MARKS, is_comment, is_value

TITLE_ROWS = 100  # how far down the header may be
SAMPLE_ROWS = TITLE_ROWS + 20  # enough to see some data under it
SPACES = " "
_UNITS_OF_VALUES = {"db", "dbm", "mw", "w", "linear", "lin"}
_CUT_AT_A_DECIMAL_COMMA = re.compile(r"[;\t|] *-?\d+$")


class Header(NamedTuple):
    """Where a table's data start, and what its columns are called.

    Attributes:
        labels: The columns' labels. Empty if the table has none.
        rows_above_data: How many rows to skip, including the header itself.
        delimiter: What separates the cells of the data.
        unsure: The number and the text of each skipped row that could be a frame.
        first_may_be_labels: Whether the first row of data could be a header instead.
    """

    labels: list[str]
    rows_above_data: int
    delimiter: str
    unsure: tuple[tuple[int, str], ...] = ()
    first_may_be_labels: bool = False

    def has_columns(self, wanted: Sequence[str]) -> bool:
        """Whether the header has all the `wanted` labels or, if there are none, every link."""
        if wanted:
            return set(map(folded, wanted)) <= set(map(folded, self.labels))
        return has_every_link(self.labels)


def find_header(splits: Mapping[str, Rows], wanted: Sequence[str]) -> Header | None:
    """Find the header by the labels in it or, failing that, by the numbers below it.

    Args:
        splits: For each possible delimiter, the first rows as it would split them.
        wanted: The labels that the user named. If there are none, link names are looked for.

    Returns:
        The header, or None if the rows have neither those labels nor any numbers.
    """
    candidates = [
        Header(_uncommented(rows[index], delimiter), index + 1, delimiter)
        for index in range(TITLE_ROWS)
        for delimiter, rows in splits.items()
        if index < len(rows) and any(rows[index])
    ]
    header = _with_labels(candidates, wanted) if wanted else _with_links(candidates, splits)
    header = _with_delimiter_of_data(header, splits) if header else _above_the_values(splits)
    return header and _with_unsure_rows(header, splits[header.delimiter])


def is_units(cells: Sequence[str]) -> bool:
    """Whether the row gives units, such as `s,dB,dB,dB`. A dash is the unit of a pure number."""
    if any(is_value(cell) or link_name(cell) for cell in cells):
        return False
    words = {cell.strip("([]) ").lower() for cell in cells}
    # In a narrower table, a row of dashes is more likely one link's missing value.
    only_dashes = len(cells) > 2 and words - {"", "s", "ms"} == {"-"}
    return only_dashes or bool(words & _UNITS_OF_VALUES)


def _uncommented(cells: list[str], delimiter: str) -> list[str]:
    """Remove the # that np.savetxt puts before a header. A lone # between commas is a label."""
    first = cells[0].strip().lstrip("".join(COMMENT_MARKS))
    if first:
        return [first, *cells[1:]]
    return cells[1:] if delimiter == SPACES else cells


def _with_labels(candidates: list[Header], wanted: Sequence[str]) -> Header | None:
    """The candidate that has all the labels that the user named."""
    fitting = [each for each in candidates if each.has_columns(wanted)]
    return min(fitting, key=_unlike_a_header, default=None)


def _unlike_a_header(header: Header) -> int:
    """A penalty for looking like a title that mentions the labels: many words between spaces."""
    return len(header.labels) if header.delimiter == SPACES else 0


def _with_links(candidates: list[Header], splits: Mapping[str, Rows]) -> Header | None:
    """The candidate that names every link or, failing that, at least two."""
    naming = [each for each in candidates if sum(map(bool, map(link_name, each.labels))) > 1]
    for each in naming:  # a plain header wins over any comment that lists the links
        as_written = splits[each.delimiter][each.rows_above_data - 1]
        if each.delimiter != SPACES and has_every_link(as_written, plain=True):
            return each
    whole = [each for each in naming if has_every_link(each.labels)]
    partial = [each for each in naming if each.delimiter != SPACES]
    return min(whole or partial, key=_unlike_a_header, default=None)


def _with_delimiter_of_data(header: Header, splits: Mapping[str, Rows]) -> Header:
    """Correct the delimiter if the data use another than the header, as np.savetxt allows."""
    width = len(header.labels)
    widths = {
        delimiter: [len(row) for row in rows[header.rows_above_data :] if _may_be_data(row)]
        for delimiter, rows in splits.items()
    }
    if width == 1:
        return header
    fitting = [name for name, seen in widths.items() if seen and set(seen) == {width}]
    if header.delimiter == SPACES and fitting:
        below = {name: splits[name][header.rows_above_data :] for name in fitting}
        return header._replace(delimiter=max(fitting, key=lambda n: share_of_values(below[n])))
    if set(widths[header.delimiter]) == {1} and fitting:
        return header._replace(delimiter=fitting[0])
    return header


def _above_the_values(splits: Mapping[str, Rows]) -> Header | None:
    """Find the header of a table that has no known label.

    Take the delimiter that gives most values, find the first typical frame, and walk up from there
    until a row looks like labels or a title.
    """
    delimiter = max(splits, key=lambda name: share_of_values(splits[name]))
    rows = splits[delimiter]
    shape = FrameShape(rows)
    if not shape.numeric:
        return None
    first = next(index for index, row in enumerate(rows) if shape.is_typical(row))
    if first_rows.numbers_the_columns(rows[first], rows[first + 1 :]):
        return Header(rows[first], first + 1, delimiter, _listed(rows, [first]))
    for index in reversed(range(first)):
        row = rows[index]
        if not any(row) or is_units(row):
            continue
        if shape.is_setting(row):
            is_negative = any(cell.startswith("-") for cell in row)
            return Header([], first, delimiter, _listed(rows, [index] if is_negative else []))
        if not is_comment(row[0]) and shape.is_frame(row):
            first = index
            continue
        labels = _uncommented(row, delimiter)
        if len(labels) == len(shape.numeric) and not shape.is_frame(labels):
            unsure = _listed(rows, [index] if has_numbers(row) else [])
            return Header(labels, index + 1, delimiter, unsure)
        if not is_comment(row[0]):
            break
    return Header([], first, delimiter)


def _with_unsure_rows(header: Header, rows: Rows) -> Header:
    """Record the rows that may have been misjudged, so that the user can be warned of them."""
    below = rows[header.rows_above_data :]
    shape = FrameShape(below)
    titles = range(header.rows_above_data - bool(header.labels))
    unsure = _listed(rows, [index for index in titles if shape.could_be_frame(rows[index])])
    first, *others = [row for row in below if any(row)] or [[""]]
    is_labelled = sum(map(bool, header.labels)) > 1  # a single label may be just a title
    may_be_labels = not is_labelled and first_rows.could_be_labels(first, others)
    return header._replace(unsure=unsure + header.unsure, first_may_be_labels=may_be_labels)


def _listed(rows: Rows, indices: Sequence[int]) -> tuple[tuple[int, str], ...]:
    """The number, from 1, and the text of each of these rows."""
    return tuple((index + 1, ",".join(rows[index])) for index in indices)


def _may_be_data(row: list[str]) -> bool:
    """Whether the row has a digit and no comment mark, which holds for data with any delimiter."""
    return any(map(str.isdigit, "".join(row))) and not row[0].startswith(COMMENT_MARKS)


def share_of_values(rows: Rows) -> float:
    """Score a delimiter by the share of cells that look like values in the last rows."""
    cells = [cell.strip() for row in rows[-20:] for cell in row if cell.strip()]
    # A cell with a space inside is probably two cells, unless it is a date and a time.
    values = [cell for cell in cells if is_value(cell) and (":" in cell or " " not in cell)]
    # Splitting `a;-70,5` at its decimal comma leaves `a;-70`, which counts against the comma.
    halves = sum(bool(_CUT_AT_A_DECIMAL_COMMA.search(cell)) for cell in cells)
    return (sum(cell.count(",") < 2 for cell in values) - halves) / max(len(cells), 1)
