"""Read a table from text, as spreadsheets, loggers and np.savetxt write it."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from relay_env import checks
from relay_env.checks import InputError
from relay_env.traces.header import SAMPLE_ROWS, SPACES, TITLE_ROWS, find_header, share_of_values
from relay_env.traces.parsing import quoted
from relay_env.traces.row_table import Row, RowTable

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": SPACES}
# A cell may hold a list whose items are separated by a mark that comes later in this order.
_OUTERMOST_FIRST = ";|," + SPACES
_FEWEST_LINKS = 3
_UNIT_IN_BRACKETS = re.compile(r"[(\[][^\d]*[)\]]")
_ENCLOSED = re.compile(r'"[^"]*"|\[[^\[\]]*\]|\([^()]*\)|\{[^{}]*\}')
_NUMBER = re.compile(r"\s*[-+]?\d*[.,]?\d+(e[-+]?\d+)?\s*", re.I)


def checked_delimiter(value: object) -> str:
    """The character that a user's `delimiter` is or names."""
    if isinstance(value, str) and len(value) == 1 and not (value.isalnum() or value in '"\n\r.-+'):
        return value
    if mark := (_DELIMITERS | {"\\t": "\t"}).get(checks.folded(value)):
        return mark
    remedy = f"give the mark between the cells, or one of {', '.join(_DELIMITERS)}."
    raise checks.refuse("delimiter", value, remedy)


def text_table(text: str, source: str, wanted: Sequence[str], delimiter: str | None) -> RowTable:
    """Find the text's header, and its delimiter if that is None. The header must have `wanted`."""
    data = text.encode()  # a StringIO would take four bytes for each character

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")

    sample = list(itertools.islice(lines(), SAMPLE_ROWS))
    marks = [delimiter] if delimiter else _DELIMITERS.values()
    splits = {mark: [_split(line, mark) for line in sample] for mark in marks}
    header = find_header(splits, wanted)
    if header and not header.labels and not delimiter:
        mark = _delimiter_of_rows(sample[header.rows_above_data :], header.delimiter, source)
        header = find_header({mark: splits[mark]}, wanted)
    if header is None:
        between = repr(delimiter) if delimiter else "commas, semicolons, tabs or spaces"
        raise InputError(
            f"{source} has no header and no numbers in its first {TITLE_ROWS} rows. One row must "
            f"name the columns, with {between} between them."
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


def _delimiter_of_rows(lines: Sequence[str], guess: str, source: str) -> str:
    """Check the `guess` at the delimiter of rows that have no header to confirm it.

    The guess is the mark that gives most numbers, so a list in one cell can mislead it. A list in
    brackets or quotes is counted as one value. If a bare one may have won, the user is asked.
    """
    lines = [line for line in lines if line.strip()]
    short = [
        line if _ENCLOSED.fullmatch(line.strip()) else _ENCLOSED.sub("0", line) for line in lines
    ]
    splits = {mark: [_split(line, mark) for line in short] for mark in _DELIMITERS.values()}
    if short != lines:
        guess = max(splits, key=lambda mark: share_of_values(splits[mark]))
    for rival in [mark for mark in splits if mark != guess]:
        rows = zip(lines, splits[guess], splits[rival], strict=True)
        unsure = [line for line, own, other in rows if _may_be_missplit(own, other, guess, rival)]
        if 2 * len(unsure) > len(lines):
            names = [name for name, mark in _DELIMITERS.items() if mark in (rival, guess)]
            raise InputError(
                f"{source} has no header, and rows such as {quoted(unsure[0])} could be split at "
                f"each {' or at each '.join(names)}. Say which, with relay-env trace --delimiter "
                "(delimiter= in Python)."
            )
    return guess


def _may_be_missplit(cells: list[str], others: list[str], guess: str, rival: str) -> bool:
    """Whether a row that `guess` splits into `cells` may mean the `others` that `rival` gives."""
    if (guess, rival) == (SPACES, "\t"):  # tabs count as spaces, so only the columns' places differ
        by_tabs = _numbers(others)
        unmoved = _numbers([cell for cell, own in zip(others, cells, strict=False) if cell == own])
        return len(by_tabs) >= _FEWEST_LINKS and len(cells) > len(others) and unmoved != by_tabs
    is_outer = 0 <= _OUTERMOST_FIRST.find(rival) < _OUTERMOST_FIRST.find(guess)
    for cell in cells:
        joined = [] if _NUMBER.fullmatch(cell) else _numbers(cell.split(rival))  # -6,2 is one
        negative = sum(number.startswith("-") for number in joined)
        is_like_gains = negative >= _FEWEST_LINKS and 2 * negative > len(joined)
        if is_like_gains or (is_outer and len(joined) > 1):
            return True
    return False


def _numbers(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if _NUMBER.fullmatch(cell)]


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
