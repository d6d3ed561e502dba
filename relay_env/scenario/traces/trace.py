"""Measured or ray-traced gains, held once in memory however many environments replay them."""

import hashlib
import os
import warnings
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from relay_env.checks import InputError, refuse
from relay_env.numerics.arrays import Floats
from relay_env.scenario.links import HIGHEST_GAIN_DB, LOWEST_GAIN_DB, MAX_USERS, link_names
from relay_env.scenario.traces.csv_file import parse_trace
from relay_env.storage.reading import decode_text, read_bytes

MAX_TRACE_BYTES = 2**29
MAX_TRACE_CELLS = 2**27


class Trace:
    """An immutable table of gains. Traces with the same numbers are equal."""

    def __init__(self, gains_db: Floats) -> None:
        self.gains_db = np.ascontiguousarray(gains_db) + 0.0  # (rows, links)
        self.gains = 10 ** (self.gains_db / 10)
        self.gains_db.flags.writeable = self.gains.flags.writeable = False
        self.digest = _digest(self.gains_db)
        self.notes: tuple[str, ...] = ()  # doubts about the table, which travel with its figures
        self.mean_db = tuple((10 * np.log10(self.gains.mean(axis=0))).round(9).tolist())

    def rows(self, span: tuple[float, float]) -> slice:
        return slice(*(round(share * len(self.gains)) for share in span))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple:
        return load_trace, (self.gains_db,)

    def __deepcopy__(self, memo: dict) -> "Trace":
        return self

    def __repr__(self) -> str:
        return f"Trace({len(self.gains):,} rows, {self.digest[:12]})"


_in_use: weakref.WeakValueDictionary[str, Trace] = weakref.WeakValueDictionary()


def load_trace(source: Any) -> Trace:
    """A trace from a CSV file's path, or from an array (rows, 2M+1) of dB with NaN for gaps."""
    if isinstance(source, Trace):
        return source
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        data = read_bytes(path, "trace", MAX_TRACE_BYTES)
        key = hashlib.sha256(data).hexdigest()
        trace = _in_use.get(key) or Trace(_hold(parse_trace(decode_text(data, path), path), path))
    else:
        gains_db = _checked_array(source)
        key = _digest(gains_db)
        trace = _in_use.get(key) or Trace(_hold(gains_db, "trace"))
    _in_use[key] = trace = _in_use.setdefault(trace.digest, trace)
    return trace


def _digest(gains_db: Floats) -> str:
    digest = hashlib.sha256(str(gains_db.shape).encode())
    digest.update(np.ascontiguousarray(gains_db, dtype="<f8").data)
    return digest.hexdigest()


def _checked_array(source: Any) -> Floats:
    try:
        if np.size(source) > MAX_TRACE_CELLS:
            raise OverflowError
        if np.iscomplexobj(source):
            raise TypeError
        gains_db = np.asarray(source, dtype=np.float64)
    except OverflowError:
        raise InputError(f"trace is over the limit of {MAX_TRACE_CELLS:,} cells.") from None
    except (TypeError, ValueError):
        raise refuse("trace", source, "give a CSV file's path or an array of dB values.") from None
    rows, links = gains_db.shape if gains_db.ndim == 2 else (0, 0)
    if rows == 0 or links % 2 == 0 or not 1 <= links // 2 <= MAX_USERS:
        raise InputError(
            f"trace has shape {gains_db.shape}: give a row per frame and 2M+1 columns, "
            f"U1R … UMR, U1B … UMB, RB, for up to {MAX_USERS:,} users."
        )
    wrong = (gains_db < LOWEST_GAIN_DB) | (gains_db > HIGHEST_GAIN_DB)
    wrong[0] |= np.isnan(gains_db[0])
    if wrong.any():
        row, link = np.argwhere(wrong)[0]
        raise InputError(
            f"trace, row {row}, column {link_names(links // 2)[link]}: {gains_db[row, link]} is "
            f"not a gain from {LOWEST_GAIN_DB:g} to {HIGHEST_GAIN_DB:g} dB."
        )
    return gains_db


def _hold(gains_db: Floats, source: object) -> Floats:
    """Fill each gap with its link's last value."""
    empty = np.isnan(gains_db)
    if not empty.any():
        return gains_db
    count = int(empty.sum())
    warnings.warn(f"{source}: {count:,} empty cell(s) hold their link's last value.", stacklevel=2)
    last_filled = np.maximum.accumulate(np.where(empty, 0, np.arange(len(empty))[:, None]))
    return np.take_along_axis(gains_db, last_filled, axis=0)
