"""Numbers as text, for any table or chart."""

import math

Rows = list[list[str]]  # A table, whose first row is the header.
MISSING = "–"
RATE_LABEL = "Sum rate (bit/s/Hz)"
_ROUNDING = 1e-6  # Floating-point error this far below the last digit does not round a margin up.
_NOTABLE_DROPS = 0.001  # A chart mentions drops from this share of the arriving bits upwards.


def plus_minus(mean: float, margin: float, digits: int, sign: str = "") -> str:
    """Such as '3.957 ±0.004'. The margin is rounded up, so that it never looks too small."""
    margin = math.ceil(margin * 10**digits - _ROUNDING) / 10**digits
    return f"{mean:{sign}z.{digits}f} ±{margin:z.{digits}f}"


def with_margin(
    mean: float | None, ends: tuple[float, float] | None, digits: int, sign: str = ""
) -> str:
    """A mean and its symmetric interval (low, high), or a dash if either is unknown."""
    if mean is None or ends is None:
        return MISSING
    return plus_minus(mean, ends[1] - mean, digits, sign)


def percent(share: float | None, ends: tuple[float, float] | None, digits: int = 1) -> str:
    """As `with_margin`, for a share between 0 and 1 that is shown as a percentage."""
    if share is None or ends is None:
        return MISSING
    return plus_minus(100 * share, 100 * (ends[1] - share), digits)


def drops_text(share: float | None) -> str:
    """Words to put beside a delay in a chart, or none if too few bits were dropped to matter."""
    return f"drops {share:.1%}" if share and share >= _NOTABLE_DROPS else ""
