"""A table whose columns are in memory: an array, or anything with labelled columns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from relay_env.checks import InputError, refuse
from relay_env.inputs.links import MAX_USERS
from relay_env.traces.labels import has_every_link, labels_a_summary
from relay_env.traces.limits import check_cells
from relay_env.traces.parsing import Cells, as_text, quoted
from relay_env.traces.table import Chunk, Table

_TEXT_KINDS = "OSUT"


class ColumnTable(Table):
    """Columns in memory. Messages count rows from `first_row`: 0 for Python, and 1 for MATLAB."""

    def __init__(
        self, source: str, labels: Sequence[Any] | None, columns: Sequence[Any], first_row: int = 0
    ) -> None:
        super().__init__(source, labels and list(map(as_text, labels)), len(columns))
        self._columns, self._first_row = columns, first_row
        self.row_labels: Any = None  # a DataFrame's index
        # True for a DataFrame or a list of tuples, whose columns have a meaningful order even when
        # their labels do not name the links.
        self.is_array = False

    def add_spare_columns(self, columns: Mapping[str, Any]) -> None:
        """Add columns that are read only if they are asked for, such as a matrix's times."""
        self.labels += columns
        self.units += [""] * len(columns)
        self._columns = [*self._columns, *columns.values()]

    def _chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        columns = [self._vector(position) for position in positions]
        length = len(columns[0])
        for position, column in zip(positions, columns, strict=True):
            if len(column) != length:
                raise InputError(
                    f"{self.source}: column {self.labels[position]} has {len(column):,} values, "
                    f"and {self.labels[positions[0]]} has {length:,}. Give them one length."
                )
        check_cells(length * len(columns), self.source)
        if length:
            frames = self._rows_above_the_footer(length)
            yield np.arange(frames) + self._first_row, [_cells(c[:frames]) for c in columns]

    def _vector(self, position: int) -> np.ndarray:
        try:
            column = np.atleast_1d(np.asanyarray(self._columns[position]).squeeze())
            if column.ndim == 1:
                return column
        except (TypeError, ValueError):
            pass
        raise InputError(f"{self.source}: column {self.labels[position]} is not a list of values.")

    def _rows_above_the_footer(self, length: int) -> int:
        """Count the rows that remain without closing rows such as "Total", and record those."""
        margins = [np.asarray(column, dtype=object) for column in self._margins(length)]
        while length > 1:
            cells = [(as_text(margin[length - 1]), as_text(margin[0])) for margin in margins]
            word = next((cell for cell, first in cells if labels_a_summary(cell, first)), None)
            if word is None:
                break
            length -= 1
            self.left_out.insert(0, f"row {length + self._first_row} ({quoted(word)})")
        return length

    def _margins(self, length: int) -> Iterator[Any]:
        """The columns that may label a footer: the index and the first, if they hold text."""
        for column in (self.row_labels, self._columns[0]):
            kind = getattr(getattr(column, "dtype", None), "kind", "O")
            if kind in _TEXT_KINDS and np.shape(column) == (length,):
                yield column


def table_of(value: Any, source: str, first_row: int = 0) -> ColumnTable:
    """Wrap an array, a DataFrame, a mapping or a list of records. Messages call it `source`."""
    if _has_links_as_rows(value):
        value = value.T
    if labelled := _labelled_columns(value):
        table = ColumnTable(source, *labelled, first_row)
        if isinstance(value, list | tuple):
            table.is_array = not isinstance(value[0], Mapping)
        else:
            table.is_array = hasattr(value, "columns")
        if hasattr(value, "iloc"):
            table.row_labels = value.index
        return table
    try:
        array = np.asanyarray(value)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim == 0:
        raise refuse(source, value, "give a file's path, an array, or labelled columns.")
    check_cells(array.size, source)
    if array.ndim > 2 or array.size == 0:
        raise InputError(
            f"{source} has shape {array.shape}: give a row for each frame and a column a link."
        )
    columns: Any = np.asarray(array).T if isinstance(array, np.matrix) else array.T
    return ColumnTable(source, None, columns if array.ndim == 2 else [array], first_row)


def _has_links_as_rows(value: Any) -> bool:
    """Whether `value` is a DataFrame whose index names the links, and so must be transposed."""
    is_short_frame = hasattr(value, "iloc") and value.ndim == 2 and len(value) <= 2 * MAX_USERS + 1
    return is_short_frame and has_every_link(list(map(as_text, value.index)))


def _labelled_columns(value: Any) -> tuple[list[Any], list[Any]] | None:
    """The labels and the columns of `value`, or None if it has no labels."""
    if isinstance(value, list | tuple) and value:  # perhaps a list of records
        if not all(isinstance(row, Mapping) or hasattr(row, "_asdict") for row in value):
            return None
        records = [row if isinstance(row, Mapping) else row._asdict() for row in value]
        labels = list(dict.fromkeys(label for row in records for label in row))
        value = {label: [row.get(label) for row in records] for label in labels}
    # Use items(), since indexing a DataFrame by a repeated label gives several columns.
    if hasattr(value, "iloc") or isinstance(value, Mapping):
        pairs = list(value.items()) if getattr(value, "ndim", 2) == 2 else []
    else:
        names = getattr(getattr(value, "dtype", None), "names", None)
        names = names or getattr(value, "column_names", None) or getattr(value, "columns", ())
        pairs = [(name, value[name]) for name in names]
    return ([label for label, _ in pairs], [column for _, column in pairs]) if pairs else None


def _cells(column: np.ndarray) -> Cells:
    """A column in the form that parsers take. A masked cell becomes a gap."""
    if column.dtype.kind in _TEXT_KINDS:
        return list(map(as_text, column.tolist()))
    if column.dtype.kind == "b":
        column = column.astype(np.float64)
    if np.ma.is_masked(column):
        return np.where(np.ma.getmaskarray(column), np.nan, np.ma.getdata(column))
    return np.asarray(column)
