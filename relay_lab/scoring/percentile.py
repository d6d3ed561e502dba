"""The 99th percentile of delay, and whether a comparison ran for long enough to know it.

A replica starts empty, so no wait can outlast the frames that it has played. Longer waits are
seen as shorter ones, and the percentile that is seen is then only a lower limit.
"""

import math

import numpy as np

from relay_baselines.traffic import DELIVERED, WAITING, TrafficTotals, bin_delays
from relay_lab.playing.schedule import GROUPS_PER_ROUND, MOST_REPLICAS
from relay_lab.scoring.intervals import UNKNOWN, Estimate, ratio
from relay_lab.scoring.tally import Tally

_TAIL = 0.01  # The share of the bits that wait longer than the percentile.
# Delays of w frames show properly only after 2w frames: w for a queue to fill, and w more for the
# bits that then join it to leave.
_WAITS_TO_SETTLE = 2
_MOST_TOO_EARLY = 1 / 8  # The share of the counted frames that may come before that time.
_LONGEST_OVER_MEAN = 1.5  # Waits in a full queue are seldom longer than this times their mean.


def measured_percentile(tally: Tally) -> Estimate:
    """The percentile, if the queues settled and the run could time the top of its interval."""
    seen, ends = _seen_in(tally)
    if seen is None or not (ends and tally.schedule and tally.is_settled):
        return UNKNOWN
    is_timed = ends[1] <= longest_timed(tally.schedule.warm_up, tally.schedule.frames)
    return (seen, ends) if is_timed else UNKNOWN


def lower_limit(tally: Tally) -> float | None:
    """A lower limit on the percentile, where there is no `measured_percentile`."""
    ends = _seen_in(tally)[1]
    return ends[0] if ends and measured_percentile(tally) == UNKNOWN else None


def on_lower_limit(policy: str, tally: Tally) -> str:
    """A note on why the percentile is only a lower limit, and how many frames would measure it.

    Little's law gives each stream's mean delay even when the run is shorter than that delay, so the
    means are used to size the longer run.
    """
    sums, (_, ends) = tally.totals.streams.sum(axis=0), _seen_in(tally)
    assert ends
    delivering = sums[sums[..., DELIVERED] > 0]
    longest = (delivering[:, WAITING] / delivering[:, DELIVERED]).max(initial=ends[1])
    if tally.is_settled:
        cause, remedy = "its longest waits are too long for this run to time", "To measure it"
    else:
        cause, remedy = "its queues had not settled", "If they ever do"
    return (
        f"{policy}'s 99th percentile of delay is only a lower limit, since {cause}. {remedy}, "
        f"compare with --frames {_frames_to_time(_LONGEST_OVER_MEAN * longest)} (frames= in "
        "Python) or more."
    )


def _seen_in(tally: Tally) -> Estimate:
    if tally.streams is None or tally.schedule is None:  # There is no traffic, or no one network.
        return UNKNOWN
    return _percentile_seen(tally.totals, tally.schedule.warm_up, tally.schedule.frames)


def longest_timed(warm_up: int, frames: int) -> float:
    """The longest wait that replicas with this warm-up and these counted frames can measure."""
    return (warm_up + _MOST_TOO_EARLY * frames) / _WAITS_TO_SETTLE


def _frames_to_time(wait: float) -> int:
    """A round number of frames with which any comparison measures waits of `wait` frames."""
    needed = GROUPS_PER_ROUND * MOST_REPLICAS * _WAITS_TO_SETTLE * wait / _MOST_TOO_EARLY
    unit = 10 ** int(math.log10(needed))
    return unit * math.ceil(needed / unit)


def _percentile_seen(totals: TrafficTotals, warm_up: int, frames: int) -> Estimate:
    """The 99th percentile of the waits that ended in the counted frames.

    Args:
        totals: The replicas' totals, with a histogram of delays for each batch of replicas.
        warm_up: The frames that each replica played before the count.
        frames: The frames counted in each replica.

    Returns:
        The percentile and its 95% interval, in frames, or None twice if nothing was delivered.
        The interval is Woodruff's, which inverts that of the share of bits below the percentile.
        It is widened to cover the histogram's rounding, and the frames that came too early.
    """
    below, waits = totals.delays.cumsum(axis=1), bin_delays()
    if not below[:, -1].any():
        return UNKNOWN
    shares = below.sum(axis=0) / below[:, -1].sum()
    place = int(np.searchsorted(shares, 1 - _TAIL))
    _, ends = ratio(below[:, place], below[:, -1])
    too_early = max(_WAITS_TO_SETTLE * waits[place] - warm_up, 0) / frames
    levels = 1 - _TAIL + np.array(ends) - shares[place] + [0, _TAIL * too_early]
    first, last = np.searchsorted(shares, np.minimum(levels, shares[-1]))
    shortest_in_bin = waits[first - 1] + 1 if first else 0
    low = math.ceil(shortest_in_bin * (1 - totals.overcount[0]))
    return float(waits[place]), (float(low), float(waits[last]))
