"""Gather each link's samples from a wide table, a long table, or a file for each link."""

import dataclasses
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_env.checks import InputError, blaming, refuse
from relay_env.numerics import Floats, Ints
from relay_env.traces.gains import link_columns, position_notes
from relay_env.traces.labels import folded, link_name, link_positions
from relay_env.traces.parsing import Ids, Numbers, as_text, quoted, some_of
from relay_env.traces.sources import open_table
from relay_env.traces.table import Table
from relay_env.traces.units import UNITS
from relay_lab.traces.times import Times

_AND = "+"  # joins a real and an imaginary column, or the parts of an id


@dataclasses.dataclass(frozen=True)
class Layout:
    """What the user says about the source. The fields are `import_trace`'s arguments."""

    links: Mapping[str, Any]  # each link's column, id or file
    ids: Sequence[str]  # the columns that say which link a row of a long table is
    value: str | None
    time: str | None
    time_format: str | None
    sheet: str | None
    delimiter: str | None
    unit: str
    missing: Sequence[object]


class Samples(NamedTuple):
    """One link's values as the source has them.

    Attributes:
        origin: The column, id or file that they came from, for messages.
        values: The values in the source's unit, with NaN for a missing one.
        rows: Each value's row number in the source.
        times: Each value's time, if the source has a column of times.
        table: The table that they were read from.
        position: Their column's position in that table.
    """

    origin: str
    values: np.ndarray
    rows: Ints
    times: Floats | None
    table: Table
    position: int


class Measurements(NamedTuple):
    """Each link's samples, with remarks on what was not used and warnings about the source."""

    samples: dict[str, Samples]  # in the order U1R … UMR, U1B … UMB, RB
    remarks: list[str]
    notes: list[str]


def gather(source: Any, layout: Layout) -> Measurements:
    """Read each link's samples from `source`, or from the links' own files if it is None."""
    given = list(layout.links)
    if unknown := [name for name in given if not link_name(name, plain=True)]:
        raise refuse("link", unknown[0], "the links are U1R … UMR, U1B … UMB and RB.")
    with blaming("links"):
        positions = link_positions(given) if given else {}
    links = {name: layout.links[given[position]] for name, position in positions.items()}
    if source is None:
        return _from_files(links, layout)
    links = {name: as_text(origin).strip() for name, origin in links.items()}
    if layout.ids:
        return _from_long_table(source, links, layout)
    if layout.value is not None:
        raise refuse("value", layout.value, "a long table also needs --id, the links' column.")
    return _from_wide_table(source, links, layout)


def _from_wide_table(source: Any, links: dict[str, str], layout: Layout) -> Measurements:
    """Read a table that has a column for each link."""
    table = _open(source, "source", layout, [*links.values(), layout.time] if links else [])
    by_position = False
    if links:
        columns = {name: _value_columns(table, label, layout) for name, label in links.items()}
        _check_numbers_differ(table, [label for label in links.values() if label.isdecimal()])
    else:
        try:
            positions, by_position = link_columns(table)
        except InputError as error:
            raise InputError(
                f"{error} {table.columns_found()} Say which is which, as --link U1R=COLUMN for "
                "each link, or give --id and --value for a long table."
            ) from error
        columns = {name: [position] for name, position in positions.items()}
    samples, _ = _read(table, columns, layout, [])
    used = [position for each in columns.values() for position in each]
    if layout.time is not None and _position(table, layout.time) in used:
        raise refuse("time", layout.time, "that column is also a link. Map them with --link.")
    unused = [
        label
        for position, label in enumerate(table.labels)
        if label and position not in used and folded(label) != folded(layout.time or "")
    ]
    remarks = [f"Columns not used: {some_of(unused)}."] if unused else []
    notes = table.row_notes()
    if by_position:
        notes += position_notes(table, np.column_stack([s.values.real for s in samples.values()]))
    return Measurements(samples, remarks, notes)


def _from_long_table(source: Any, links: dict[str, str], layout: Layout) -> Measurements:
    """Read a table that has a row for each sample, with an id that says which link it is of."""
    table = _open(source, "source", layout, [*layout.ids, layout.value, layout.time])
    parsers = [Ids() for _ in layout.ids]
    id_columns = [(_position(table, n), ids) for n, ids in zip(layout.ids, parsers, strict=True)]
    value = _value_columns(table, layout.value, layout)
    read, codes = _read(table, {"all": value}, layout, id_columns)
    whole, rows_of = read["all"], _rows_of_each_id(codes, parsers)
    found = f"Ids found: {some_of(list(map(quoted, rows_of)), 30)}."
    if not links:
        try:
            links = {name: list(rows_of)[at] for name, at in link_positions(list(rows_of)).items()}
        except InputError as error:
            remedy = "Say which is which, as --link U1R=ID for each link."
            raise InputError(f"{table.source}: {error} {found} {remedy}") from error
    samples, unused = {}, dict.fromkeys(rows_of)
    for name, wanted in links.items():
        alike = [each for each in rows_of if _normalised(each) == _normalised(wanted)]
        if wanted not in alike and len(alike) != 1:
            raise InputError(f"{table.source} has no id {quoted(wanted)} for {name}. {found}")
        spelling = wanted if wanted in alike else alike[0]
        chosen = rows_of[spelling]
        unused.pop(spelling, None)
        samples[name] = whole._replace(
            origin=f"id {spelling}",
            values=whole.values[chosen],
            rows=whole.rows[chosen],
            times=None if whole.times is None else whole.times[chosen],
        )
    counted = [f"{quoted(each)} ({len(rows_of[each]):,} rows)" for each in unused]
    remarks = [f"Ids not used: {some_of(counted)}."] if unused else []
    notes, link_ids = table.row_notes(), set(map(_normalised, links.values()))
    if near := [each for each in unused if _normalised(each) in link_ids]:
        places = [f"{quoted(each)} (row {whole.rows[rows_of[each][0]]})" for each in near]
        notes.append(
            f"Some rows are left out of the trace, though their id is almost a link's: "
            f"{some_of(places, 5)}. If they are that link's, spell it one way."
        )
    return Measurements(samples, remarks, notes)


def _normalised(id_: str) -> str:
    """An id without what typing or a spreadsheet may change, so that 007, 7 and 7.0 are equal."""
    text = folded(unicodedata.normalize("NFKC", id_)).strip(".,;'\" ")
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", text)


def _from_files(links: dict[str, Any], layout: Layout) -> Measurements:
    """Read each link from a file or an object of its own."""
    if not links:
        raise InputError("Give a file, or one for each link as --link U1R=FILE.")
    if layout.ids:
        raise refuse("id", layout.ids[0], "it needs a long table. Give that file, or leave it out.")
    samples, notes = {}, []
    for name, source in links.items():
        table = _open(source, name, layout, [layout.value, layout.time])
        read, _ = _read(table, {name: _value_columns(table, layout.value, layout)}, layout, [])
        samples[name] = read[name]._replace(origin=f"{table.source}, {read[name].origin}")
        notes += [f"For {name}: {note}" for note in table.row_notes()]
    return Measurements(samples, [], notes)


def _open(source: Any, name: str, layout: Layout, labels: Sequence[str | None]) -> Table:
    """Open a table by the labels that the user named, except numbers, which may be positions."""
    wanted = [label for label in labels if label and not label.isdigit()]
    if layout.unit == "complex":
        wanted = [part for label in wanted for part in label.split(_AND) if not part.isdigit()]
    table = open_table(source, name, wanted, part=layout.sheet, delimiter=layout.delimiter)
    places = set(map(str, range(1, table.width + 1)))
    # A row whose cell the user named as a label is surely the header, and needs no warning.
    if set(labels).intersection(table.labels) - places:
        table.unsure.pop(table.header_row, None)
    return table


def _check_numbers_differ(table: Table, numbers: Sequence[str]) -> None:
    """Refuse two numbers for one column. Under the labels 0, 1, 2, both 2 and 3 mean the last."""
    first: dict[int, str] = {}
    for number in numbers:
        if int(other := first.setdefault(_position(table, number), number)) != int(number):
            raise InputError(
                f"{table.source}: {other} and {number} are the same column, by its label and by "
                f"its place. Give each link's label: {some_of(table.labels)}."
            )


def _read(
    table: Table, columns: dict[str, list[int]], layout: Layout, others: list[tuple[int, Ids]]
) -> tuple[dict[str, Samples], list[np.ndarray]]:
    """In one pass, read each link's samples from `columns`, and the id columns in `others`."""
    kind = complex if layout.unit == "complex" else float
    wanted: list[tuple[int, Numbers | Times]] = [
        (position, Numbers(layout.missing, layout.unit == "snr-linear", kind))
        for positions in columns.values()
        for position in positions
    ]
    gap_words = {folded(marker) for marker in layout.missing if isinstance(marker, str)}
    if table.width == 1 and table.has_names and folded(table.labels[0]) in gap_words:
        raise InputError(
            f"{table.source} starts with {quoted(table.labels[0])}, which may be a gap or the "
            "column's name. Put a row with a name above it."
        )
    if layout.time is not None:
        wanted.append((_position(table, layout.time), Times(layout.time_format)))
    rows, values = table.read([*others, *wanted])
    times = None if layout.time is None else values[-1]
    parts, samples = iter(values[len(others) :]), {}
    for name, positions in columns.items():
        written = next(parts) if len(positions) == 1 else next(parts) + 1j * next(parts)
        origin = f"column {_AND.join(table.labels[position] for position in positions)}"
        samples[name] = Samples(origin, written, rows, times, table, positions[0])
    return samples, values[: len(others)]


def _value_columns(table: Table, label: str | None, layout: Layout) -> list[int]:
    """The position of the values' column, or the two positions of a label such as `re+im`.

    If `label` is None, take the only column that holds neither ids nor times.
    """
    if label is None:
        taken = [_position(table, name) for name in (*layout.ids, layout.time) if name is not None]
        left = [at for at, name in enumerate(table.labels) if name and at not in taken]
        if len(left) != 1:
            raise InputError(
                f"{table.source}: say which column holds {UNITS[layout.unit].meaning}, as --value "
                f"COLUMN. {table.columns_found()}"
            )
        return left
    if layout.unit == "complex" and label.count(_AND) == 1 and label not in table.labels:
        return [_position(table, part.strip()) for part in label.split(_AND)]
    return [_position(table, label)]


def _position(table: Table, label: str) -> int:
    """Find a column by its exact label, then by its label in any case, then by its number."""
    places = [place for place, each in enumerate(table.labels) if each == label]
    places = places or [at for at, each in enumerate(table.labels) if folded(each) == folded(label)]
    if len(places) > 1:
        raise InputError(
            f"{table.source} has {len(places)} columns {quoted(label)}. Give the number of one: "
            f"{some_of([place + 1 for place in places])}."
        )
    if places:
        return places[0]
    if label.isdecimal() and 1 <= int(label) <= len(table.labels):
        return int(label) - 1
    raise InputError(f"{table.source} has no column {quoted(label)}. {table.columns_found()}")


def _rows_of_each_id(codes: list[np.ndarray], parsers: list[Ids]) -> dict[str, Ints]:
    """Group the rows by id. Each id gets the indices of its rows, in the file's order."""
    order = np.lexsort(codes[::-1])
    changes = np.any([np.diff(column[order]) != 0 for column in codes], axis=0)
    texts = [list(parser.codes) for parser in parsers]
    return {
        _AND.join(text[column[rows[0]]] for text, column in zip(texts, codes, strict=True)): rows
        for rows in np.split(order, np.flatnonzero(changes) + 1)
    }
