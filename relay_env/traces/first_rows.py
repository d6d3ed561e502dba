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
    return any(map(is_value, row)) and not is_comment(row[0])


class FrameShape:
    """What the frames among some rows look like.

    Attributes:
        numeric: For each column, whether it usually holds numbers. Empty if no row has any.
    """

    def __init__(self, rows: Rows) -> None:
        data = {tuple(row) for row in rows if has_numbers(row)}  # joined files repeat a header
        kinds = collections.Counter(tuple(map(is_value, row)) for row in rows if has_numbers(row))
        # Of equally common kinds, that with most numbers: a header may have numbers as labels.
        self.numeric = max(kinds, key=lambda kind: (kinds[kind], sum(kind)), default=())
        self._uses = collections.Counter(cell for row in data for cell in enumerate(row))
        self._most_filled = max((sum(map(bool, row)) for row in data), default=0)

    def is_typical(self, row: list[str]) -> bool:
        """Whether it has a number or a gap wherever frames have numbers."""
        fits = all(is_value(cell) or is_missing(cell) for _, cell in self._numeric_cells(row))
        return fits and len(row) == len(self.numeric) and has_numbers(row)

    def is_frame(self, row: list[str]) -> bool:
        """Whether it is a frame, if a broken one. Its id may be text where others' are numbers."""
        if len(row) == len(self.numeric):
            if any(map(has_minus, row)):
                return True
        elif any(cell.startswith("-") and is_value(cell) for cell in row):
            return True
        cells = self._numeric_cells(row)
        is_measured = any(is_value(cell) or is_failed_value(cell) for _, cell in cells)
        return is_measured and not any(self._is_label(*cell) for cell in cells)

    def could_be_frame(self, row: list[str]) -> bool:
        """Whether it has most of a frame's numbers. A title has few, such as a date."""
        numbers = sum(is_value(cell) for _, cell in self._numeric_cells(row))
        fills_a_row = len(row) == len(self.numeric) and 2 * numbers >= sum(self.numeric)
        # A frame may look like a comment: its id is #1, or a spreadsheet cut its time to ####.
        is_measured = has_numbers(row) or any(map(has_minus, row))
        return fills_a_row and is_measured and not self.is_setting(row)

    def is_setting(self, row: list[str]) -> bool:
        """Whether it is just a name and its value, such as `Run,3`, above a wider table."""
        is_pair = sum(map(bool, row)) == 2 < self._most_filled
        return is_pair and has_numbers(row) and self._is_label(0, row[0])

    def _numeric_cells(self, row: list[str]) -> list[tuple[int, str]]:
        places = zip(enumerate(row), self.numeric, strict=False)
        return [cell for cell, is_numeric in places if is_numeric]

    def _is_label(self, column: int, cell: str) -> bool:
        """A word that stands in its column more than once is an id."""
        kinds = is_value, is_missing, is_failed_value, parsing.is_hexadecimal
        return not any(is_kind(cell) for is_kind in kinds) and self._uses[column, cell] < 2


def could_be_labels(row: list[str], below: Rows) -> bool:
    """Such as `time,101,102` above `p1,66,70`, whose first word is unlike the ids below it."""
    others = [each[0] for each in below if has_numbers(each)]
    is_plain_word = row[0] not in ("", *others) and not _has_digit(row[0])
    stands_out = is_plain_word and any(map(_has_digit, others))
    is_measured = any(has_minus(cell) or is_failed_value(cell) for cell in row)
    return stands_out and has_numbers(row) and not is_measured


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def numbers_the_columns(row: list[str], below: Rows) -> bool:
    """0, 1, 2 as pandas writes, or sensors' numbers above rows that all have a negative value."""
    labels = row if row[0] else row[1:]  # pandas gives its index no label
    if len(labels) < 2 or len(set(labels)) < len(labels) or not all(map(str.isdecimal, labels)):
        return False
    negative = {any(cell.startswith("-") for cell in each) for each in below if any(each)}
    return labels == list(map(str, range(len(labels)))) or (len(labels) > 2 and negative == {True})
