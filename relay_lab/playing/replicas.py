"""Take replicas through their warm-up and their counted frames."""

from typing import NamedTuple

import numpy as np

from relay_baselines.playing import Playout, Totals, Trail
from relay_env.numerics import Floats
from relay_lab.playing.schedule import Schedule


class Replicas(NamedTuple):
    """What happened to one policy's replicas in their counted frames."""

    totals: Totals
    before: Floats  # (replicas, *queue_shape): the queues after the warm-up
    after: Floats  # the same, after the last frame
    # (replicas, 3, queues + 1). A queue's level is averaged over each of the schedule's stretches.
    # These are the mean of those averages, their mean square, and the mean square of the steps
    # between them. The last column is for all queues together.
    moments: Floats
    shifts: Floats  # as in `Playout`


def warm_up_and_count(playout: Playout, schedule: Schedule) -> Replicas:
    """Play the warm-up, and return what happened in the frames after it."""
    count, length = schedule.stretches
    sums = np.zeros((count, *playout.queues.shape))
    playout.trail = Trail(schedule.warm_up + schedule.frames - count * length, length, sums)
    playout.skip(schedule.warm_up)
    before = playout.queues.copy()
    totals = playout.play(schedule.frames)
    levels = schedule.network.protocol.settling_levels(sums / length)
    levels = levels.reshape(count, len(before), levels[0, 0].size)
    levels = np.concatenate([levels, levels.sum(axis=2, keepdims=True)], axis=2)
    moments = [each.mean(axis=0) for each in (levels, levels**2, np.diff(levels, axis=0) ** 2)]
    return Replicas(totals, before, playout.queues, np.stack(moments, axis=1), playout.shifts)


def joined(parts: list[Replicas]) -> Replicas:
    """Several sets of replicas as one."""
    totals, *arrays = zip(*parts, strict=True)
    return Replicas(type(totals[0]).joined(list(totals)), *map(np.concatenate, arrays))
