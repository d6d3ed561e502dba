"""Read a table of link gains from a CSV file, as spreadsheets save it."""

import csv
import io
import itertools
import math
import operator
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from relay_env.checks import PLAIN_SIGNS, InputError
from relay_env.numerics.arrays import Floats
from relay_env.scenario.links import HIGHEST_GAIN_DB, LOWEST_GAIN_DB, MAX_USERS, link_names

_DELIMITERS = ",;\t|"
_TITLE_LINES = 100  # how far down the header may be
_CELLS_PER_CHUNK = 2**17
_LINK = re.compile(r"(?:U0*(\d{1,9})[-_ ]?([RB])|R[-_ ]?B)(?:[_ ]*[(\[]?DB[)\]]?)?")
_NOT_IN_A_NUMBER = re.compile(r"[^-+.\deE\s\0]", re.A)


def parse_trace(text: str, path: Path) -> Floats:
    """Gains in dB, (rows, links), with NaN for an empty cell."""
    lines = io.StringIO(text)
    header_row, delimiter, header = _find_header(lines, path)
    columns = _link_columns(header, f"{path}, row {header_row}")
    rows = _data_rows(lines, delimiter, header_row, len(header), columns, path)
    chunks: list[Floats] = []
    while chunk := list(itertools.islice(rows, _CELLS_PER_CHUNK // len(columns))):
        row_numbers, *cells = zip(*chunk, strict=True)
        gains = np.column_stack(
            [
                _parse_column(column, row_numbers, name, path)
                for name, column in zip(columns, cells, strict=True)
            ]
        )
        if not chunks and np.isnan(gains[0]).any():
            name = list(columns)[np.isnan(gains[0]).argmax()]
            raise InputError(
                f"{path}, row {row_numbers[0]}, column {name}: the cell is empty, and there is "
                "no earlier value to hold. Start the trace at a row that has every link."
            )
        chunks.append(gains)
    if not chunks:
        raise InputError(f"{path} has a header in row {header_row}, but no rows of gains.")
    return np.concatenate(chunks)


def _link_name(cell: str) -> str | None:
    match = _LINK.fullmatch(cell.translate(PLAIN_SIGNS).strip().upper())
    if match is None:
        return None
    return f"U{match[1]}{match[2]}" if match[1] else "RB"


def _find_header(lines: Iterator[str], path: Path) -> tuple[int, str, list[str]]:
    for row, line in enumerate(itertools.islice(lines, _TITLE_LINES), start=1):
        for delimiter in _DELIMITERS:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            if sum(_link_name(cell) is not None for cell in cells) >= 2:
                return row, delimiter, cells
    raise InputError(
        f"{path} has no header in its first {_TITLE_LINES} rows. One row must name the columns "
        "U1R … UMR, U1B … UMB and RB, separated by commas, semicolons or tabs."
    )


def _link_columns(header: list[str], place: str) -> dict[str, int]:
    """The position of each link's column, in Ω order."""
    found: dict[str, int] = {}
    for position, cell in enumerate(header):
        if name := _link_name(cell):
            if name in found:
                raise InputError(f"{place}: column {name} appears twice. Keep one.")
            found[name] = position
    if found.keys() & {"U0R", "U0B"}:
        raise InputError(f"{place}: the columns count users from U0. Count them from U1.")
    users = max(int(name[1:-1]) for name in found if name != "RB")
    if users > MAX_USERS:
        raise InputError(f"{place}: the columns name {users:,} users; the limit is {MAX_USERS:,}.")
    if missing := [name for name in link_names(users) if name not in found]:
        raise InputError(f"{place}: {users} users need the column {', '.join(missing[:8])} too.")
    return {name: found[name] for name in link_names(users)}


def _data_rows(
    lines: Iterator[str], delimiter: str, row: int, width: int, columns: dict[str, int], path: Path
) -> Iterator[tuple]:
    """For each row that is not blank: its number as a spreadsheet counts, then its link cells."""
    link_cells = operator.itemgetter(*columns.values())
    needed = max(columns.values()) + 1
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            row += 1
            if not (cells and cells[0].strip()) and not "".join(cells).strip():
                continue
            if len(cells) < needed:
                name = next(name for name, position in columns.items() if position >= len(cells))
                raise InputError(
                    f"{path}, row {row}, column {name}: the row ends after {len(cells)} of the "
                    f"header's {width} cells. Complete the row or delete it."
                )
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"{path}, row {row}, column {width + 1}: the row has {len(cells)} cells and "
                    f"the header {width}. Decimal commas need semicolons between the cells."
                )
            yield (row, *link_cells(cells))
    except csv.Error as error:
        raise InputError(f"{path}, row {row + 1}: {error}. Check its quotation marks.") from error


def _parse_column(cells: Sequence[str], rows: Sequence[int], name: str, path: Path) -> Floats:
    try:
        return _parse_cells(cells)
    except ValueError:
        pass
    for row, cell in zip(rows, cells, strict=True):  # the slow way, to find the cell at fault
        try:
            _parse_cells([cell])
        except ValueError:
            raise InputError(
                f"{path}, row {row}, column {name}: {cell[:40]!r} is not a gain in dB. Give a "
                f"number from {LOWEST_GAIN_DB:g} to {HIGHEST_GAIN_DB:g}, or leave the cell empty."
            ) from None
    raise AssertionError("a column fails only where one of its cells does")


def _parse_cells(cells: Sequence[str]) -> Floats:
    # No gain reaches 1,000 dB, so a comma can only be a decimal mark.
    text = "\0".join(cells).replace(",", ".")
    if not text.isascii():
        text = text.translate(PLAIN_SIGNS)
    plain_cells = text.split("\0")
    if _NOT_IN_A_NUMBER.search(text) or len(plain_cells) != len(cells):
        raise ValueError
    gains = np.array([float(cell) if cell.strip() else math.nan for cell in plain_cells])
    if ((gains < LOWEST_GAIN_DB) | (gains > HIGHEST_GAIN_DB)).any():
        raise ValueError
    return gains
