"""Classify and parse the cells of a table, and quote cells in messages.

A parser turns cells into an array. It is made for one column, and is called on each chunk of that
column in turn, so it may remember what it saw in earlier chunks.
"""

import contextlib
import datetime
import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from relay_env.checks import PLAIN_SIGNS
from relay_env.numerics.arrays import Ints

__all__ = [
    "AmbiguousCommaError",
    "CellError",
    "Cells",
    "Ids",
    "Numbers",
    "as_text",
    "quoted",
    "some_of",
]

# NumPy starts a comment with #, and MATLAB with %.
COMMENT_MARKS = ("#", "%")

# Text comes as a list of strings. An array holds only numbers or times.
Cells = Sequence[str] | np.ndarray
Parser = Callable[[Cells], np.ndarray]

_NO_VALUE = frozenset(
    ["", "-", "--", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "nat"]
)
_NOT_IN_A_NUMBER = re.compile(r"[^-+.\deE\s\0]", re.A)
_NUMBER_OR_TIME = re.compile(r"\(?[-+]?[.,]?\d[-+\d.,:/eijTZ) ]*|-inf", re.I | re.A)
_HEXADECIMAL = re.compile(r"(0x)?(?=.*\d)[\da-f]+([-:][\da-f]+)*", re.A)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z/0]*[!?]")
_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*")
# East Asian keyboards type full-width forms of the ASCII characters.
_FULL_WIDTH = {0xFF01 + offset: chr(0x21 + offset) for offset in range(94)}
_TO_ASCII: dict[int, Any] = {**PLAIN_SIGNS, **_FULL_WIDTH}
_LONGEST_TEXT = 40  # characters of a user's cell or label that a message shows


class CellError(ValueError):
    """A cell that cannot be parsed. The message continues a sentence that starts with the cell."""


class AmbiguousCommaError(CellError):
    """A cell such as 1,234, whose comma may mark either decimals or thousands."""


def is_missing(cell: str) -> bool:
    return _plain(cell) in _NO_VALUE


def is_value(cell: str) -> bool:
    """Whether the cell looks like a number, a date or a time of day."""
    return _NUMBER_OR_TIME.fullmatch(_plain(cell)) is not None


def has_minus(cell: str) -> bool:
    """Whether the cell is a value with a minus sign. Gains and dates have one, but labels don't."""
    return is_value(cell) and "-" in _plain(cell)


def is_hexadecimal(cell: str) -> bool:
    """Whether the cell is an id such as 00fd or b8:27:eb. It needs a digit, so "face" is not."""
    return _HEXADECIMAL.fullmatch(_plain(cell)) is not None


def is_failed_value(cell: str) -> bool:
    """Whether the cell stands in for a number, as NaN, n/a or a spreadsheet's #REF! does."""
    word = cell.strip()
    return bool(word) and (is_missing(word) or _SPREADSHEET_ERROR.fullmatch(word) is not None)


def is_comment(cell: str) -> bool:
    return cell.strip().startswith(COMMENT_MARKS) and not is_failed_value(cell)


def as_text(value: Any) -> str:
    """A workbook's or an array's cell, as a text file would hold it."""
    if value is None:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    return str(value)


def some_of(items: Collection[object], most: int = 12) -> str:
    """List the first `most` items for a message, and count the rest."""
    shown = ", ".join(str(item)[:_LONGEST_TEXT] for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(cell: object) -> str:
    return repr(str(cell).strip()[:_LONGEST_TEXT])


class Numbers:
    """A parser of numbers, which gives NaN for a missing value.

    Args:
        missing: Further words or numbers that mark a missing value.
        may_be_large: Whether values can reach the thousands, which makes 1,234 ambiguous.
        kind: `float` or `complex`.
    """

    def __init__(
        self, missing: Iterable[object] = (), may_be_large: bool = False, kind: type = float
    ) -> None:
        words = {_plain(as_text(value)) for value in missing}
        self._words, self._kind = _NO_VALUE | words, kind
        self._markers: list[float] = []
        for word in words:
            with contextlib.suppress(ValueError):
                self._markers.append(float(word.replace(",", ".")))
        self._comma_is_decimal = not may_be_large

    def __call__(self, cells: Cells) -> np.ndarray:
        given = cells if isinstance(cells, np.ndarray) else self._from_text(cells)
        if given.dtype.kind == "c" and self._kind is not complex:
            raise CellError("is complex. Convert it with relay-env trace --unit complex.")
        if given.dtype.kind not in "fiuc":
            raise CellError("is not a number. Give another column.")
        values: np.ndarray = given.astype(self._kind)
        for marker in self._markers:
            # Compare the original values, so that a float32 cell still equals its marker.
            values[given == marker] = math.nan
        return values

    def _from_text(self, cells: Sequence[str]) -> np.ndarray:
        text = "\0".join(cells)
        if "," in text:
            self._check_commas(cells)
            text = text.replace(",", ".")
        if not _NOT_IN_A_NUMBER.search(text) and text.count("\0") == len(cells) - 1:
            # Most chunks hold only plain numbers, which need no closer look at each cell.
            with contextlib.suppress(ValueError):
                return np.array([float(cell or "nan") for cell in text.split("\0")])
        return np.array([self._number(cell) for cell in cells])

    def _number(self, cell: str) -> complex:
        word = _plain(cell)
        if word in self._words:
            return math.nan
        word = word.replace(",", ".")
        # Python's float() would read 1_0 as 10, and would accept digits of other scripts.
        if word.isascii() and "_" not in word:
            with contextlib.suppress(ValueError):
                return float(word)
            with contextlib.suppress(ValueError):
                if re.search(r"[\d.][ij]", word):
                    return complex(re.sub(r" *([-+]) *", r"\1", word).replace("i", "j"))
        raise CellError(
            "is not a number. Correct it or empty it, or name it in relay-env trace --missing."
        )

    def _check_commas(self, cells: Sequence[str]) -> None:
        """Refuse cells like 1,234, unless another, like 1,5, shows that the comma is decimal."""
        if self._comma_is_decimal:
            return
        if all(_THOUSANDS.fullmatch(cell) for cell in cells if "," in cell):
            raise AmbiguousCommaError(
                "may hold a decimal comma or thousands. Write it without the comma."
            )
        self._comma_is_decimal = True


class Ids:
    """A parser that numbers the distinct texts of a column. `codes` maps texts to numbers."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}

    def __call__(self, cells: Cells) -> Ints:
        if isinstance(cells, np.ndarray):
            distinct, places = np.unique(cells, return_inverse=True)
            return self(list(map(as_text, distinct)))[places]
        codes = {
            cell: self.codes.setdefault(cell.strip(), len(self.codes))
            for cell in dict.fromkeys(cells)
        }
        return np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip().lower()
