"""Summarise agents that differ only in their training seed."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from relay_baselines.sampling import half_width
from relay_env import checks
from relay_lab.scoring.results import Comparison, Difference, Interval, Result, interval_name


def pool_seeds(comparison: Comparison, name: str, seeds: Sequence[str]) -> Comparison:
    """Add the mean of several trainings of one learner to a comparison.

    Args:
        comparison: What `compare` returned, with a row for each training.
        name: The name of the new row, which goes first.
        seeds: The names of two or more rows that differ only in their training seed.

    Returns:
        A new comparison. The new row's intervals, and those of its differences from the other rows,
        cover the training seeds (by Student's t) and the channel draws together.

    Raises:
        InputError: If `name` is taken, or `seeds` does not name two or more different rows.
    """
    known = [result.policy for result in comparison.results]
    if name in known:
        raise checks.refuse("name", name, "a row has that name already. Give another.")
    names = list(seeds)
    if len(names) < 2 or len(set(names) & set(known)) < len(names):
        raise checks.refuse("seeds", seeds, f"name two or more of {', '.join(known)}, once each.")
    rows = [comparison[each] for each in names]
    fields: dict[str, Any] = {}
    for field in dataclasses.fields(Result):
        values = [getattr(row, field.name) for row in rows]
        numeric = all(isinstance(value, float) for value in values)
        fields[field.name] = float(np.mean(values)) if numeric else None
    for figure in list(fields):
        if isinstance(fields[figure], float) and (interval := interval_name(figure)) in fields:
            estimates = [(getattr(row, figure), getattr(row, interval)) for row in rows]
            fields[interval] = _pooled(estimates)[1]
    if rows[0].user_delay:
        fields |= _pooled_users(rows)
    limits = [r.delay_p99_ci95[0] if r.delay_p99_ci95 else r.delay_p99_at_least for r in rows]
    # If any seed has only a lower limit on its percentile, then so has their mean.
    if fields["delay_p99"] is None and any(limits):
        fields["delay_p99_at_least"] = float(np.mean([limit or 0 for limit in limits]))
    shares = {mode: float(np.mean([row.shares[mode] for row in rows])) for mode in rows[0].shares}
    fields |= {"policy": name, "shares": shares, "track": rows[0].track}
    fields["delay_settled"] = all(row.delay_settled for row in rows)
    differences = []
    for other in (result.policy for result in comparison.results if result.policy not in names):
        pairs = [comparison.difference(each, other) for each in names]
        gap, (low, high) = _pooled([(pair.difference, pair.ci95) for pair in pairs])
        differences += [
            Difference(name, other, gap, (low, high)),
            Difference(other, name, -gap, (-high, -low)),
        ]
    rates = [row.sum_rate for row in rows]
    std = float(np.std(rates, ddof=1))
    return dataclasses.replace(
        comparison,
        results=[Result(**fields), *comparison.results],
        differences=differences + comparison.differences,
        seed_spread={"policy": name, "rows": names, "sum_rates": rates, "std": std},
    )


def _pooled_users(rows: list[Any]) -> dict[str, list]:
    """The mean over seeds of each user's UL and DL delay, as fields of `Result`."""

    def flow(user: int, way: int) -> tuple[float | None, Interval | None]:
        estimates = [(row.user_delay[user][way], row.user_delay_ci95[user][way]) for row in rows]
        return (None, None) if (None, None) in estimates else _pooled(estimates)

    flows = [[flow(user, way) for way in range(2)] for user in range(len(rows[0].user_delay))]
    return {
        "user_delay": [[mean for mean, _ in user] for user in flows],
        "user_delay_ci95": [[interval for _, interval in user] for user in flows],
    }


def _pooled(estimates: list[tuple[float, Interval]]) -> tuple[float, Interval]:
    """The mean over seeds, with an interval that covers their spread and the channel draws."""
    means = np.array([mean for mean, _ in estimates])
    # The seeds play the same channels, so that noise does not average out.
    # A percentile's interval is lopsided, so the longer side is taken.
    channels = float(np.mean([max(high - mean, mean - low) for mean, (low, high) in estimates]))
    centre, margin = float(means.mean()), math.hypot(half_width(means), channels)
    return centre, (centre - margin, centre + margin)
