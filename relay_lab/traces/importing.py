"""Convert measurements, in whatever layout and unit, to a trace, and say what was understood."""

import dataclasses
import math
import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_agents.storage import check_replaceable, write_together
from relay_env import InputError, Scenario, checks, load_scenario
from relay_env.numerics import Floats
from relay_env.traces.limits import MAX_TRACE_BYTES
from relay_env.traces.sources import path_of
from relay_env.traces.trace import Trace, shared_trace
from relay_env.traces.units import UNITS, label_notes
from relay_lab.traces.conversion import convert
from relay_lab.traces.measurements import Layout, gather
from relay_lab.traces.plain_csv import is_our_trace, plain_csv
from relay_lab.traces.summary import LinkSummary, summarise

Source = str | os.PathLike | ArrayLike | Mapping[str, ArrayLike] | Sequence[Mapping[str, object]]
Powers = float | str | Sequence[float | str] | Floats  # in dBm: one for all, or one each

_PLOT_KINDS = (".png", ".pdf")
_USELESS_SNR_DB = -20  # a link then carries about 0.01 bit/s/Hz


@dataclasses.dataclass(frozen=True)
class ImportedTrace:
    """A converted trace, and an account of how the measurements were understood.

    Attributes:
        trace: The gains. Pass it as `trace=` to a scenario, a network or an environment.
        unit: The unit that the values were read in, such as "dbm".
        rows: The number of frames.
        gaps: The number of cells, over all links, that had no value.
        links: Figures for each link, in the order U1R … UMR, U1B … UMB, RB.
        remarks: What was done with the source, such as which columns were not used.
        notes: Warnings about likely mistakes. Every comparison on this trace repeats them.
        files: The paths of the files that were written.
    """

    trace: Trace
    unit: str
    rows: int
    gaps: int
    links: list[LinkSummary]
    remarks: list[str]
    notes: list[str]
    files: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Give the account as `relay-env trace --json` prints it.

        Returns:
            The fields as plain values, with the trace's digest in place of the trace.
        """
        return vars(self) | {"trace": self.trace.digest, "links": list(map(vars, self.links))}


def import_trace(
    source: Source | None = None,
    *,
    links: Mapping[str, Source | int] | None = None,
    id: str | int | Sequence[str | int] | None = None,
    value: str | int | None = None,
    time: str | int | None = None,
    time_format: str | None = None,
    frame: float | str | None = None,
    unit: str | None = None,
    missing: float | str | Collection[float | str] | None = (),
    sheet: str | None = None,
    delimiter: str | None = None,
    tx_power_dbm: Powers | None = None,
    scenario: Scenario | str | os.PathLike | Mapping[str, object] | None = None,
    ue_power_dbm: Powers | None = None,
    relay_power_dbm: float | str | None = None,
    noise_dbm: float | str | None = None,
    out: str | os.PathLike | None = None,
    plot: str | os.PathLike | None = None,
) -> ImportedTrace:
    """Convert measurements to a trace of channel gains, as `relay-env trace` does.

    A column is named by its label, or by its number from 1. Likely mistakes give one warning.

    Args:
        source: A file's path, an array, or labelled columns such as a DataFrame. Leave it out if
            each link has a file of its own.
        links: Maps each link (U1R … UMR, U1B … UMB, RB) to its column. With `id` it maps to ids,
            and without `source` to files or arrays. Not needed if these are named after links.
        id: In a long table, the column or columns that say which link a row belongs to.
        value: The column of values, in a long table or in a link's own file.
        time: The column of times. Without it, each link's n-th row is frame n.
        time_format: The `strptime` format of dates that are not in ISO form.
        frame: A frame's length in the unit of the times, or in seconds for dates. Each frame takes
            its samples' mean power. By default each distinct time is a frame.
        unit: The values' unit: db (the default), path-loss, dbm, mw, watt, snr, snr-linear, linear,
            amplitude or complex.
        missing: Values that mark a gap, besides empty cells and words such as NaN.
        sheet: The sheet or the variable to read, if the file has several.
        delimiter: What separates the cells of a text file: the mark itself, or comma, semicolon,
            tab, pipe or space. By default it is found from the first rows.
        tx_power_dbm: The power in dBm that was sent while received powers were measured: one value,
            or one a link. By default it is the power of each link's uplink sender.
        scenario: A preset's name, a TOML file, a mapping or a `Scenario`, whose powers and noise
            relate a gain to an SNR. The default is femto.
        ue_power_dbm: The users' power in dBm, in place of the scenario's: one, or one a user.
        relay_power_dbm: The relay's power in dBm, in place of the scenario's.
        noise_dbm: The noise power in dBm, in place of the scenario's.
        out: A .csv file to write the trace to.
        plot: A .png or .pdf file to draw the trace in.

    Returns:
        The trace, with figures for each link and an account of what was done.

    Raises:
        InputError: If the source or an argument cannot be used, or if `out` or `plot` cannot be
            written or would replace a file that relay-env did not write.
    """
    if not isinstance(links, Mapping | None):
        raise checks.refuse("links", links, "give a mapping, such as {'U1R': 'rssi_1', …}.")
    layout = Layout(
        links={str(name): origin for name, origin in (links or {}).items()},
        ids=[str(label).strip() for label in _listed(id)],
        value=None if value is None else str(value).strip(),
        time=None if time is None else str(time).strip(),
        time_format=time_format,
        sheet=sheet,
        delimiter=delimiter,
        unit=checks.one_of("unit", "db" if unit is None else unit, UNITS),
        missing=_listed(missing),
    )
    frame = _checked_frame(frame, layout)
    if tx_power_dbm is not None and UNITS[layout.unit].reference != "power":
        raise checks.refuse("tx_power_dbm", tx_power_dbm, "it needs the unit dbm, mw or watt.")
    base = load_scenario(scenario)
    table, picture = path_of(out), path_of(plot)
    _check_destinations(table, picture, [source] if source is not None else layout.links.values())

    samples, remarks, notes = gather(source, layout)
    if unit is None:
        notes += [note for s in samples.values() for note in label_notes(s.table, [s.position])]
    # Making a scenario checks the powers and the noise for as many users as were measured.
    zeros = (0.0,) * (len(samples) // 2)
    given = {
        "ue_power_dbm": ue_power_dbm,
        "relay_power_dbm": relay_power_dbm,
        "noise_dbm": noise_dbm,
    }
    radios: dict[str, Any] = {n: getattr(base, n) if v is None else v for n, v in given.items()}
    network = Scenario(ue_relay_db=zeros, ue_bs_db=zeros, **radios)

    references_db = _reference_db(layout.unit, network, tx_power_dbm)
    gains_db, frame_remarks, frame_notes = convert(samples, layout.unit, references_db, frame)
    notes = list(dict.fromkeys(notes + frame_notes))
    trace = shared_trace(gains_db, notes)
    snr_offsets_db = _uplink_powers_dbm(network) - network.noise_dbm
    summaries = list(summarise(samples, trace, np.isnan(gains_db), snr_offsets_db))
    remarks += [*frame_remarks, *_on_radios(layout.unit, network, tx_power_dbm, summaries)]
    imported = ImportedTrace(
        trace=trace,
        unit=layout.unit,
        rows=len(trace.gains),
        gaps=sum(link.gaps for link in summaries),
        links=summaries,
        remarks=remarks,
        notes=notes,
        files=[str(path) for path in (table, picture) if path],
    )
    if imported.notes:
        warnings.warn(" ".join(imported.notes), stacklevel=2)
    _save(imported, gains_db, table, picture)
    return imported


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, set | frozenset) or checks.is_list(value) else [value]


def _checked_frame(frame: float | str | None, layout: Layout) -> float | None:
    for name, setting in (("frame", frame), ("time_format", layout.time_format)):
        if setting is not None and layout.time is None:
            raise checks.refuse(name, setting, "it needs --time, the column of times.")
    if frame is None:
        return None
    length = checks.number("frame", frame)
    if not 0 < length < math.inf:
        raise checks.refuse("frame", frame, "give a length above 0, in the unit of the times.")
    return length


def _check_destinations(
    table: Path | None, picture: Path | None, sources: Iterable[object]
) -> None:
    if table and table.suffix.lower() != ".csv":
        raise checks.refuse("out", str(table), "give a file name that ends in .csv.")
    if picture and picture.suffix.lower() not in _PLOT_KINDS:
        raise checks.refuse("plot", str(picture), "give a file name that ends in .png or .pdf.")
    if table and table.resolve() in [path.resolve() for path in map(path_of, sources) if path]:
        raise checks.refuse("out", str(table), "that is the file to be read. Give another.")
    check_replaceable([table] if table else [], is_our_trace)
    check_replaceable([picture] if picture else [])


def _uplink_powers_dbm(network: Scenario) -> Floats:
    """The power of each link's sender in the uplink: a user on its two links, the relay on RB."""
    users = np.broadcast_to(network.ue_power_dbm, network.users)
    return np.array([*users, *users, network.relay_power_dbm])


def _reference_db(unit: str, network: Scenario, tx_power_dbm: Powers | None) -> Floats:
    """What to subtract from each link's values, once they are in dB, to leave its gain."""
    links = 2 * network.users + 1
    if UNITS[unit].reference == "snr":
        return _uplink_powers_dbm(network) - network.noise_dbm
    if UNITS[unit].reference != "power":
        return np.zeros(links)
    if tx_power_dbm is None:
        return _uplink_powers_dbm(network)
    powers = [checks.number("tx_power_dbm", power, -200, 100) for power in _listed(tx_power_dbm)]
    if len(powers) not in (1, links):
        raise checks.refuse("tx_power_dbm", powers, f"give one value, or {links}: one a link.")
    return np.broadcast_to(powers, links)


def _on_radios(
    unit: str, network: Scenario, tx_power_dbm: Powers | None, links: list[LinkSummary]
) -> Iterator[str]:
    """Remarks on the powers and the noise that the reported SNRs assume."""
    users = ", ".join(f"{power:g}" for power in np.atleast_1d(network.ue_power_dbm))
    yield (
        f"SNRs are the uplink's, with users at {users} dBm, the relay at "
        f"{network.relay_power_dbm:g} dBm and noise at {network.noise_dbm:g} dBm. The trace holds "
        "only gains: play it with the same settings."
    )
    if UNITS[unit].reference == "power" and tx_power_dbm is None:
        yield "The measurements are taken to have been sent at those powers: see --tx-power-dbm."
    if max(link.mean_snr_db for link in links) < _USELESS_SNR_DB:
        yield "No link could carry much at these SNRs. Give your receivers' noise as --noise-dbm."


def _save(imported: ImportedTrace, gains_db: Floats, table: Path | None, plot: Path | None) -> None:
    files = {}
    if table:
        files[table] = plain_csv([link.link for link in imported.links], gains_db, imported.notes)
        if len(files[table]) > MAX_TRACE_BYTES:
            raise InputError(
                f"{table} would be over the limit of {MAX_TRACE_BYTES // 2**20} MiB for a trace. "
                "Give a longer --frame, or a part of the measurements."
            )
    if plot:
        from relay_lab.traces.plot import trace_picture  # Matplotlib is slow to import

        kind = plot.suffix.lower()[1:]
        files[plot] = trace_picture(imported.links, imported.trace, np.isnan(gains_db), kind)
    write_together(files)
