"""The 99th percentile of delay, and whether a comparison ran for long enough to know it.

A replica starts empty, so no wait can outlast the frames that it has played. Longer waits are
seen as shorter ones, and the percentile that is seen is then only a lower limit.
"""

import math

import numpy as np

from relay_baselines.traffic import TrafficTotals, bin_delays
from relay_lab.playing.schedule import GROUPS_PER_ROUND, MOST_REPLICAS
from relay_lab.scoring.estimates import ratio
from relay_lab.scoring.results import Estimate

_TAIL = 0.01  # The share of the bits that wait longer than the percentile.
# Delays of w frames show properly only after 2w frames: w for a queue to fill, and w more for the
# bits that then join it to leave.
_WAITS_TO_SETTLE = 2
_MOST_TOO_EARLY = 1 / 8  # The share of the counted frames that may come before that time.


def longest_timed(warm_up: int, frames: int) -> float:
    """The longest wait that replicas with this warm-up and these counted frames can measure."""
    return (warm_up + _MOST_TOO_EARLY * frames) / _WAITS_TO_SETTLE


def frames_to_time(wait: float) -> int:
    """A round number of frames with which any comparison measures waits of `wait` frames."""
    needed = GROUPS_PER_ROUND * MOST_REPLICAS * _WAITS_TO_SETTLE * wait / _MOST_TOO_EARLY
    unit = 10 ** int(math.log10(needed))
    return unit * math.ceil(needed / unit)


def percentile_seen(totals: TrafficTotals, warm_up: int, frames: int) -> Estimate:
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
        return None, None
    shares = below.sum(axis=0) / below[:, -1].sum()
    place = int(np.searchsorted(shares, 1 - _TAIL))
    _, ends = ratio(below[:, place], below[:, -1])
    too_early = max(_WAITS_TO_SETTLE * waits[place] - warm_up, 0) / frames
    levels = 1 - _TAIL + np.array(ends) - shares[place] + [0, _TAIL * too_early]
    first, last = np.searchsorted(shares, np.minimum(levels, shares[-1]))
    shortest_in_bin = waits[first - 1] + 1 if first else 0
    low = math.ceil(shortest_in_bin * (1 - totals.overcount[0]))
    return float(waits[place]), (float(low), float(waits[last]))
