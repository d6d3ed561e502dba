"""Read the gains from a source that has a row for each frame and a column of dB for each link."""

import numpy as np

from relay_env.checks import InputError, blaming
from relay_env.inputs.links import MAX_USERS, link_names
from relay_env.numerics.arrays import Floats
from relay_env.traces.column_table import ColumnTable
from relay_env.traces.labels import has_every_link, link_name, link_positions
from relay_env.traces.parsing import Ids, Numbers, Parser, some_of
from relay_env.traces.plausibility import Link, gap_notes, shape_notes, value_notes
from relay_env.traces.sources import open_table
from relay_env.traces.table import Table
from relay_env.traces.units import UNITS, label_notes, to_gains_db

__all__ = ["FRAME_COLUMN", "NOTE_COLUMN", "link_columns", "position_notes"]


# The CSV that `relay-env trace` writes starts with a column of frame numbers. If the measurements
# gave warnings, a last column keeps them, since the gains alone may no longer show their cause.
FRAME_COLUMN, NOTE_COLUMN = "relay_env_frame", "relay_env_note"
_OTHER_TABLES = "For other layouts, names, units or marks of gaps, see relay-env trace --help."


def read_gains(source: object, data: bytes | None = None) -> tuple[Floats, list[str]]:
    """Read a file or an object in memory.

    Args:
        source: A file's path, labelled columns, or an array (rows, 2M+1).
        data: The file's content, if the caller has already read it.

    Returns:
        Gains in dB, (rows, links), with NaN for a gap, and warnings about likely mistakes.

    Raises:
        InputError: If the source cannot be read as gains.
    """
    found = ""
    try:
        table = open_table(source, "trace", data=data)
        found = f"{table.columns_found()} "
        return table_gains(table)
    except InputError as error:
        raise InputError(f"{error}\n{found}{_OTHER_TABLES}") from error


def table_gains(table: Table) -> tuple[Floats, list[str]]:
    """The result of `read_gains`, for a table that is already open."""
    positions, by_position = link_columns(table)
    notes = [] if by_position else label_notes(table, list(positions.values()))
    columns: list[tuple[int, Parser]] = [(position, Numbers()) for position in positions.values()]
    saved_notes = Ids()
    if NOTE_COLUMN in table.labels:
        columns.append((table.labels.index(NOTE_COLUMN), saved_notes))
    rows, values = table.read(columns)
    links = []
    for (name, position), written in zip(positions.items(), values, strict=False):
        if np.isnan(written[0]):
            raise InputError(
                f"{table.place(rows[0], position)}: the cell is empty, and there is no earlier "
                "value to hold. Start at a row that has every link, as relay-env trace does."
            )
        gains_db = to_gains_db(written, UNITS["db"], 0.0, table, rows, position)
        links.append(Link(name, gains_db, written, rows))
    gains_db = np.column_stack([link.gains_db for link in links])
    if by_position:
        notes += position_notes(table, gains_db)
    notes += table.row_notes()
    notes += [note for note in saved_notes.codes if note] or [
        # A converted trace is known to be in dB, however strong its links are.
        *value_notes(links, None if FRAME_COLUMN in table.labels else "db"),
        *gap_notes(list(positions), gains_db),
    ]
    return gains_db, notes


def link_columns(table: Table) -> tuple[dict[str, int], bool]:
    """Each link's column, and whether the columns' order decided that instead of their labels."""
    users, labels = table.width // 2, table.labels[: table.width]
    fits = table.width % 2 == 1 and 1 <= users <= MAX_USERS
    in_order = {name: position for position, name in enumerate(link_names(users))} if fits else {}
    if not table.has_names:
        if not fits:
            raise InputError(
                f"{table.source} has {table.width:,} column(s) and no header: give a row per "
                f"frame and 2M+1 columns, U1R … UMR, U1B … UMB, RB, for up to {MAX_USERS:,} users."
            )
        return in_order, True
    is_array = isinstance(table, ColumnTable) and table.is_array
    if is_array and fits and not has_every_link(labels):
        named = zip(map(link_name, labels), in_order, strict=True)
        if all(name in (None, expected) for name, expected in named):
            return in_order, True
    with blaming(table.source):
        return link_positions(table.labels), False


def position_notes(table: Table, gains_db: Floats) -> list[str]:
    """Warnings for a table whose links were assigned by the order of its columns.

    The manual says that an array's columns are in link order, so only a text file, a sheet or a
    DataFrame is warned about its missing names.
    """
    order = some_of(link_names(table.width // 2), 5)
    notes = list(shape_notes(gains_db))
    if table.has_names or not isinstance(table, ColumnTable):
        found = f"({some_of(table.labels, 5)}) " if table.has_names else ""
        notes.append(
            f"The trace's columns {found}are not named after links, so they are taken in the "
            f"order {order}. Name them so, or map them with relay-env trace --link."
        )
    return notes
