"""The units that measurements come in, and their conversion to gains in dB."""

from typing import NamedTuple

import numpy as np

from relay_env.checks import InputError
from relay_env.inputs.links import HIGHEST_GAIN_DB, LOWEST_GAIN_DB
from relay_env.numerics.arrays import Floats, Ints
from relay_env.traces.labels import stated_unit
from relay_env.traces.parsing import as_text, quoted
from relay_env.traces.table import Table

__all__ = ["UNITS", "label_notes", "to_gains_db"]


class Unit(NamedTuple):
    """How to turn a value x into a gain in dB.

    The gain is scale·x + shift_db − reference, with log10(x) in place of x for a linear unit.

    Attributes:
        meaning: What a value is, for messages.
        scale: The factor in that formula.
        linear: Whether to take the logarithm.
        reference: What must be subtracted: "power" for the transmit power, "snr" for the transmit
            power over the noise, or "" for nothing.
        shift_db: The offset in that formula.
    """

    meaning: str
    scale: float
    linear: bool = False
    reference: str = ""
    shift_db: float = 0.0


UNITS = {
    "db": Unit("a gain in dB", 1),
    "path-loss": Unit("a path loss in dB", -1),
    "dbm": Unit("a received power in dBm", 1, reference="power"),
    "mw": Unit("a received power in mW", 10, linear=True, reference="power"),
    "watt": Unit("a received power in W", 10, linear=True, reference="power", shift_db=30),
    "snr": Unit("an SNR in dB", 1, reference="snr"),
    "snr-linear": Unit("a linear SNR", 10, linear=True, reference="snr"),
    "linear": Unit("a linear power gain |h|²", 10, linear=True),
    "amplitude": Unit("an amplitude |h|", 20, linear=True),
    "complex": Unit("a complex coefficient h", 20, linear=True),
}
_IN_DBM = (
    "The trace's columns are labelled as received power in dBm, but are played as gains, to which "
    "the sender's power is added. Convert them with relay-env trace --unit dbm, or set the powers "
    "and noise_dbm so that power + cell − noise is the SNR."
)


def label_notes(table: Table, positions: list[int]) -> list[str]:
    """Check the labels of columns that are read as gains in dB only because no unit was given.

    A label that states dBm gives a warning. One that states any other unit than dB is refused.
    """
    stated = {stated_unit(f"{table.labels[p]} {table.units[p]}"): p for p in positions}
    for unit, position in stated.items():
        if unit and unit not in ("db", "dbm"):
            raise InputError(
                f"{table.source}: column {table.labels[position]} is labelled as "
                f"{UNITS[unit].meaning}. Convert it with relay-env trace --unit {unit}, "
                "or --unit db if it is a gain in dB after all."
            )
    return [_IN_DBM] if "dbm" in stated else []


def to_gains_db(
    values: np.ndarray, unit: Unit, reference_db: float, table: Table, rows: Ints, position: int
) -> Floats:
    """Convert one column to gains in dB, and refuse any that are out of range.

    NaN stays a gap. Zero power is an outage, and becomes the lowest gain allowed. `table`, `rows`
    and `position` serve only to name a bad cell.
    """
    levels = np.abs(values) if np.iscomplexobj(values) else values
    with np.errstate(divide="ignore", invalid="ignore"):
        gains_db = unit.scale * (np.log10(levels) if unit.linear else levels)
    gains_db += unit.shift_db - reference_db
    if unit.linear:
        gains_db = np.maximum(gains_db, LOWEST_GAIN_DB)
    gains_db[gains_db == -np.inf] = LOWEST_GAIN_DB
    wrong = ~((gains_db >= LOWEST_GAIN_DB) & (gains_db <= HIGHEST_GAIN_DB) | np.isnan(values))
    if wrong.any():
        index = wrong.argmax()
        raise InputError(
            f"{table.place(rows[index], position)}: {quoted(as_text(values[index]))} is not "
            f"{unit.meaning}: gains run from {LOWEST_GAIN_DB:g} to {HIGHEST_GAIN_DB:g} dB. Give "
            "relay-env trace the right --unit, or --missing if it marks a gap. Delete a row of "
            "totals."
        )
    return gains_db
