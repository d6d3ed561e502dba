"""The columns and footnotes that all kinds of comparison share. `kinds/` arranges them."""

import math
from typing import TYPE_CHECKING

from relay_lab.report.formatting import MISSING, Rows, percent, with_margin

if TYPE_CHECKING:
    from relay_lab.scoring.results import Comparison, Interval, Result

Columns = dict[str, list[str]]  # Under each heading, one entry for each policy.
MOST_MODES = 16  # Tables and charts leave out the shares of more transmission types than this.
_TRACKS = {
    "analytic": "told the rate formulas and the channel's law",
    "model-informed": "learned, but told the rate formulas and the buffer sizes",
    "model-free": "learned from observations, masks, rewards and info alone",
}


def by_policy(comparison: "Comparison", columns: Columns) -> Rows:
    """A table of the policies' names and `columns`, less any column that has no values."""
    columns = {"Policy": [result.policy for result in comparison.results]} | columns
    kept = [[title, *entries] for title, entries in columns.items() if set(entries) != {MISSING}]
    return [list(row) for row in zip(*kept, strict=True)]


def digits_for(comparison: "Comparison") -> int:
    """Decimals for four significant figures of the ceiling, and never fewer than three."""
    return min(max(3, 3 - math.floor(math.log10(abs(comparison.ceiling) or 1))), 12)


def track_column(comparison: "Comparison") -> Columns:
    return {"Track": [result.track or MISSING for result in comparison.results]}


def sum_rate_column(comparison: "Comparison") -> Columns:
    digits = digits_for(comparison)
    return {"Sum rate": [with_margin(r.sum_rate, r.ci95, digits) for r in comparison.results]}


def difference_column(comparison: "Comparison", versus: str, digits: int) -> Columns:
    """Each policy's objective less that of `versus`, or of the first policy if it is absent."""
    names = [result.policy for result in comparison.results]
    versus = versus if versus in names else names[0]
    entries = {
        pair.policy: with_margin(pair.difference, pair.ci95, digits, "+")
        for pair in comparison.differences
        if pair.versus == versus
    }
    return {f"Gain vs {versus}": [entries.get(name, MISSING) for name in names]}


def worst_share_column(comparison: "Comparison") -> Columns:
    """On random networks, each policy's lowest share of any one network's optimum."""
    results = comparison.results
    is_known = any(result.worst_share is not None for result in results)
    return (
        {"% on the worst": [percent(r.worst_share, r.worst_share_ci95) for r in results]}
        if is_known
        else {}
    )


def mode_columns(comparison: "Comparison") -> Columns:
    """For each transmission type, the share of frames in which each policy used it."""
    modes = comparison.network.protocol.modes
    shown = modes if len(modes) <= MOST_MODES else ()
    return {mode: [f"{r.shares[mode]:.0%}" for r in comparison.results] for mode in shown}


def delay_text(result: "Result", delay: float | None, ci95: "Interval | None") -> str:
    """One of a result's delays, with a star if the result's queues had not settled."""
    return with_margin(delay, ci95, 2) + ("" if result.delay_settled else " *")


def footnotes(comparison: "Comparison") -> list[str]:
    """The lines that explain the columns, followed by the comparison's notes."""
    results, modes = comparison.results, comparison.network.protocol.modes
    shares = "The last columns give" if len(modes) <= MOST_MODES else "The JSON gives"
    lines = [
        f"± is a 95% interval, from {comparison.frames:,} frames in {comparison.replicas:,} "
        "replicas, rounded up. Differences are paired.",
        f"Delay is in frames. {shares} the share of frames of each type.",
    ]
    if comparison.optimum is not None:
        lines.append("Regret is the gap to the optimum, with the luck of the fading taken out.")
    if any((result.share_of_bound or 0) > 1 for result in results):
        lines.append("Lucky fading can take a share a little above 100%.")
    tracks = {result.track for result in results}
    if tracks != {"analytic"} and not comparison.seed_spread:
        lines.append("Intervals leave out how much one training differs from another.")
    lines += [f"{track}: {meaning}." for track, meaning in _TRACKS.items() if track in tracks]
    if not all(result.delay_settled for result in results):
        lines.append("* This delay has not settled.")
    if spread := comparison.seed_spread:
        lines.append(
            f"'{spread['policy']}' is the mean of {len(spread['rows'])} training seeds (standard "
            f"deviation {spread['std']:.{digits_for(comparison) + 1}f}). Its intervals include "
            "that spread."
        )
    return lines + [f"Note: {note}" for note in comparison.notes]
