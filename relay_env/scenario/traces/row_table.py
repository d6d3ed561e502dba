"""A table that arrives row by row as text: from a text file or a sheet."""

import itertools
from collections.abc import Callable, Iterator, Sequence

from relay_env.checks import InputError
from relay_env.scenario.traces.cells import is_missing, is_value
from relay_env.scenario.traces.footers import labels_a_summary
from relay_env.scenario.traces.header import COMMENT_MARKS, SPACES, Header, folded, is_units
from relay_env.scenario.traces.limits import check_cells
from relay_env.scenario.traces.phrases import quoted
from relay_env.scenario.traces.table import Chunk, Table

Row = tuple[int, list[str]]  # its number as a spreadsheet counts, and its cells
_CELLS_PER_CHUNK = 2**15  # so that only numbers, not text, are held for the whole table
_DIGITS = frozenset("0123456789")


class RowTable(Table):
    """`rows` starts afresh, under the header, each time that it is called."""

    def __init__(self, source: str, header: Header, rows: Callable[[], Iterator[Row]]) -> None:
        first = next((cells for _, cells in rows() if "".join(cells).strip()), [])
        super().__init__(source, header.labels, len(header.labels or first))
        self._rows, self._spaced = rows, header.delimiter == SPACES
        self._units_row = first if is_units(first) else None
        self.units = [*(self._units_row or []), *self.units][: len(self.labels)]

    def _chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        width, cells_read = len(self.labels), 0
        frames = self._frames()
        while chunk := list(itertools.islice(frames, max(_CELLS_PER_CHUNK // width, 64))):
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
        remarks: list[Row] = []
        for row in self._rows():
            number, cells = row
            # Most rows start with a digit, perhaps after a sign, and need no closer look.
            if not (cells and cells[0].lstrip("-")[:1] in _DIGITS):
                column = next((i for i, cell in enumerate(cells) if cell.strip()), None)
                if column is None or self._repeats_the_header(cells):
                    continue
                word, above = cells[column].strip(), "".join(first[column : column + 1]).strip()
                if self._is_comment(word, above, cells):
                    if len(cells) == len(self.labels) and is_value(cells[-1]):
                        self.left_out.append(f"row {number} ({quoted(word)})")
                    continue
                if first and labels_a_summary(word, above):
                    self.left_out.append(f"row {number} ({quoted(word)})")
                    continue
                if first and self._is_remark(word, above, cells[column + 1 :]):
                    remarks.append(row)
                    continue
            if remarks:  # not at the end after all, so they are judged as frames
                yield from remarks
                remarks = []
            first = first or cells
            yield row
        self.left_out += [f"row {number} ({quoted(' '.join(cells))})" for number, cells in remarks]

    def _repeats_the_header(self, cells: list[str]) -> bool:
        if cells == self._units_row:
            return True
        same_end = cells[-1].strip() == self.labels[-1]
        return same_end and list(map(folded, cells)) == list(map(folded, self.labels))

    def _is_comment(self, word: str, above: str, cells: list[str]) -> bool:
        """Not #N/A, nor rows that are numbered #1, #2 and so on."""
        if not cells[0].lstrip().startswith(COMMENT_MARKS) or is_missing(word):
            return False
        if word.endswith(("!", "?")) and word.isupper():  # a spreadsheet's error, such as #REF!
            return False
        could_be_a_frame = len(cells) >= len(self.labels) and any(map(is_value, cells[1:]))
        if above:
            return not (could_be_a_frame and above.startswith(COMMENT_MARKS))
        return self._spaced or not could_be_a_frame

    def _is_remark(self, word: str, above: str, rest: list[str]) -> bool:
        if is_value(word) or is_missing(word):
            return False
        if len(rest) + 1 < len(self.labels) and not any(map(is_value, rest)):
            return True
        return is_value(above) and (self._spaced or not "".join(rest).strip())

    def _check_length(self, number: int, cells: list[str], positions: Sequence[int]) -> None:
        width = len(self.labels)
        # Between spaces an empty cell leaves no mark, and those after it would move left.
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
