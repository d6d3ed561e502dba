"""From a policy's totals to its figures and their intervals."""

import itertools
from collections.abc import Mapping

import numpy as np

from relay_baselines import UpperBound
from relay_baselines.optimum import priced_buffers
from relay_baselines.playing import (
    DL,
    GROWTH,
    QUEUED,
    QUEUED_EARLY,
    REGRET,
    RELAYED,
    REWARD,
    UL,
    Totals,
)
from relay_baselines.sampling import half_width
from relay_env.numerics import Floats
from relay_lab.playing.replicas import QUEUED_AT_END
from relay_lab.playing.schedule import GROUPS_PER_ROUND, Schedule
from relay_lab.policies.named_policy import NamedPolicy
from relay_lab.scoring.results import Difference, Estimate, Interval, Result, as_fields

PRECISION = 0.002  # The half-width that a sum rate's interval aims for, as a share of the rate.
_NOTABLE_RISE = 0.02  # A rise in the queues is ignored if it is below this share of their mean.
_SURE = 1.5  # A rise must exceed this many half-widths, which gives one false alarm in about 500.


def estimate(replicas: Floats) -> tuple[float, Interval]:
    """The mean of one value from each replica, and its 95% interval."""
    mean, margin = float(np.mean(replicas)), half_width(replicas)
    return mean, (mean - margin, mean + margin)


def ratio(above: Floats, below: Floats) -> Estimate:
    """The ratio of two means over the same replicas, with its interval by the delta method."""
    if not below.any():
        return None, None
    value = float(above.mean() / below.mean())
    margin = half_width(above - value * below) / float(below.mean())
    return value, (value - margin, value + margin)


def paired_differences(objectives: Mapping[str, Floats]) -> list[Difference]:
    """A difference for each ordered pair of policies, from their objectives on the same draws."""
    return [
        Difference(first, second, *estimate(objectives[first] - objectives[second]))
        for first, second in itertools.permutations(objectives, 2)
    ]


def _share_of(whole: UpperBound | None, part: tuple[float, Interval]) -> Estimate:
    """A figure over a positive bound, with an interval that covers the bound's error too."""
    if whole is None or whole.rate <= 0:
        return None, None
    value, (low, high) = part
    margin = abs(value) * whole.error / whole.rate
    return value / whole.rate, ((low - margin) / whole.rate, (high + margin) / whole.rate)


def objectives(schedule: Schedule, totals: Totals) -> Floats:
    """Each replica's mean reward."""
    return totals.sums[:, REWARD] / schedule.frames


def relative_width(replicas: Floats) -> float:
    """The half-width of the interval of the replicas' mean, as a share of that mean."""
    return half_width(replicas) / abs(replicas.mean()) if replicas.mean() else 0.0


def is_growing(totals: Totals) -> bool:
    """Whether the queues kept enough bits to affect the sum rate at the precision aimed for.

    That is taken to be over a quarter of `PRECISION`, as a share of the bits delivered.
    """
    growth = totals.sums[:, GROWTH]
    return bool(growth.mean() - half_width(growth) > PRECISION / 4 * delivered_bits(totals).mean())


def has_settled(totals: Totals, schedule: Schedule) -> bool:
    """Whether the queues have stopped rising.

    The test compares levels and not net inflow, because a balanced queue in an infinite buffer has
    almost no net inflow, and yet rises as √time.

    The queues count as rising if their mean is above their mean in the warm-up, and they also end
    above their mean. The second condition spares a buffer that took all of the warm-up to fill and
    then stayed level. It is dropped when too few frames were counted to show such a rise.
    """
    early, mean, end = totals.sums[:, [QUEUED_EARLY, QUEUED, QUEUED_AT_END]].T
    too_few = schedule.warm_up_is_capped or schedule.frames < schedule.warm_up / 2
    return not (_rose(early, mean) and (too_few or _rose(mean, end)))


def _rose(before: Floats, after: Floats) -> bool:
    """Whether a paired rise is both statistically clear and large enough to matter."""
    rise = after - before
    return bool(rise.mean() > max(_SURE * half_width(rise), _NOTABLE_RISE * after.mean()))


def result_of(
    policy: NamedPolicy, totals: Totals, schedule: Schedule, bound: UpperBound | None
) -> Result:
    """The figures that every kind of problem has. `bound` is what the shares stand against."""
    network, rates = schedule.network, totals.sums / schedule.frames
    means, bits = rates.mean(axis=0).tolist(), rates[:, UL] + rates[:, DL]
    objective = estimate(objectives(schedule, totals))
    optimum = bound if bound and bound.kind == "optimum" else None
    # Only the first round's replicas were scored for regret.
    regrets = rates[: GROUPS_PER_ROUND * schedule.replicas, REGRET]
    # Regret equals the gap to the optimum only once the queues have settled on the solver's grid.
    off_grid = is_growing(totals) and not has_settled(totals, schedule)
    unknown = optimum is None or (off_grid and not any(priced_buffers(network)))
    shares = totals.modes / (len(rates) * schedule.frames)
    estimates = as_fields(
        sum_rate=estimate(bits),
        objective=objective,
        share_of_optimum=_share_of(optimum, objective),
        share_of_bound=_share_of(bound, objective),
        regret=(None, None) if unknown else estimate(regrets),
        delay=ratio(rates[:, QUEUED], bits),
        relayed_delay=ratio(rates[:, QUEUED], rates[:, RELAYED]),
    )
    return Result(
        policy=policy.name,
        track=policy.origin.track,
        ul_rate=means[UL],
        dl_rate=means[DL],
        mean_queue=means[QUEUED],
        delay_settled=has_settled(totals, schedule),
        shares=dict(zip(network.protocol.modes, shares.tolist(), strict=True)),
        **estimates,
    )


def delivered_bits(totals: Totals) -> Floats:
    """The bits per symbol that each replica delivered in its counted frames."""
    return totals.sums[:, UL] + totals.sums[:, DL]
