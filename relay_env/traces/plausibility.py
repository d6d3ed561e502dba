"""Look for signs that a table is not what its user thinks, such as a wrong unit or a glitch.

Each note gives the evidence and the remedy. Low values never get a note, since a deep fade or an
outage may reach any depth.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relay_env.numerics.arrays import Floats, Ints
from relay_env.traces.parsing import some_of
from relay_env.traces.units import UNITS

__all__ = ["Link", "gap_notes", "value_notes"]

# Fading leaves no step this large between a link's highest values, even in five rows.
_JUMP_DB = 20
_FEWEST_ROWS = 5
# Strong cells count as glitches if they are at most this share of a link's cells, take at most this
# many distinct values, and come in runs shorter than this on average. Otherwise they are spells of
# good signal.
_RARE_SHARE = 0.02
_MOST_GLITCH_VALUES = 10
_SPELL_ROWS = 3
# A value that fills this share of the strong cells marks gaps: fading never repeats so exactly.
_MARKER_SHARE = 0.9
# A link with this many distinct values is fading, and is not a constant.
_FADING_VALUES = 5
# Ray tracers and loggers write this value, or less, where there is no signal.
_DEAD_DB = -200
# Values in dB with a median between 0 and this would sometimes fade below 0.
_LINEAR_MEDIAN = 1
# No real link stays within this many dB of 0 without being exactly 0.
_TINY = 0.01
# A median gain this high is implausible, even for gains that are normalised to about 0 dB.
_AMPLIFYING_DB = 10
# The rounding error of a sum or a mean that is printed with two decimals.
_ROUNDING_DB = 0.0051
# A column that never falls in this many rows is more likely a counter than a fading link.
_COUNTER_ROWS = 10
_LINEAR_UNITS = {
    "": "--unit linear, or --unit amplitude",
    "power": "--unit mw, or --unit watt",
    "snr": "--unit snr-linear",
}
_ON_POWERS = {
    "power": "Give the power that was sent as --tx-power-dbm.",
    "snr": "Its SNR is played as given, but the downlink's rests on the powers too. Give yours as "
    "--ue-power-dbm, --relay-power-dbm and --noise-dbm.",
}


class Link(NamedTuple):
    """One link's measurements.

    Attributes:
        name: The link's name, such as U1R.
        gains_db: Its gains in dB, with NaN for a gap.
        written: The same values in the source's own unit.
        rows: The number of each value's row in the source.
    """

    name: str
    gains_db: Floats
    written: np.ndarray
    rows: Ints


def value_notes(links: Sequence[Link], unit: str | None) -> list[str]:
    """Warn of a wrong unit, glitches or a footer. `unit` is None if it needs no checking."""
    measured = [_without_gaps(link) for link in links]
    if unit and (note := _on_linear_values(measured, unit) or _on_strength(measured, unit)):
        return [note]  # The other checks mean nothing if the unit is wrong.
    return [*_on_glitches(measured), *_on_last_row(links)]


def gap_notes(names: Sequence[str], gains_db: Floats) -> Iterator[str]:
    """Warn of links that have no value in most frames."""
    shares = np.isnan(gains_db).mean(axis=0)
    sparse = [f"{n} ({share:.0%})" for n, share in zip(names, shares, strict=True) if share > 0.5]
    if sparse and len(gains_db) >= _FEWEST_ROWS:
        yield (
            f"Most frames of the trace are gaps in {some_of(sparse, 5)}, and repeat the last "
            "value. Use longer frames, with relay-env trace --frame, or write a low gain where a "
            "gap is an outage."
        )


def shape_notes(gains_db: Floats) -> Iterator[str]:
    """Warn if a table without labels looks transposed, or seems to have a column of times."""
    rows, columns = gains_db.shape
    if rows % 2 and columns > max(2 * rows, 9):  # a narrower one is just a short trace
        yield (
            f"The trace has {rows:,} row(s) and {columns:,} columns, so it is read as "
            f"{columns // 2:,} users. If its rows are the links, transpose it."
        )
    if rows >= _COUNTER_ROWS:
        counts = (gains_db[1:] >= gains_db[:-1]).all(axis=0) & (gains_db[-1] > gains_db[0])
        counts &= gains_db[0] >= 0
        if counts.any() and not counts.all():
            yield (
                f"Column {counts.argmax() + 1} of the trace never falls, like a time or a row "
                "number, but is played as a link. Remove it, or label the columns."
            )


def _without_gaps(link: Link) -> Link:
    kept = ~np.isnan(link.gains_db)
    return Link(link.name, link.gains_db[kept], link.written[kept], link.rows[kept])


def _on_linear_values(links: Sequence[Link], unit: str) -> str | None:
    """Warn if values that were read as dB look linear."""
    if UNITS[unit].linear:
        return None
    medians = {link.name: float(np.median(link.written)) for link in links}
    lowest = min(link.written.min() for link in links)
    near_zero = [name for name, median in medians.items() if 0 < median < _LINEAR_MEDIAN]
    tiny = [link.name for link in links if 0 < np.abs(link.written).max() < _TINY]
    if suspects := near_zero if lowest >= 0 and near_zero else tiny:
        return (
            f"The trace's values look linear, not in dB: {suspects[0]} has a median of "
            f"{medians[suspects[0]]:.3g} and no fade, so it is read as about 0 dB. Convert them "
            f"with relay-env trace {_LINEAR_UNITS[UNITS[unit].reference]}."
        )
    return None


def _on_strength(links: Sequence[Link], unit: str) -> str | None:
    """Warn if the gains are too high to be gains, as path losses or SNRs would be."""
    medians = {link.name: float(np.median(link.gains_db)) for link in links}
    strongest = max(medians, key=medians.__getitem__)
    evidence = f"{strongest} has a median of {medians[strongest]:+.3g} dB, so it would amplify"
    amplifies = medians[strongest] >= _AMPLIFYING_DB
    # For a received power or an SNR, the likely mistake is in the transmit power or the noise.
    if reference := UNITS[unit].reference:
        note = f"As a gain at these powers, {evidence}. {_ON_POWERS[reference]}"
        return note if amplifies else None
    never_fades = min(link.gains_db.min() for link in links) >= 0 and min(medians.values()) > 0
    if amplifies or never_fades:
        others = [each for each in ("db", "path-loss", "snr", "linear") if each != unit]
        return (
            f"The trace's values do not look like gains: {evidence}. Convert them with relay-env "
            f"trace and the right --unit, such as {others[0]}, {others[1]} or {others[2]}."
        )
    return None


def _on_glitches(links: Sequence[Link]) -> Iterator[str]:
    """Warn of cells that lie far above all the others of their link."""
    found = []
    for link in links:
        if (floor := _floor_of_glitches(link.gains_db)) is not None:
            high = link.gains_db >= floor
            values = some_of([f"{value:g}" for value in np.unique(link.written[high])], 3)
            with_them, without = _mean_db(link.gains_db), _mean_db(link.gains_db[~high])
            found.append(
                f"{link.name} has {values} in row {some_of(link.rows[high], 5)}, which moves its "
                f"mean gain from {without:.1f} to {with_them:.1f} dB"
            )
    if found:
        others = f", and {len(found) - 3:,} more link(s) have such cells" if found[3:] else ""
        yield (
            f"Some cells of the trace are {_JUMP_DB} dB or more above all others of their link: "
            f"{'; '.join(found[:3])}{others}. If they are glitches or mark gaps, empty them, or "
            "name their values in relay-env trace --missing."
        )


def _floor_of_glitches(gains_db: Floats) -> float | None:
    """The gain in dB from which a link's cells look like glitches, or None if none do.

    The sorted values are searched for a jump of `_JUMP_DB`. The cells above a jump are suspect if
    they are rare and brief, or if nearly all of them have the same value.
    """
    levels, counts = np.unique(gains_db[gains_db > _DEAD_DB], return_counts=True)
    rows = counts.sum()
    if rows < _FEWEST_ROWS:
        return None
    for below in np.flatnonzero(np.diff(levels) >= _JUMP_DB) + 1:
        strong = counts[below:]
        is_strong = gains_db >= levels[below]
        spells = is_strong[0] + np.count_nonzero(is_strong[1:] & ~is_strong[:-1])
        is_rare = strong.sum() <= min(max(2, _RARE_SHARE * rows), rows / _FEWEST_ROWS)
        is_brief = len(strong) == 1 or strong.sum() < _SPELL_ROWS * spells
        if is_rare and is_brief and len(strong) <= _MOST_GLITCH_VALUES:
            return float(levels[below])
        # One repeated value above a fading link probably marks gaps. If the lower values are
        # constant too, they are more likely outages of a constant link.
        if below >= _FADING_VALUES and strong.max() >= max(_MARKER_SHARE * strong.sum(), 2):
            return float(levels[below])
    return None


def _on_last_row(links: Sequence[Link]) -> Iterator[str]:
    """Warn if the last row is the sum or the mean of the others: a footer without a label."""
    if len({(len(link.rows), link.rows[-1]) for link in links}) > 1 or len(links[0].rows) < 3:
        return
    table = np.column_stack([link.written.real for link in links])
    above, last = table[:-1], table[-1]
    if not np.isfinite(last).all() or np.isnan(above).all(axis=0).any():
        return
    summaries = {"sum": np.nansum(above, axis=0)} if np.abs(last).max() > 1 else {}
    # If the columns hardly vary, any row would be near their mean.
    if (np.nanstd(above, axis=0) > 1).sum() >= 3:
        summaries["mean"] = np.nanmean(above, axis=0)
    for name, summary in summaries.items():
        if (np.abs(last - summary) <= _ROUNDING_DB).all():
            yield (
                f"The trace's last row, {links[0].rows[-1]}, is the {name} of those above it, but "
                "is played as a frame. Delete it if it is a footer."
            )


def _mean_db(gains_db: Floats) -> float:
    return 10 * np.log10(np.mean(10 ** (gains_db / 10)))
