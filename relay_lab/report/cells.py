"""Figures as text, for any table."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from relay_lab.scoring.results import Comparison, Result

Rows = list[list[str]]  # the first is the header
MISSING = "–"
_ROUNDING = 1e-6  # of the last digit
_NOTABLE_DROPS = 0.001  # of the bits that arrived


def with_margin(
    mean: float | None, ends: tuple[float, float] | None, digits: int, sign: str = ""
) -> str:
    """The margin is rounded up, so that it never reads as smaller than it is."""
    if mean is None or ends is None:
        return MISSING
    margin = math.ceil((ends[1] - mean) * 10**digits - _ROUNDING) / 10**digits
    return f"{mean:{sign}z.{digits}f} ±{margin:z.{digits}f}"


def percent(share: float | None, ends: tuple[float, float] | None, digits: int = 1) -> str:
    if share is None or ends is None:
        return MISSING
    return with_margin(100 * share, (100 * ends[0], 100 * ends[1]), digits)


def gains(comparison: "Comparison", versus: str, digits: int) -> dict[str, list[str]]:
    names = [result.policy for result in comparison.results]
    versus = versus if versus in names else names[0]
    cells = {
        pair.policy: with_margin(pair.difference, pair.ci95, digits, "+")
        for pair in comparison.differences
        if pair.versus == versus
    }
    return {f"Gain vs {versus}": [cells.get(name, MISSING) for name in names]}


def as_rows(columns: dict[str, list[str]]) -> Rows:
    kept = [[title, *cells] for title, cells in columns.items() if set(cells) != {MISSING}]
    return [list(row) for row in zip(*kept, strict=True)]


def digits_for(comparison: "Comparison") -> int:
    """Decimals for four significant figures of the ceiling, and never fewer than three."""
    return min(max(3, 3 - math.floor(math.log10(comparison.ceiling or 1))), 12)


def delay_text(result: "Result") -> str:
    return marked_if_unsettled(with_margin(result.delay, result.delay_ci95, 2), result)


def marked_if_unsettled(delay: str, result: "Result") -> str:
    return delay if result.delay_settled else f"{delay} *"


def drops_text(share: float | None) -> str:
    """Words to put beside a delay in a chart, or none if too few bits were dropped to matter."""
    return f"drops {share:.1%}" if share and share >= _NOTABLE_DROPS else ""


def mode_columns(comparison: "Comparison") -> dict[str, list[str]]:
    modes = comparison.network.protocol.modes
    return {mode: [f"{r.shares[mode]:.0%}" for r in comparison.results] for mode in modes}
