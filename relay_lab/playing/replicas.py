"""Take replicas through their warm-up and their counted frames."""

import numpy as np

from relay_baselines.optimum import ValueFunction
from relay_baselines.playing import GROWTH, QUEUED, QUEUED_EARLY, REGRET, Playout, Totals
from relay_env.numerics import Floats
from relay_lab.playing.schedule import GROUPS_PER_ROUND, Schedule

# A column that is added to `Totals.sums`: the bits queued after the last frame, times the number of
# counted frames, so that it can be compared with the column QUEUED.
QUEUED_AT_END = QUEUED_EARLY + 1


def warm_up_and_count(
    playout: Playout, schedule: Schedule, values: ValueFunction | None, group: int
) -> Totals:
    """Play the warm-up, and return the totals of the frames after it.

    `values` is the optimal value function, if known. Regret is then measured, but only for the
    groups of the first round: its estimate has so little noise that more are not needed.
    """
    # The queues' mean over the last `early` frames of the warm-up is kept, to see if they still
    # rise afterwards. A full warm-up has settled by half way. A capped one is used whole.
    early = schedule.warm_up if schedule.warm_up_is_capped else schedule.warm_up // 2
    judge, is_judged = values.judge if values else None, group < GROUPS_PER_ROUND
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
    """The sum of each replica's queues, in bits per symbol."""
    return schedule.network.public_queues(queues).reshape(len(queues), -1).sum(axis=1)


def joined(parts: list[Totals]) -> Totals:
    """The totals of several sets of replicas as one. Each kind of problem has its own class."""
    return type(parts[0]).joined(parts)
