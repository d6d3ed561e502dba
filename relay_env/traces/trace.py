"""Measured or ray-traced gains, held once in memory however many environments replay them."""

import hashlib
import warnings
import weakref
from collections.abc import Hashable, Sequence

import numpy as np

from relay_env.numerics.arrays import Floats
from relay_env.traces.column_table import table_of
from relay_env.traces.gains import read_gains, table_gains
from relay_env.traces.sources import path_of, read_file

__all__ = ["Trace", "load_trace", "shared_trace"]


class Trace:
    """An immutable table of channel gains, which an environment replays one row a frame.

    Two traces with the same numbers are equal, even if their notes differ.

    Attributes:
        gains_db: Power gains in dB, (rows, links). The links are U1R … UMR, U1B … UMB and RB.
        gains: The same as linear power gains.
        mean_db: Each link's mean linear gain, expressed in dB.
        digest: A SHA-256 hash of the gains, in hexadecimal, which identifies the trace.
        notes: Warnings about the source. They are repeated beside every result on this trace.
    """

    def __init__(self, gains_db: Floats) -> None:
        self.gains_db = np.ascontiguousarray(gains_db) + 0.0
        self.gains = 10 ** (self.gains_db / 10)
        self.gains_db.flags.writeable = self.gains.flags.writeable = False
        self.digest = _digest(self.gains_db)
        self.notes: tuple[str, ...] = ()
        self.mean_db = tuple((10 * np.log10(self.gains.mean(axis=0))).round(9).tolist())

    def rows(self, span: tuple[float, float]) -> slice:
        """Find the rows that lie in a part of the trace.

        Args:
            span: Where the part starts and ends, as shares of the trace from 0 to 1.

        Returns:
            A slice of the rows of `gains` and `gains_db`.
        """
        return slice(*(round(share * len(self.gains)) for share in span))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple:
        return shared_trace, (self.gains_db, self.notes)

    def __deepcopy__(self, memo: dict) -> "Trace":
        return self

    def __repr__(self) -> str:
        return f"Trace({len(self.gains):,} rows, {self.digest[:12]})"


class _NotedTrace(Trace):
    """A trace with notes, which shares the arrays of the same trace without notes."""

    def __init__(self, plain: Trace, notes: tuple[str, ...]) -> None:
        # The reference to `plain` keeps it alive in _by_content, which holds traces only weakly.
        vars(self).update(vars(plain), notes=notes, _plain=plain)


# The traces in use, by their numbers and notes, and by the source that they were loaded from.
_by_content: weakref.WeakValueDictionary[Hashable, Trace] = weakref.WeakValueDictionary()
_by_source: weakref.WeakValueDictionary[Hashable, Trace] = weakref.WeakValueDictionary()


def load_trace(source: object) -> Trace:
    """Turn whatever a user gave as `trace=` into a checked `Trace`.

    Every environment of a run or a study loads its scenario's trace, which may be large. So while
    a source's trace is still in use, loading it again returns that trace, and warns no more.

    Args:
        source: Power gains in dB for M users, with a row for each frame: a file's path, labelled
            columns, or an array (rows, 2M+1) in the order U1R … UMR, U1B … UMB, RB. NaN or an
            empty cell is a gap. A `Trace` is returned as it is.

    Returns:
        The trace, whose `gains_db` are (rows, 2M+1) in that order. Each gap holds its link's last
        value. Gaps and likely mistakes give one warning, and the mistakes stay in its `notes`.

    Raises:
        InputError: If the source cannot be read as gains.
    """
    if isinstance(source, Trace):
        return source
    path = path_of(source)
    data = read_file(path) if path else None
    # A file is known by its bytes, so it is parsed once. An object is known only by its gains.
    key: Hashable = data and hashlib.sha256(data).hexdigest()
    if trace := _by_source.get(key):
        return trace
    gains_db, notes = read_gains(source, data)
    key = key or (_digest(gains_db), *notes)
    if trace := _by_source.get(key):
        return trace
    gaps = np.count_nonzero(np.isnan(gains_db))
    held = [f"{gaps:,} empty cell(s) hold their link's last value."] if gaps else []
    if held or notes:
        warnings.warn(f"{path or 'trace'}: {' '.join([*notes, *held])}", stacklevel=2)
    _by_source[key] = trace = shared_trace(gains_db, notes)
    return trace


def stored_trace(gains_db: Floats, notes: Sequence[str] | None) -> Trace:
    """Restore a saved trace, without a warning. If `notes` is None, they are worked out again."""
    gains_db, found = table_gains(table_of(gains_db, "trace"))
    return shared_trace(gains_db, found if notes is None else notes)


def shared_trace(gains_db: Floats, notes: Sequence[str]) -> Trace:
    """The process's one copy of these checked gains. Each gap takes its link's last value."""
    gains_db = _fill_gaps(gains_db) + 0.0  # Adding 0 turns -0 into 0, so both hash alike.
    digest = _digest(gains_db)
    plain = _by_content.get(digest) or _by_content.setdefault(digest, Trace(gains_db))
    if not notes:
        return plain
    return _by_content.setdefault((digest, *notes), _NotedTrace(plain, tuple(notes)))


def _digest(gains_db: Floats) -> str:
    digest = hashlib.sha256(str(gains_db.shape).encode())
    digest.update(np.ascontiguousarray(gains_db, dtype="<f8").data)
    return digest.hexdigest()


def _fill_gaps(gains_db: Floats) -> Floats:
    """Replace each NaN by the last value above it in its column."""
    empty = np.isnan(gains_db)
    if not empty.any():
        return gains_db
    last_filled = np.maximum.accumulate(np.where(empty, 0, np.arange(len(empty))[:, None]))
    return np.take_along_axis(gains_db, last_filled, axis=0)
