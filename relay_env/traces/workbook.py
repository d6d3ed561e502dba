"""Read a table from a sheet of an .xlsx workbook."""

import contextlib
import functools
import io
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from relay_env import checks
from relay_env.checks import InputError
from relay_env.traces.header import SAMPLE_ROWS, find_header
from relay_env.traces.limits import check_cells, reading
from relay_env.traces.parsing import as_text, some_of
from relay_env.traces.row_table import Row, RowTable

_MOST_ROWS = 2**20  # of a sheet in Excel
_KIND = "an .xlsx workbook"


def workbook_table(data: bytes, source: str, sheet: str | None, wanted: Sequence[str]) -> RowTable:
    """Open a sheet as a table.

    If no `sheet` is named, take the only visible sheet that has the wanted columns or, failing
    that, the only one that has any table.
    """
    book = functools.cache(functools.partial(_open, data, source))
    sheets = {each.title: each.sheet_state for each in book(False).worksheets}
    titles = [title for title, state in sheets.items() if state == "visible"]
    if sheet is not None:
        with checks.blaming(source):
            titles = [sheet if sheet in sheets else checks.one_of("sheet", sheet, sheets)]
    headers, widths = {}, {}
    for title in titles:
        sample = list(itertools.islice(_rows(book, title, source), SAMPLE_ROWS))
        widths[title] = max(map(len, sample), default=0)
        if header := find_header({"": [_padded(row, widths[title]) for row in sample]}, wanted):
            headers[title] = header
    fitting = [title for title, header in headers.items() if header.has_columns(wanted)]
    fitting = fitting or list(headers)
    if not fitting:
        raise InputError(f"{source} has no header and no numbers on {some_of(titles)}.")
    if len(fitting) > 1:
        raise InputError(
            f"{source} has a table on each of the sheets {some_of(fitting)}. Choose one with "
            "relay-env trace --sheet."
        )
    title = fitting[0]
    header, width = headers[title], widths[title]

    def rows() -> Iterator[Row]:
        numbered = enumerate(_rows(book, title, source), start=1)
        for number, cells in itertools.islice(numbered, header.rows_above_data, None):
            yield number, _padded(cells, width)  # cells further right have no label

    return RowTable(source if len(sheets) == 1 else f"{source}, sheet {title}", header, rows)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _open(data: bytes, source: str, results: bool) -> Any:
    """Open a workbook. A formula's cell holds its stored result if `results`, or else its text."""
    import openpyxl

    with reading(source, _KIND), warnings.catch_warnings():
        # openpyxl warns about styles, which are not read here.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=results, keep_links=False
        )
    for sheet in book.worksheets:
        # Some programs state too few rows, and openpyxl would drop the rest.
        sheet.reset_dimensions()
    return book


def _rows(book: Callable[[bool], Any], title: str, source: str) -> Iterator[list[str]]:
    """A sheet's rows as text. `book(results)` is the workbook, as `_open` gives it.

    The stored results are opened only once a formula is met, since that reads the file twice.
    """
    results: Iterator[tuple] | None = None
    cells_seen = 0
    with reading(source, _KIND), contextlib.closing(book(False)[title].values) as written:
        for index, values in enumerate(written):
            cells_seen += len(values)
            check_cells(cells_seen, source)
            if index >= _MOST_ROWS:
                raise InputError(f"{source} has over {_MOST_ROWS:,} rows. Save it as CSV.")
            if results is None and any(map(_is_formula, values)):
                results = itertools.islice(book(True)[title].iter_rows(), index, None)
            if results is not None:
                values = tuple(map(_result, values, next(results)))
            yield list(map(as_text, values))


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _result(written: Any, cell: Any) -> Any:
    """A cell's stored result. A formula without one keeps its text, so as not to be a gap."""
    is_empty_text = cell.data_type == "str"  # as from =IF(…, "", …)
    return written if cell.value is None and not is_empty_text else cell.value
