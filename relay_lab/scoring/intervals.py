"""Estimates with 95% intervals, from independent observations such as replicas."""

import math

from relay_baselines.sampling import half_width
from relay_env.numerics import Floats

Interval = tuple[float, float]  # (low, high), at 95% confidence
Estimate = tuple[float, Interval] | tuple[None, None]  # A figure and its interval, if known.
UNKNOWN = None, None


def estimate(values: Floats, unseen: float = 0, bias: float = 0) -> tuple[float, Interval]:
    """The mean of independent values, and Student's interval, widened for two other errors.

    Args:
        values: One value from each observation.
        unseen: How much events that are too rare to have shown could move the mean. Where many
            were seen, the values' own spread is far larger, and this adds next to nothing.
        bias: The most by which all the values may be off in the same direction.
    """
    mean, margin = float(values.mean()), math.hypot(half_width(values), unseen) + bias
    return mean, (mean - margin, mean + margin)


def ratio(above: Floats, below: Floats, unseen: float = 0, bias: float = 0) -> Estimate:
    """The ratio of two means over the same observations, with its interval by the delta method.

    `unseen` is as in `estimate`, in the units of `below`. `bias` is a share of the ratio.
    """
    if not below.any():
        return UNKNOWN
    value = float(above.mean() / below.mean())
    noise = math.hypot(half_width(above - value * below), unseen * max(abs(value), 1))
    margin = noise / float(below.mean()) + bias * abs(value)
    return value, (value - margin, value + margin)


def within(limits: Interval, found: Estimate) -> Estimate:
    """An estimate and its interval, moved inside the limits of what is possible."""
    if found[0] is None:
        return found
    (value, (low, high)), (least, most) = found, limits
    moved = min(max(value, least), most)
    return moved, (max(low + (moved - value), least), min(high + (moved - value), most))


def margin_of(value: float, interval: Interval) -> float:
    """The longer side of an interval, so that value ± margin holds all of it."""
    return max(interval[1] - value, value - interval[0])
