"""Parse a column of times: numbers, dates, or times of day."""

import datetime
import re

import numpy as np

from relay_env.numerics import Floats
from relay_env.traces.parsing import AmbiguousCommaError, CellError, Cells, Numbers, as_text

_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d*)?)")
_YEAR_FIRST = re.compile(r"^(\d{4})[/.](\d\d)[/.]")
_NAMES_A_YEAR = re.compile("%[YyGcxFD]")
_EPOCH = datetime.datetime(1970, 1, 1)


class Times:
    """A parser of times. Numbers stay as they are, and dates and times of day become seconds.

    `pattern` is the `strptime` format of the dates, or None for ISO dates.
    """

    def __init__(self, pattern: str | None) -> None:
        self._pattern = pattern
        self._numbers = Numbers(may_be_large=True)
        self._are_dates: bool | None = True if pattern else None

    def __call__(self, cells: Cells) -> Floats:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
            since = cells - np.datetime64(_EPOCH) if cells.dtype.kind == "M" else cells
            times = since / np.timedelta64(1, "s")
        elif self._holds_dates(cells):
            texts = list(map(as_text, cells))
            seconds = {text: self._seconds(text.strip()) for text in set(texts)}
            times = np.array([seconds[text] for text in texts])
        else:
            times = self._time_numbers(cells)
        if not np.isfinite(times).all():
            raise CellError("is not a time. Complete the row or delete it.")
        return times

    def _holds_dates(self, cells: Cells) -> bool:
        """Whether the column holds dates or times of day. Its first cell decides for all chunks."""
        if self._are_dates is None:
            self._are_dates = bool(re.search(r"[:/]|\d-\d|\..*\.", as_text(cells[0])))
        return self._are_dates

    def _time_numbers(self, cells: Cells) -> Floats:
        try:
            return self._numbers(cells)
        except AmbiguousCommaError:
            raise
        except CellError:
            raise CellError("is not a time. Correct it, or give --time-format.") from None

    def _seconds(self, text: str) -> float:
        try:
            if self._pattern and _NAMES_A_YEAR.search(self._pattern):
                moment = datetime.datetime.strptime(text, self._pattern)
            elif self._pattern:  # Python 3.15 no longer assumes this year where none is given.
                moment = datetime.datetime.strptime(f"{text};1900", f"{self._pattern};%Y")
            elif clock := _CLOCK.fullmatch(text):
                return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
            else:
                moment = datetime.datetime.fromisoformat(_YEAR_FIRST.sub(r"\1-\2-", text))
        except (ValueError, re.error):
            raise CellError(
                f"is not a time in the form {self._pattern or '2025-01-31 14:05:09.5'}. Give its "
                "form as --time-format, such as '%d/%m/%Y %H:%M:%S'."
            ) from None
        return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
