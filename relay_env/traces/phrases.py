"""Wording that the messages about tables share."""

from collections.abc import Collection
from itertools import islice

_LONGEST_TEXT = 40  # characters of a user's cell or label


def some_of(items: Collection[object], most: int = 12) -> str:
    shown = ", ".join(str(item)[:_LONGEST_TEXT] for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(cell: object) -> str:
    return repr(str(cell).strip()[:_LONGEST_TEXT])
