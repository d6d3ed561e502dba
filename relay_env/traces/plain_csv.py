"""The CSV file that `relay-env trace` writes."""

import csv
import io
from collections.abc import Sequence

from relay_env.inputs.links import link_names
from relay_env.numerics.arrays import Floats

__all__ = ["FRAME_COLUMN"]

FRAME_COLUMN = "relay_env_frame"  # the first column of a trace that we converted
NOTE_COLUMN = "relay_env_note"  # doubts about the source, which its gains alone may no longer show
_ROWS_PER_CHUNK = 256  # held as Python objects at one time


def plain_csv(gains_db: Floats, notes: Sequence[str]) -> bytes:
    """Every digit is kept, so that reading it gives the same trace. A gap is an empty cell."""
    header = [FRAME_COLUMN, *link_names(gains_db.shape[1] // 2), *([NOTE_COLUMN] if notes else [])]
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
