"""Summarise agents that differ only in their training seed."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from relay_baselines.sampling import half_width
from relay_env import checks
from relay_lab.scoring.across_networks import Compared
from relay_lab.scoring.figures import FIGURES
from relay_lab.scoring.intervals import UNKNOWN, margin_of
from relay_lab.scoring.results import Difference, Result, figure_fields


def pool_seeds(comparison: Compared, name: str, seeds: Sequence[str]) -> Compared:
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
    estimates = {
        figure.name: _pooled(
            [(getattr(r, figure.name), getattr(r, figure.interval_name)) for r in rows]
        )
        for figure in FIGURES.values()
    }
    limits = [r.delay_p99_ci95[0] if r.delay_p99_ci95 else r.delay_p99_at_least for r in rows]
    at_least = None
    # If any seed has only a lower limit on its percentile, then so has their mean.
    if estimates["delay_p99"] == UNKNOWN and any(limits):
        at_least = float(np.mean([limit or 0 for limit in limits]))
    shares = {mode: float(np.mean([row.shares[mode] for row in rows])) for mode in rows[0].shares}
    is_settled = all(row.delay_settled for row in rows)
    caveats = is_settled, at_least, rows[0].within_limits and all(r.within_limits for r in rows)
    mean = Result(name, rows[0].track, shares, *caveats, None, **figure_fields(estimates))
    differences = []
    for other in (result.policy for result in comparison.results if result.policy not in names):
        pairs = [comparison.difference(each, other) for each in names]
        gap, (low, high) = _pooled([(pair.difference, pair.ci95) for pair in pairs])
        differences += [
            Difference(name, other, gap, (low, high)),
            Difference(other, name, -gap, (-high, -low)),
        ]
    rates = [row.sum_rate for row in rows]
    # A model with state may deliver nothing, so there the spread is that of the objective.
    has_state = comparison.network.protocol.kind == "state-model"
    std = float(np.std([row.objective for row in rows] if has_state else rates, ddof=1))
    return dataclasses.replace(
        comparison,
        results=[mean, *comparison.results],
        differences=differences + comparison.differences,
        seed_spread={"policy": name, "rows": names, "sum_rates": rates, "std": std},
    )


def _pooled(estimates: list[tuple[Any, Any]]) -> Any:
    """The mean over seeds, with an interval that covers their spread and the channel draws.

    Each seed gives a value and its interval, or nested lists or dicts of both.
    """
    if UNKNOWN in estimates:
        return UNKNOWN
    if isinstance(estimates[0][0], dict):
        return {n: _pooled([(v[n], ends[n]) for v, ends in estimates]) for n in estimates[0][0]}
    if isinstance(estimates[0][0], list):
        by_entry = zip(*(zip(*each, strict=True) for each in estimates), strict=True)
        return [_pooled(list(entry)) for entry in by_entry]
    means = np.array([mean for mean, _ in estimates])
    # The seeds play the same channels, so that noise does not average out.
    channels = float(np.mean([margin_of(*each) for each in estimates]))
    centre, margin = float(means.mean()), math.hypot(half_width(means), channels)
    return centre, (centre - margin, centre + margin)
