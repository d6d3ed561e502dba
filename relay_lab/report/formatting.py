"""Numbers as text, for any table or chart."""

import math

from relay_lab.scoring.figures import FIGURES, Figure
from relay_lab.scoring.intervals import Interval, margin_of

Rows = list[list[str]]  # A table, whose first row is the header.
MISSING = "–"
RATE_LABEL = FIGURES["sum_rate"].label
_ROUNDING = 1e-6  # Floating-point error this far below the last digit does not round a margin up.
_NOTABLE_DROPS = 0.001  # A chart mentions drops from this share of the arriving bits upwards.


def plus_minus(mean: float, margin: float, digits: int, sign: str = "") -> str:
    """Such as '3.957 ±0.004'. The margin is rounded up, so that it never looks too small."""
    margin = max(margin, abs(round(mean, digits) - mean))  # An exact figure is rounded too.
    margin = math.ceil(margin * 10**digits - _ROUNDING) / 10**digits
    return f"{mean:{sign}z.{digits}f} ±{margin:z.{digits}f}"


def figure_text(figure: Figure, value: float, ends: Interval, rate_digits: int) -> str:
    """A figure and its interval, in the figure's style. A rate gets `rate_digits` decimals."""
    margin = margin_of(value, ends)
    match figure.style:
        case "percent":  # A share that should be small gets a digit more.
            return plus_minus(100 * value, 100 * margin, 2 if figure.better == "lower" else 1)
        case "probability" if ends[0] == 0:
            below = f"below {_rounded_up(ends[1])}"
            return f"{value:.3g} ({below})" if value else below
        case "probability" if margin > value:
            return f"{value:.3g} (from {ends[0]:.3g} to {_rounded_up(ends[1])})"
        case "probability" | "number":
            shown = f"{value:.4g}"  # Its margin covers the digits that are cut off, too.
            return f"{shown} ±{_rounded_up(margin + abs(float(shown) - value))}"
        case "percentile":
            return f"{value:.0f} ({ends[0]:.0f}–{ends[1]:.0f})"
        case _:
            return plus_minus(value, margin, 2 if figure.style == "delay" else rate_digits)


def _rounded_up(number: float) -> str:
    """A number of 0 or more, rounded up to two significant figures."""
    unit = 10.0 ** (math.floor(math.log10(number or 1)) - 1)
    return f"{math.ceil(number / unit - _ROUNDING) * unit:.2g}"


def drops_text(share: float | None) -> str:
    """Words to put beside a delay in a chart, or none if too few bits were dropped to matter."""
    return f"drops {share:.1%}" if share and share >= _NOTABLE_DROPS else ""
