"""Pool the comparisons on several drawn networks. Each network counts as one observation."""

import collections
import dataclasses
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from relay_env import Network
from relay_env.numerics import Floats
from relay_lab.scoring.estimates import estimate, paired_differences, ratio
from relay_lab.scoring.results import Comparison, Estimate, Result, as_fields

# The figures of a `Comparison` that describe its network, with the fields of their errors.
_REFERENCES = {
    "optimum": "optimum_error",
    "upper_bound": "upper_bound_error",
    "headroom": "headroom_error",
}


def pooled(network: Network, parts: list[Comparison]) -> Comparison:
    """The comparison on a random `network`, from those on the networks drawn from it."""
    names = [result.policy for result in parts[0].results]
    objectives = {name: _column([part[name] for part in parts], "objective") for name in names}
    figures = {
        name: mean_of(getattr(part, name) for part in parts)
        for name in ("ceiling", *_REFERENCES, *_REFERENCES.values())
    }
    notes = [scope(parts, "Intervals"), *pooled_notes([part.notes for part in parts])]
    if figures["headroom"] is not None:
        notes.append("No percentile is pooled. Each network's own is in comparison.networks.")
    return dataclasses.replace(
        parts[0],
        network=network,
        results=[_pooled_result(name, parts) for name in names],
        differences=paired_differences(objectives),
        replicas=sum(part.replicas for part in parts),
        frames=sum(part.frames for part in parts),
        warm_up=max(part.warm_up for part in parts),
        notes=notes,
        upper_bound_kind=loosest([part.upper_bound_kind for part in parts]),
        networks=parts,
        **figures,
    )


def noise_on_these_networks(comparison: Comparison, policy: str) -> float:
    """The 95% half-width of a policy's objective, if the networks are taken as given."""
    results = [part[policy] for part in comparison.networks or [comparison]]
    return math.hypot(*(r.objective_ci95[1] - r.objective for r in results)) / len(results)


def mean_of(values: Iterable[float | None]) -> Any:
    """The mean, or None if any value is unknown."""
    known: list[Any] = list(values)
    return None if None in known else float(np.mean(known))


def loosest(kinds: Sequence[str | None]) -> Any:
    """The kind of a mean of bounds, which is an optimum only if all of them are."""
    return max(kinds, key=lambda kind: (kind is None, kind == "ceiling", kind != "optimum"))


def scope(parts: Sequence[object], intervals: str) -> str:
    """The note that says what the figures are of. `intervals` names those that cover the draw."""
    return (
        f"Figures are means over a fixed set of {len(parts)} random networks, each solved by "
        f"itself. {intervals} cover the choice of networks, apart from that of the optimum, the "
        "bound or the headroom, which is for this set."
    )


def pooled_notes(notes: list[list[str]]) -> Iterator[str]:
    """Each kind of note once. Notes that differ only in their numbers are of one kind."""
    kinds: dict[str, dict[int, str]] = collections.defaultdict(dict)
    for number, own in enumerate(notes, start=1):
        for note in own:
            # A number inside a name, as in "U2" or "ppo (seed 1)", is no figure.
            kind = re.sub(r"(?<= )-?\d[\d.,e+-]*(?= |$)", "", note)
            kind = kind if number not in kinds[kind] else note
            kinds[kind][number] = note
    for found in kinds.values():
        number, note = next(iter(found.items()))
        is_common = list(found.values()) == [note] * len(notes)
        yield (
            note if is_common else f"On {len(found)} of the networks, such as no. {number}: {note}"
        )


def _pooled_result(name: str, parts: list[Comparison]) -> Result:
    rows = [part[name] for part in parts]
    objectives, rates, queues = (_column(rows, n) for n in ("objective", "sum_rate", "mean_queue"))
    relayed = np.array([r.mean_queue / r.relayed_delay if r.relayed_delay else 0.0 for r in rows])
    estimates: dict[str, Estimate] = {
        figure: _across(rows, figure) for figure in ("sum_rate", "objective", "dropped", "outage")
    }
    return dataclasses.replace(
        rows[0],
        ul_rate=mean_of(row.ul_rate for row in rows),
        dl_rate=mean_of(row.dl_rate for row in rows),
        mean_queue=float(queues.mean()),
        delay_settled=all(row.delay_settled for row in rows),
        shares={mode: mean_of(row.shares[mode] for row in rows) for mode in rows[0].shares},
        delay_p99_at_least=None,
        **parts[0]._kind.reference.pooled_users([part._totals[name] for part in parts], parts),
        **as_fields(
            share_of_optimum=_share(objectives, [part.optimum for part in parts]),
            share_of_bound=_share(objectives, [part.upper_bound for part in parts]),
            regret=_regret(rows, parts),
            worst_share=_worst_share(rows, parts),
            delay=ratio(queues, rates),
            relayed_delay=ratio(queues, relayed),
            delay_p99=(None, None),
            **estimates,
        ),
    )


def _column(rows: list[Result], figure: str) -> Floats:
    return np.array([getattr(row, figure) for row in rows])


def _across(rows: list[Result], figure: str) -> Estimate:
    values = _column(rows, figure)
    return (None, None) if None in values.tolist() else estimate(values)


def _regret(rows: list[Result], parts: list[Comparison]) -> Estimate:
    """Where queues had not settled, a network has no regret, and its plain gap stands in."""
    gaps = []
    for row, part in zip(rows, parts, strict=True):
        if part.optimum is None:
            return None, None
        gaps.append(part.optimum - row.objective if row.regret is None else row.regret)
    return estimate(np.array(gaps))


def _share(objectives: Floats, bounds: list[float | None]) -> Estimate:
    is_known = (mean_of(bounds) or 0) > 0
    return ratio(objectives, np.array(bounds)) if is_known else (None, None)


def _worst_share(rows: list[Result], parts: list[Comparison]) -> Estimate:
    """The lowest share of one network's optimum, with that network's own interval.

    It is measured by regret where that is known. The least of many noisy shares would be too low.
    """
    if any(part.optimum is None for part in parts):
        return None, None
    shares: list[Any] = []
    for row, part in zip(rows, parts, strict=True):
        if row.share_of_optimum is None or not part.optimum:  # an optimum of 0 or less has no share
            continue
        shares.append((row.share_of_optimum, row.share_of_optimum_ci95))
        if row.regret is not None and row.regret_ci95:
            share, high, low = (1 - gap / part.optimum for gap in (row.regret, *row.regret_ci95))
            shares[-1] = share, (low, high)
    return min(shares, default=(None, None))
