"""Pool the rows that differ only in their seed, for a point of a plot or a row of a table."""

import collections
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.sampling import half_width
from relay_lab.report.formatting import drops_text
from relay_lab.studies.columns import Column, Row

LIMITS_MARK = "†"
BREAKS_LIMITS = "Breaks a limit of the model"
LIMITS_MEANING = f"{LIMITS_MARK} {BREAKS_LIMITS}"
OVER_BUDGET = " (over budget)"  # after the name, or the frames, of a trainer that took too many


class Value(NamedTuple):
    """A number and its 95% interval. Where there is no interval, both ends are the number."""

    mean: float
    low: float
    high: float


def grouped(rows: Sequence[Row], fields: Sequence[str]) -> dict[tuple, list[Any]]:
    """The rows with each combination of values in these fields, in the order of the table."""
    groups = collections.defaultdict(list)
    for row in rows:
        groups[tuple(row[field] for field in fields)].append(row)
    return groups


def varying(rows: Sequence[Row], fields: Sequence[str]) -> list[str]:
    return [field for field in fields if len({row[field] for row in rows}) > 1]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def pooled(seeds: Sequence[Row], column: Column) -> Value | None:
    """The mean over seeds, or None unless they all have a number.

    The interval is Student's over the seeds, but no narrower than the mean of their own. Those
    cover what the seeds share, such as the solver's error, or an outage that none has seen.
    """
    if not all(is_number(row.get(column.name)) for row in seeds):
        return None
    values = np.array([row[column.name] for row in seeds], dtype=float)
    ends = [column.interval(row) or (row[column.name],) * 2 for row in seeds]
    mean, (low, high) = float(values.mean()), np.mean(ends, axis=0).tolist()
    spread = half_width(values) if np.ptp(values) else 0
    least, most = column.limits
    return Value(mean, max(min(low, mean - spread), least), min(max(high, mean + spread), most))


def breaks_limits(rows: Sequence[Row]) -> bool:
    return any(row.get("within_limits") is False for row in rows)


def is_settled(rows: Sequence[Row]) -> bool:
    return all(row.get("delay_settled") is not False for row in rows)


def is_over_budget(rows: Sequence[Row]) -> bool:
    return any(row.get("over_budget") for row in rows)


def doubts_of(seeds: Sequence[Row]) -> list[str]:
    """Why a point may look better than it is: its queues dropped bits, or were still growing."""
    drops = drops_text(float(np.mean([row.get("dropped") or 0 for row in seeds])))
    return list(filter(None, [drops, "" if is_settled(seeds) else "not settled"]))


def caveat_of(seeds: Sequence[Row]) -> str:
    """The doubts on a point, after the mark of a broken limit if it has that."""
    return ", ".join([LIMITS_MARK] * breaks_limits(seeds) + doubts_of(seeds))
