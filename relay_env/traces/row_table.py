"""A table that arrives row by row as text: from a text file or a sheet."""

import enum
import itertools
from collections.abc import Callable, Iterator, Sequence

from relay_env.checks import InputError
from relay_env.traces.header import SPACES, Header, is_units
from relay_env.traces.labels import folded, labels_a_summary
from relay_env.traces.limits import check_cells
from relay_env.traces.parsing import is_comment, is_hexadecimal, is_missing, is_value, quoted
from relay_env.traces.table import Chunk, Table

Row = tuple[int, list[str]]  # its number as a spreadsheet counts, and its cells
# Small chunks are freed before the garbage collector scans them, which halves the reading time.
_ROWS_PER_CHUNK = 256
_DIGITS = frozenset("0123456789")


class _Role(enum.Enum):
    """What to do with a row under the header."""

    FRAME = enum.auto()
    NO_DATA = enum.auto()  # skipped in silence: a blank row, a comment or a repeated header
    LEFT_OUT = enum.auto()  # skipped with a warning, since the row has numbers
    CLOSING = enum.auto()  # left out at the end of the table, and a frame elsewhere


class RowTable(Table):
    """Rows of text. Each call of `rows` must start again at the first row under the header."""

    def __init__(self, source: str, header: Header, rows: Callable[[], Iterator[Row]]) -> None:
        first = next((cells for _, cells in rows() if "".join(cells).strip()), [])
        super().__init__(source, header.labels, len(header.labels or first))
        self._rows, self._spaced = rows, header.delimiter == SPACES
        self.unsure, self.header_row = dict(header.unsure), header.rows_above_data
        self.first_may_be_labels = header.first_may_be_labels
        self._units_row = first if is_units(first) else None
        self.units = [*(self._units_row or []), *self.units][: len(self.labels)]

    def _chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        width, cells_read = len(self.labels), 0
        frames = self._frames()
        while chunk := list(itertools.islice(frames, _ROWS_PER_CHUNK)):
            numbers, rows = zip(*chunk, strict=True)
            if set(map(len, rows)) != {width}:
                for row in chunk:
                    self._check_length(*row, positions)
            cells_read += len(rows) * len(positions)
            check_cells(cells_read, self.source)
            yield numbers, [[cells[position] for cells in rows] for position in positions]

    def _frames(self) -> Iterator[Row]:
        """All rows but the blank ones, comments, headers, summaries and closing remarks."""
        first: list[str] = []
        closing: list[Row] = []  # left out only if no frame follows
        words: set[str] = set()  # the first cells of the rows that looked like remarks
        for row in self._rows():
            cells = row[1]
            # Most rows start with a digit, perhaps after a sign, and need no closer look.
            if not (cells and cells[0].lstrip("-")[:1] in _DIGITS):
                role = self._role(cells, first)
                if role is _Role.CLOSING and self._repeats_an_id(cells, words):
                    role = _Role.FRAME
                if role is _Role.LEFT_OUT:
                    self._leave_out(*row)
                elif role is _Role.CLOSING:
                    closing.append((row[0], cells or [""]))
                if role is not _Role.FRAME:
                    continue
            if closing:
                yield from closing
                closing = []
            first = first or cells
            yield row
        for row in closing:
            self._leave_out(*row)

    def _role(self, cells: list[str], first: list[str]) -> _Role:
        """Classify a row. `first` is the table's first frame, or empty if none has come yet."""
        column = next((index for index, cell in enumerate(cells) if cell.strip()), None)
        if column is None:  # with one column, a gap looks like a blank row
            return _Role.CLOSING if first and self.width == 1 else _Role.NO_DATA
        if self._is_header(cells, first):
            return _Role.NO_DATA
        word, above = cells[column].strip(), "".join(first[column : column + 1]).strip()
        if column == 0 and is_comment(word):
            return self._role_of_comment(cells, above)
        # In a column of words, "Total" may be an ordinary entry, unless it ends the table.
        if first and labels_a_summary(word, above):
            return _Role.LEFT_OUT if is_value(above) else _Role.CLOSING
        if first and self._is_remark(word, above, cells[column + 1 :]):
            return _Role.CLOSING
        return _Role.FRAME

    def _repeats_an_id(self, cells: list[str], words: set[str]) -> bool:
        """Whether a row that looks like a remark starts with the same word as an earlier one.

        In a table separated by spaces, such a word is an id, and the row is a frame.
        """
        if not (self._spaced and len(cells) == self.width and any(map(is_value, cells))):
            return False
        is_known = cells[0] in words
        words.add(cells[0])
        return is_known

    def _role_of_comment(self, cells: list[str], above: str) -> _Role:
        """Classify a row that starts with a comment mark. `above` is the first frame's id."""
        if self._spaced or len(cells) < self.width:
            return _Role.NO_DATA
        if above and not is_value(above):  # rows may be numbered #1, #2 and so on
            return _Role.FRAME
        if not any(map(is_value, cells[1:])):
            return _Role.NO_DATA
        return _Role.LEFT_OUT if above else _Role.FRAME

    def _is_header(self, cells: list[str], first: list[str]) -> bool:
        """Whether the row repeats the labels or the units, as happens when files are joined."""
        if cells == self._units_row:
            # Below the first frame, a row of dashes is a gap, and not a row of units.
            return not (first and all(map(is_missing, cells)))
        same_end = cells[-1].strip() == self.labels[-1]
        return same_end and list(map(folded, cells)) == list(map(folded, self.labels))

    def _leave_out(self, number: int, cells: list[str]) -> None:
        text = next((cell for cell in cells if cell.strip()), "")
        if any(map(str.isalnum, "".join(cells))):  # a ruled line needs no mention
            self.left_out.append(f"row {number} ({quoted(text)})")

    def _is_remark(self, word: str, above: str, rest: list[str]) -> bool:
        """Whether a row is prose. `word` is its first text, and `above` the first frame's there."""
        if is_value(word) or is_missing(word):
            return False
        if len(rest) + 1 < len(self.labels) and not any(map(is_value, rest)):
            return True
        may_be_prose = self._spaced and not is_hexadecimal(word)
        return is_value(above) and (may_be_prose or not "".join(rest).strip())

    def _check_length(self, number: int, cells: list[str], positions: Sequence[int]) -> None:
        """Refuse a row that lacks a needed cell, or that has more cells than the header."""
        width = len(self.labels)
        # With spaces as the delimiter, a missing cell shifts all later ones, so all must be there.
        needed = [width - 1] if self._spaced else positions
        if beyond := [position for position in needed if position >= len(cells)]:
            raise InputError(
                f"{self.place(number, beyond[0])}: the row ends after {len(cells)} of the "
                f"header's {width} cells. Complete the row, with NaN for a gap, or delete it."
            )
        if "".join(cells[width:]).strip():
            remedy = "Decimal commas need semicolons between the cells."
            raise InputError(
                f"{self.source}, row {number}, column {width + 1}: the row has {len(cells)} cells "
                f"and the header {width}. {'Name every column.' if self._spaced else remedy}"
            )
