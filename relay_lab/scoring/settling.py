"""Whether the queues have forgotten that they started empty, and what error is left if nearly so.

Each queue is judged by itself, since a weak relay's buffer may take a thousand times longer than a
strong one's. Its *relaxation time* τ is how long its level takes to forget where it was. That
shows in how little the level moves from one stretch of frames to the next, compared with how much
it varies overall. After t frames, about 2·exp(−t/τ) of its long-run mean is still missing.

A model with state may also have a cycle, such as a day, through which all replicas go together.
Their spread does not show that error. The *swing* does: how far a mean over all replicas surely
changes if only a part of the frames is counted.
"""

from typing import NamedTuple

import numpy as np

from relay_baselines.playing.state_loop import DROPPED_BITS, MEANS
from relay_baselines.playing.totals import REWARD, UL
from relay_baselines.sampling import half_width
from relay_env.models import StateProtocol
from relay_env.numerics import Floats
from relay_lab.playing.replicas import Replicas
from relay_lab.playing.schedule import Schedule

_STEADY = 0.01  # A level that varies by less than this share of its mean has settled.
_ROUNDING = 1e-9  # relative
# A level that wanders for ever seems, in a run, to have a τ of over a third of the frames played.
# To leave room for noise, any τ above this share of the frames counts as not settled.
_LONGEST_MEASURABLE = 1 / 6
_WARM_ENOUGH = 3  # relaxation times
_SURE = 1.5  # A growth must exceed this many half-widths, which gives one false alarm in about 300.
_SURE_SWING = 2.5  # half-widths; it is looked for in many means, so a false alarm must be rare
# With a swing of this share of a mean, longer replicas are wanted. With the second, the run may
# hold too little of a cycle to show how large the error is.
_SMALL_SWING, _LARGE_SWING = 0.01, 0.2
# For a level with exponential memory: stretches of these lengths, in relaxation times, have these
# correlations between neighbours.
_LENGTHS = np.geomspace(1e3, 1e-5, 200)
_CORRELATIONS = np.expm1(-_LENGTHS) ** 2 / (2 * (_LENGTHS + np.expm1(-_LENGTHS)))


class Settling(NamedTuple):
    """How far one policy's queues were from their long-run state."""

    is_settled: bool  # If False, `missing` may be far too low.
    wants_longer: bool  # whether a longer warm-up would help
    missing: float  # the share by which the mean queues may be off
    rate_error: float  # bits per frame that the queues kept or gave up, and would not in the end
    growth: float  # bits per frame that they surely kept
    is_cycling: bool  # whether a swing has widened the intervals by much

    @classmethod
    def of(cls, replicas: Replicas, schedule: Schedule) -> "Settling":
        warm_up, frames = schedule.warm_up, schedule.frames
        slowest = _relaxation_times(replicas.moments, schedule.stretches[1]).max()
        is_settled = bool(slowest <= _LONGEST_MEASURABLE * (warm_up + frames))
        missing = 2 * np.exp(-warm_up / slowest) * min(slowest / frames, 1) if is_settled else 0

        before, after = (_flat(schedule, queues) for queues in (replicas.before, replicas.after))
        each = (after - before) / frames
        growth = each.mean(axis=0) * (np.abs(each.mean(axis=0)) > _SURE * half_width(each))
        if is_settled:  # A settled queue gains nothing in the long run, so any gain is an error.
            # A stored bit is worth at most one delivered bit, so gains and losses do not add up.
            gained, lost = growth[growth > 0].sum(), -growth[growth < 0].sum()
            rate_error = max(gained, lost, abs(each.sum(axis=1).mean()))
        else:  # A queue that grows as it did in the warm-up may do so for ever, which is no error.
            fall_in_growth = before.mean(axis=0) / warm_up - growth
            rate_error = np.minimum(np.abs(growth), np.abs(fall_in_growth)).sum()
        wants_longer = not is_settled or slowest * _WARM_ENOUGH > warm_up
        swing, rate_swing = _swings(replicas, schedule)
        return cls(
            is_settled and swing <= _LARGE_SWING,
            bool(wants_longer or swing > _SMALL_SWING),
            float(missing + swing),
            float(rate_error + rate_swing),
            float(growth.sum()),
            is_cycling=swing > _SMALL_SWING,
        )


def _swings(replicas: Replicas, schedule: Schedule) -> tuple[float, float]:
    """The greatest swing, as a share of its mean plus one frame's part, and that of the rates."""
    if not (shifts := replicas.shifts).size:
        return 0.0, 0.0
    changes, protocol = np.abs(shifts.mean(axis=0)), schedule.network.protocol_as(StateProtocol)
    swings = np.where(changes > _SURE_SWING * half_width(shifts), changes, 0).max(axis=0)
    columns = np.r_[REWARD, MEANS : len(swings)]
    sizes = np.abs(replicas.totals.sums[:, columns].mean(axis=0)) / schedule.frames
    sizes += [protocol.typical_reward, *named_sizes(protocol)]
    shares = swings[columns] / np.where(sizes, sizes, 1)
    return float(shares.max()), float(swings[[UL, DROPPED_BITS]].max())


def named_sizes(protocol: StateProtocol) -> list[float]:
    """About how much one frame may add to each measure, named flow, buffer and variable."""
    checked = protocol.checked
    return [*checked.typical_measures, *np.abs(checked.moves).max(axis=(0, 1)).tolist()]


def untried_buffers(replicas: Replicas, schedule: Schedule) -> list[str]:
    """The buffers that never filled, and whose levels were the same in every replica.

    Chance never moved such a level. If it does so once in a long while, the level may wander far
    from where this run saw it, and nothing in the run can show that.
    """
    # These are each replica's mean levels, less the last column, which is their sum.
    protocol, means = schedule.network.protocol, replicas.moments[:, 0, :-1]
    is_same = np.ptp(means, axis=0) <= _ROUNDING * means.max(axis=0)
    untried = is_same & (replicas.totals.levels[:, -1] == 0) & (protocol.buffer_sizes > 0)
    return [protocol.buffer_names[buffer] for buffer in np.flatnonzero(untried)]


def _relaxation_times(moments: Floats, length: int) -> Floats:
    """Each queue's τ in frames, from the moments of its level over stretches of `length` frames."""
    means, squares, steps = moments.mean(axis=0)
    variances = squares - means**2
    varies = variances > (_STEADY * means) ** 2 + (_ROUNDING * means.max()) ** 2
    correlations = np.where(varies, 1 - steps / (2 * np.where(varies, variances, 1)), 0)
    return length / np.interp(correlations, _CORRELATIONS, _LENGTHS)


def _flat(schedule: Schedule, queues: Floats) -> Floats:
    levels = schedule.network.public_queues(queues)
    return levels.reshape(len(queues), levels[0].size)
