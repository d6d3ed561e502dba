"""Columns of measurements, whatever file or object they came from."""

import abc
from collections.abc import Iterator, Sequence

import numpy as np

from relay_env.checks import InputError
from relay_env.numerics.arrays import Ints
from relay_env.traces.parsing import CellError, Cells, Parser, as_text, quoted, some_of

__all__ = ["Table"]

Chunk = tuple[Sequence[int] | Ints, Sequence[Cells]]  # row numbers, and each column's cells


class Table(abc.ABC):
    """The common form of all sources. A subclass supplies the cells, a chunk of rows at a time.

    Attributes:
        source: What messages call the table, such as its file's path.
        width: The number of columns, not counting a `ColumnTable`'s spare ones.
        labels: Each column's label, or its number from 1 if the table has no labels.
        has_names: Whether any label is more than a number.
        units: Each column's entry in a row of units under the header, or "".
        left_out: The totals and remarks that the last `read` skipped.
        unsure: The text of each row above the data that could be a frame, by row number.
        header_row: The number of the last row above the data.
        first_may_be_labels: Whether the first row of data could be a header.
    """

    def __init__(self, source: str, labels: Sequence[str] | None, width: int) -> None:
        self.source, self.width = source, width
        self.labels = [label.strip() for label in labels or map(str, range(1, width + 1))]
        self.has_names = not all(label.isdigit() for label in self.labels)
        self.units = [""] * width
        self.left_out: list[str] = []
        self.unsure: dict[int, str] = {}
        self.header_row = 0
        self.first_may_be_labels = False

    @abc.abstractmethod
    def _chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """The frames' cells in the columns at `positions`."""

    def read(self, columns: Sequence[tuple[int, Parser]]) -> tuple[Ints, list[np.ndarray]]:
        """Parse columns, given as (position, parser), in one pass over the table.

        Returns:
            Each frame's row number as the user would count it, and each column's values.
        """
        self.left_out = []
        rows: list[Ints] = []
        parts: list[list[np.ndarray]] = [[] for _ in columns]
        for numbers, chunk in self._chunks([position for position, _ in columns]):
            rows.append(np.asarray(numbers, dtype=np.int64))
            for part, column, cells in zip(parts, columns, chunk, strict=True):
                part.append(self._parse(cells, rows[-1], *column))
        if not sum(map(len, rows)):
            raise InputError(f"{self.source} has no rows of values.")
        return np.concatenate(rows), [np.concatenate(part) for part in parts]

    def place(self, row: int, position: int) -> str:
        """Where a cell is, for a message."""
        return f"{self.source}, row {row}, column {self.labels[position] or position + 1}"

    def columns_found(self) -> str:
        if self.has_names:
            return f"Columns found: {some_of([label or '(no name)' for label in self.labels], 30)}."
        spare = "".join(f", {label}" for label in self.labels[self.width :])
        return f"Columns found: {self.width:,} without names, from {self.labels[0]} on{spare}."

    def row_notes(self) -> list[str]:
        """Warnings about rows that were skipped or may have been misjudged. Call `read` first."""
        notes = []
        if self.unsure:
            rows = [f"row {number} ({quoted(text[:24])})" for number, text in self.unsure.items()]
            notes.append(
                f"Taken for a title or a header, though they could be frames: {some_of(rows, 3)}. "
                "Put a row of column names above all frames, and delete other rows of numbers."
            )
        if self.first_may_be_labels:
            notes.append(
                "The first row of numbers is played as a frame, though it could be a header. "
                "Give the columns a header of words, such as U1R, U1B and RB."
            )
        if self.left_out:
            notes.append(
                f"Left out of the trace, as totals or remarks: {some_of(self.left_out, 4)}. Delete "
                "such rows, or the words in them if they are frames."
            )
        return notes

    def _parse(self, cells: Cells, rows: Ints, position: int, parser: Parser) -> np.ndarray:
        try:
            return parser(cells)
        except CellError:
            pass
        # Parse the cells again one at a time, to name the one at fault.
        for index, row in enumerate(rows):
            try:
                parser(cells[index : index + 1])
            except CellError as error:
                cell = quoted(as_text(cells[index]))
                raise InputError(f"{self.place(row, position)}: {cell} {error}") from None
        raise AssertionError("a column fails only where one of its cells does")
