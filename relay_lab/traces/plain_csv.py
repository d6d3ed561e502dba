"""The CSV file that `relay-env trace` writes."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from relay_env.numerics import Floats
from relay_env.traces.gains import FRAME_COLUMN, NOTE_COLUMN

_ROWS_PER_CHUNK = 256  # held as Python objects at one time


def plain_csv(links: Sequence[str], gains_db: Floats, notes: Sequence[str]) -> bytes:
    """The file's content. Every digit is kept, and a gap is an empty cell.

    The notes go in one cell, at the end of the first frame's row.
    """
    header = [FRAME_COLUMN, *links, *([NOTE_COLUMN] if notes else [])]
    parts = [",".join(header) + "\n"]
    ending = ",\n" if notes else "\n"
    for start in range(0, len(gains_db), _ROWS_PER_CHUNK):
        rows = enumerate(gains_db[start : start + _ROWS_PER_CHUNK].tolist(), start)
        text = "".join(f"{frame},{','.join(map(repr, row))}{ending}" for frame, row in rows)
        parts.append(text.replace("nan", ""))
    if notes:
        cell = io.StringIO()
        csv.writer(cell, lineterminator="\n").writerow([" ".join(notes)])
        parts[1] = parts[1].replace("\n", cell.getvalue(), 1)
    return "".join(parts).encode()


def is_our_trace(path: Path) -> bool:
    """Whether `plain_csv` wrote this file. Only its start is read, since it may be very large."""
    mark = f"{FRAME_COLUMN},U1R,".encode()
    try:
        with path.open("rb") as file:
            return file.read(len(mark)) == mark
    except OSError:
        return False
