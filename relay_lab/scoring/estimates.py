"""From a policy's totals to its figures and their intervals."""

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
from relay_lab.scoring.results import Interval, Result

PRECISION = 0.002  # of a sum rate
_NOTABLE_RISE = 0.02  # of the mean queue
_SURE = 1.5  # half-widths: about one false alarm in 500


def estimate(replicas: Floats) -> tuple[float, Interval]:
    mean, margin = float(np.mean(replicas)), half_width(replicas)
    return mean, (mean - margin, mean + margin)


def ratio(above: Floats, below: Floats) -> tuple[float, Interval] | tuple[None, None]:
    """The ratio of two means over the same replicas, with its interval by the delta method."""
    if not below.any():
        return None, None
    value = float(above.mean() / below.mean())
    margin = half_width(above - value * below) / float(below.mean())
    return value, (value - margin, value + margin)


def share(
    value: float, interval: Interval, whole: UpperBound | None
) -> tuple[float, Interval] | tuple[None, None]:
    """A figure over a positive bound, with an interval that covers the bound's error too."""
    if whole is None or whole.rate <= 0:
        return None, None
    margin = abs(value) * whole.error / whole.rate
    ends = (interval[0] - margin) / whole.rate, (interval[1] + margin) / whole.rate
    return value / whole.rate, ends


def objectives(schedule: Schedule, totals: Totals) -> Floats:
    """Each replica's mean reward."""
    return totals.sums[:, REWARD] / schedule.frames


def relative_width(replicas: Floats) -> float:
    """The half-width of their mean's interval, over that mean."""
    return half_width(replicas) / abs(replicas.mean()) if replicas.mean() else 0.0


def is_growing(totals: Totals) -> bool:
    """Whether queues surely took in over a quarter of the bits that the precision allows."""
    growth = totals.sums[:, GROWTH]
    return bool(growth.mean() - half_width(growth) > PRECISION / 4 * _bits(totals).mean())


def has_settled(totals: Totals, schedule: Schedule) -> bool:
    """Whether the queues have stopped rising.

    It looks at levels, since a balanced queue in an infinite buffer takes in almost nothing, yet
    rises as √time. A rise since the warm-up is not enough: a buffer that is seldom fed may take
    all of the warm-up to fill, and then stay level. So the queues must also end above their mean,
    unless the counted frames are too few to show that, beside the time that the queues may need.
    """
    early, mean, end = totals.sums[:, [QUEUED_EARLY, QUEUED, QUEUED_AT_END]].T
    too_few = schedule.warm_up_is_capped or schedule.frames < schedule.warm_up / 2
    return not (_rose(early, mean) and (too_few or _rose(mean, end)))


def _rose(before: Floats, after: Floats) -> bool:
    rise = after - before
    return bool(rise.mean() > max(_SURE * half_width(rise), _NOTABLE_RISE * after.mean()))


def result_of(
    policy: NamedPolicy, totals: Totals, schedule: Schedule, bound: UpperBound | None
) -> Result:
    network, rates = schedule.network, totals.sums / schedule.frames
    means, bits = rates.mean(axis=0).tolist(), rates[:, UL] + rates[:, DL]
    sum_rate, ci95 = estimate(bits)
    objective, objective_ci95 = estimate(objectives(schedule, totals))
    optimum = bound if bound and bound.kind == "optimum" else None
    judged = rates[: GROUPS_PER_ROUND * schedule.replicas, REGRET]
    # Queues that outgrow the solver's grid, or have not settled on it, leave regret off the gap.
    off_grid = is_growing(totals) and not has_settled(totals, schedule)
    unknown = optimum is None or (off_grid and not any(priced_buffers(network)))
    regret, regret_ci95 = (None, None) if unknown else estimate(judged)
    delay, delay_ci95 = ratio(rates[:, QUEUED], bits)
    relayed_delay, relayed_delay_ci95 = ratio(rates[:, QUEUED], rates[:, RELAYED])
    shares = totals.modes / (len(rates) * schedule.frames)
    of_optimum, of_bound = (share(objective, objective_ci95, whole) for whole in (optimum, bound))
    return Result(
        policy=policy.name,
        track=policy.origin.track,
        sum_rate=sum_rate,
        ci95=ci95,
        share_of_optimum=of_optimum[0],
        share_of_optimum_ci95=of_optimum[1],
        share_of_bound=of_bound[0],
        share_of_bound_ci95=of_bound[1],
        objective=objective,
        objective_ci95=objective_ci95,
        regret=regret,
        regret_ci95=regret_ci95,
        ul_rate=means[UL],
        dl_rate=means[DL],
        mean_queue=means[QUEUED],
        delay=delay,
        delay_ci95=delay_ci95,
        relayed_delay=relayed_delay,
        relayed_delay_ci95=relayed_delay_ci95,
        delay_settled=has_settled(totals, schedule),
        shares=dict(zip(network.protocol.modes, shares.tolist(), strict=True)),
    )


def _bits(totals: Totals) -> Floats:
    return totals.sums[:, UL] + totals.sums[:, DL]
