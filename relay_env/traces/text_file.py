"""Read a table from text, as spreadsheets, loggers and np.savetxt write it."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from relay_env.checks import InputError
from relay_env.traces.header import SAMPLE_ROWS, SPACES, TITLE_ROWS, find_header
from relay_env.traces.row_table import Row, RowTable

_DELIMITERS = ",;\t|" + SPACES
_UNIT_IN_BRACKETS = re.compile(r"[(\[][^\d]*[)\]]")


def text_table(text: str, source: str, wanted: Sequence[str]) -> RowTable:
    """Find the text's delimiter and header. `wanted` are labels that the header must have."""
    data = text.encode()  # a StringIO would take four bytes for each character

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")

    sample = list(itertools.islice(lines(), SAMPLE_ROWS))
    splits = {mark: [_split(line, mark) for line in sample] for mark in _DELIMITERS}
    header = find_header(splits, wanted)
    if header is None:
        raise InputError(
            f"{source} has no header and no numbers in its first {TITLE_ROWS} rows. One row must "
            "name the columns, with commas, semicolons, tabs or spaces between them."
        )

    def rows() -> Iterator[Row]:
        number = header.rows_above_data
        try:
            for cells in _reader(itertools.islice(lines(), number, None), header.delimiter, True):
                number += 1
                yield number, cells
        except csv.Error as error:
            raise InputError(
                f"{source}, row {number + 1}: {error}. Check its quotation marks."
            ) from error

    return RowTable(source, header, rows)


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> Iterator[list[str]]:
    if delimiter == SPACES:
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split(line: str, delimiter: str) -> list[str]:
    """Split one line into cells. Lines are split singly, as a title may leave a quotation open.

    With spaces as the delimiter, a unit in brackets stays with its label, as in "U1R (dB)".
    """
    try:
        cells = next(_reader([line], delimiter, strict=False))
    except csv.Error:
        return []
    if delimiter != SPACES:
        return cells
    labels: list[str] = []
    for cell in cells:
        if labels and _UNIT_IN_BRACKETS.fullmatch(cell):
            labels[-1] += f" {cell}"
        else:
            labels.append(cell)
    return labels
