"""Convert measurements, in whatever layout and unit, to a trace, and say what was understood."""

import dataclasses
import functools
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relay_agents.storage import check_replaceable, is_our_trace, write_together
from relay_env import InputError, Scenario, checks, load_scenario
from relay_env.numerics import Floats
from relay_env.scenario import (
    MAX_TRACE_BYTES,
    UNITS,
    Conversion,
    Layout,
    Trace,
    convert,
    path_of,
    plain_csv,
    shared_trace,
)

_PLOT_KINDS = (".png", ".pdf")
_USELESS_SNR_DB = -20  # a link then carries about 0.01 bit/s/Hz


@dataclasses.dataclass(frozen=True)
class LinkSummary:
    """The figures describe the trace as it is played, with each gap holding the last value."""

    link: str
    origin: str  # its column, id or file
    samples: int
    gaps: int  # frames
    mean_gain_db: float  # of the mean power
    mean_snr_db: float  # of the uplink: a user sends on its links, and the relay on RB
    lowest_snr_db: float
    highest_snr_db: float
    lag_one_correlation: float | None  # of the linear gains; None if they never change


@dataclasses.dataclass(frozen=True)
class ImportedTrace:
    trace: Trace  # pass it as trace=
    unit: str
    rows: int
    gaps: int  # cells
    links: list[LinkSummary]
    remarks: list[str]  # what was done with the source
    notes: list[str]  # doubts, which also reach every comparison on this trace
    files: list[str]

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"trace": self.trace.digest, "links": list(map(vars, self.links))}


def import_trace(
    source: Any = None,
    *,
    links: Mapping[str, Any] | None = None,
    id: str | int | Sequence[str | int] | None = None,
    value: str | int | None = None,
    time: str | int | None = None,
    time_format: str | None = None,
    frame: float | str | None = None,
    unit: str | None = None,
    missing: Any = (),
    sheet: str | None = None,
    tx_power_dbm: Any = None,
    scenario: Any = None,
    ue_power_dbm: Any = None,
    relay_power_dbm: float | str | None = None,
    noise_dbm: float | str | None = None,
    out: str | os.PathLike | None = None,
    plot: str | os.PathLike | None = None,
) -> ImportedTrace:
    """Read a file, an array or labelled columns. Write a plain CSV to `out`, if it is given.

    `links` maps each link to its column. With `id`, the column that says which link a row of a
    long table is, it maps to ids. With no `source`, it maps to files. `value` and `time` name
    columns, by label or by number from 1. `frame` is a length in the times' unit, or in seconds
    for dates. `unit` is one of db, path-loss, dbm, mw, watt, snr, snr-linear, linear, amplitude
    and complex. `missing` lists the values that mark a gap. `sheet` is a sheet or a variable.
    `tx_power_dbm` is the power at which received powers were measured. The scenario, or the three
    keywords after it, give the powers and the noise that relate a gain to an SNR.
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
        unit=checks.one_of("unit", "db" if unit is None else unit, UNITS),
        missing=_listed(missing),
    )
    frame = _checked_frame(frame, layout)
    if tx_power_dbm is not None and UNITS[layout.unit].reference != "power":
        raise checks.refuse("tx_power_dbm", tx_power_dbm, "it needs the unit dbm, mw or watt.")
    given = {
        "ue_power_dbm": ue_power_dbm,
        "relay_power_dbm": relay_power_dbm,
        "noise_dbm": noise_dbm,
    }
    radios = functools.partial(_with_users, load_scenario(scenario), given)
    table, picture = path_of(out), path_of(plot)
    _check_destinations(table, picture, [source] if source is not None else layout.links.values())

    def reference_db(users: int) -> Floats:
        return _reference_db(layout.unit, radios(users), tx_power_dbm)

    conversion = convert(source, layout, frame, reference_db, unit_is_assumed=unit is None)
    trace = shared_trace(conversion.gains_db, conversion.doubts)
    network = radios(len(conversion.origins) // 2)
    summaries = list(_summaries(conversion, trace, _snr_at_unit_gain_db(network)))
    imported = ImportedTrace(
        trace=trace,
        unit=layout.unit,
        rows=len(trace.gains),
        gaps=sum(link.gaps for link in summaries),
        links=summaries,
        remarks=[*conversion.remarks, *_on_radios(layout.unit, network, tx_power_dbm, summaries)],
        notes=conversion.doubts,
        files=[str(path) for path in (table, picture) if path],
    )
    if imported.notes:
        warnings.warn(" ".join(imported.notes), stacklevel=2)
    _save(imported, conversion.gains_db, table, picture)
    return imported


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, set | frozenset) or checks.is_list(value) else [value]


def _checked_frame(frame: Any, layout: Layout) -> float | None:
    for name, setting in (("frame", frame), ("time_format", layout.time_format)):
        if setting is not None and layout.time is None:
            raise checks.refuse(name, setting, "it needs --time, the column of times.")
    if frame is None:
        return None
    length = checks.number("frame", frame)
    if not 0 < length < math.inf:
        raise checks.refuse("frame", frame, "give a length above 0, in the unit of the times.")
    return length


def _check_destinations(table: Path | None, picture: Path | None, sources: Any) -> None:
    if table and table.suffix.lower() != ".csv":
        raise checks.refuse("out", str(table), "give a file name that ends in .csv.")
    if picture and picture.suffix.lower() not in _PLOT_KINDS:
        raise checks.refuse("plot", str(picture), "give a file name that ends in .png or .pdf.")
    if table and table.resolve() in [path.resolve() for path in map(path_of, sources) if path]:
        raise checks.refuse("out", str(table), "that is the file to be read. Give another.")
    check_replaceable([table] if table else [], is_our_trace)
    check_replaceable([picture] if picture else [])


def _with_users(base: Scenario, given: dict[str, Any], users: int) -> Scenario:
    """The powers and the noise, checked for as many users as the measurements have."""
    radios = {name: getattr(base, name) if v is None else v for name, v in given.items()}
    return Scenario(ue_relay_db=(0.0,) * users, ue_bs_db=(0.0,) * users, **radios)


def _uplink_powers_dbm(network: Scenario) -> Floats:
    users = np.broadcast_to(network.ue_power_dbm, network.users)
    return np.array([*users, *users, network.relay_power_dbm])


def _snr_at_unit_gain_db(network: Scenario) -> Floats:
    return _uplink_powers_dbm(network) - network.noise_dbm


def _reference_db(unit: str, network: Scenario, tx_power_dbm: Any) -> Floats:
    links = 2 * network.users + 1
    if UNITS[unit].reference == "snr":
        return _snr_at_unit_gain_db(network)
    if UNITS[unit].reference != "power":
        return np.zeros(links)
    if tx_power_dbm is None:
        return _uplink_powers_dbm(network)
    powers = [checks.number("tx_power_dbm", power, -200, 100) for power in _listed(tx_power_dbm)]
    if len(powers) not in (1, links):
        raise checks.refuse("tx_power_dbm", powers, f"give one value, or {links}: one a link.")
    return np.broadcast_to(powers, links)


def _summaries(conversion: Conversion, trace: Trace, offsets_db: Floats) -> Iterator[LinkSummary]:
    for column, (name, origin) in enumerate(conversion.origins.items()):
        gains_db, offset = trace.gains_db[:, column], float(offsets_db[column])
        yield LinkSummary(
            link=name,
            origin=origin,
            samples=conversion.samples[column],
            gaps=int(np.isnan(conversion.gains_db[:, column]).sum()),
            mean_gain_db=trace.mean_db[column],
            mean_snr_db=trace.mean_db[column] + offset,
            lowest_snr_db=float(gains_db.min()) + offset,
            highest_snr_db=float(gains_db.max()) + offset,
            lag_one_correlation=_lag_one_correlation(trace.gains[:, column]),
        )


def _lag_one_correlation(gains: Floats) -> float | None:
    before, after = gains[:-1], gains[1:]
    if len(gains) < 3 or np.ptp(before) == 0 or np.ptp(after) == 0:
        return None
    return float(np.corrcoef(before, after)[0, 1])


def _on_radios(
    unit: str, network: Scenario, tx_power_dbm: Any, links: list[LinkSummary]
) -> Iterator[str]:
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
        files[table] = plain_csv(gains_db, imported.notes)
        if len(files[table]) > MAX_TRACE_BYTES:
            raise InputError(
                f"{table} would be over the limit of {MAX_TRACE_BYTES // 2**20} MiB for a trace. "
                "Give a longer --frame, or a part of the measurements."
            )
    if plot:
        from relay_lab.report.trace_plot import trace_picture  # Matplotlib is slow to import

        files[plot] = trace_picture(imported, np.isnan(gains_db), plot.suffix.lower()[1:])
    write_together(files)
