"""Take replicas through their warm-up and their counted frames."""

import numpy as np

from relay_baselines.optimum import ValueFunction
from relay_baselines.playing import GROWTH, QUEUED, QUEUED_EARLY, REGRET, Playout, Totals
from relay_env.numerics import Floats
from relay_lab.playing.schedule import GROUPS_PER_ROUND, Schedule

# One more column of a totals's totals: what QUEUED would be, had every frame ended as the last did.
QUEUED_AT_END = QUEUED_EARLY + 1


def warm_up_and_count(
    playout: Playout, schedule: Schedule, values: ValueFunction | None, group: int
) -> Totals:
    """With `values`, the optimal solution, the first round's groups are judged for regret.

    It has so little noise that they are enough.
    """
    # A full warm-up is over by half way. A capped one may never be, so all of it is compared.
    early = schedule.warm_up if schedule.warm_up_is_capped else schedule.warm_up // 2
    judge, is_judged = values and values.judge, group < GROUPS_PER_ROUND
    playout.play(schedule.warm_up - early, judge)
    queued_early = playout.play(early, judge).sums[:, QUEUED] / early
    before = playout.queues.copy()
    totals = playout.play(schedule.frames, judge, is_judged)
    growth = playout.queues - before
    totals.sums[:, QUEUED_EARLY] = queued_early * schedule.frames
    totals.sums[:, GROWTH] = _all_bits(schedule, growth)
    if values and is_judged:
        totals.sums[:, REGRET] += values.credit_for(growth)
    at_end = _all_bits(schedule, playout.queues) * schedule.frames
    return totals._replace(sums=np.column_stack([totals.sums, at_end]))


def _all_bits(schedule: Schedule, queues: Floats) -> Floats:
    return schedule.network.public_queues(queues).reshape(len(queues), -1).sum(axis=1)


def joined(all_totals: list[Totals]) -> Totals:
    """Of whichever kind they are."""
    return type(all_totals[0]).joined(all_totals)
