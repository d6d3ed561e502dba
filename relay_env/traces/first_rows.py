"""Tell frames from titles and labels by their cells alone, where no name shows the header.

Cells cannot always tell: `time,101,102` may be labels, or a frame whose id is a word. So a row
that is passed over, but could be a frame, is reported.
"""

import collections
from collections.abc import Sequence

from relay_env.traces import parsing
from relay_env.traces.parsing import has_minus, is_comment, is_failed_value, is_missing, is_value

Rows = Sequence[list[str]]


def has_numbers(row: list[str]) -> bool:
    """Whether the row has a number, a date or a time, and is not a comment."""
    return any(map(is_value, row)) and not is_comment(row[0])


class FrameShape:
    """What the frames among some rows look like.

    Attributes:
        numeric: For each column, whether it usually holds numbers. Empty if no row has any.
    """

    def __init__(self, rows: Rows) -> None:
        # Use distinct rows, so that a header that joined files repeat is counted only once.
        data = {tuple(row) for row in rows if has_numbers(row)}
        numbered = filter(has_numbers, rows)
        patterns = collections.Counter(tuple(map(is_value, row)) for row in numbered)
        # Take the commonest pattern of numeric cells. In a tie, take the one with most numbers,
        # since the other may be a header with some numbers as labels.
        self.numeric = max(patterns, key=lambda each: (patterns[each], sum(each)), default=())
        self._uses = collections.Counter(cell for row in data for cell in enumerate(row))
        self._most_filled = max((sum(map(bool, row)) for row in data), default=0)

    def is_typical(self, row: list[str]) -> bool:
        """Whether the row has a number or a gap wherever frames have numbers."""
        fits = all(is_value(cell) or is_missing(cell) for _, cell in self._numeric_cells(row))
        return fits and len(row) == len(self.numeric) and has_numbers(row)

    def is_frame(self, row: list[str]) -> bool:
        """Whether the row is a frame, even one with failed values or an unusual id."""
        if len(row) == len(self.numeric):
            if any(map(has_minus, row)):
                return True
        elif any(cell.startswith("-") and is_value(cell) for cell in row):
            return True
        cells = self._numeric_cells(row)
        is_measured = any(is_value(cell) or is_failed_value(cell) for _, cell in cells)
        return is_measured and not any(self._is_label(*cell) for cell in cells)

    def could_be_frame(self, row: list[str]) -> bool:
        """Whether the row has at least half of a frame's numbers. A title has fewer."""
        numbers = sum(is_value(cell) for _, cell in self._numeric_cells(row))
        fills_a_row = len(row) == len(self.numeric) and 2 * numbers >= sum(self.numeric)
        # A frame may look like a comment: its id is #1, or a spreadsheet cut its time to ####.
        is_measured = has_numbers(row) or any(map(has_minus, row))
        return fills_a_row and is_measured and not self.is_setting(row)

    def is_setting(self, row: list[str]) -> bool:
        """Whether the row is just a name and its value, such as `Run,3`, above a wider table."""
        is_pair = sum(map(bool, row)) == 2 < self._most_filled
        return is_pair and has_numbers(row) and self._is_label(0, row[0])

    def _numeric_cells(self, row: list[str]) -> list[tuple[int, str]]:
        places = zip(enumerate(row), self.numeric, strict=False)
        return [cell for cell, is_numeric in places if is_numeric]

    def _is_label(self, column: int, cell: str) -> bool:
        """Whether the cell is a word that could be a label. A word that recurs is an id instead."""
        kinds = is_value, is_missing, is_failed_value, parsing.is_hexadecimal
        return not any(is_kind(cell) for is_kind in kinds) and self._uses[column, cell] < 2


def could_be_labels(row: list[str], below: Rows) -> bool:
    """Whether a row with numbers could be a header, as `time,101,102` above `p1,66,70` could.

    The sign is a first cell without digits, where the ids below have digits.
    """
    others = [each[0] for each in below if has_numbers(each)]
    is_plain_word = row[0] not in ("", *others) and not _has_digit(row[0])
    stands_out = is_plain_word and any(map(_has_digit, others))
    is_measured = any(has_minus(cell) or is_failed_value(cell) for cell in row)
    return stands_out and has_numbers(row) and not is_measured


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def numbers_the_columns(row: list[str], below: Rows) -> bool:
    """Whether the row is a header made of whole numbers.

    That is 0, 1, 2, … as pandas writes, or sensors' numbers above rows that each have a negative
    value.
    """
    labels = row if row[0] else row[1:]  # pandas gives its index no label
    if len(labels) < 2 or len(set(labels)) < len(labels) or not all(map(str.isdecimal, labels)):
        return False
    negative = {any(cell.startswith("-") for cell in each) for each in below if any(each)}
    return labels == list(map(str, range(len(labels)))) or (len(labels) > 2 and negative == {True})
