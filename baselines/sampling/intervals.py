"""Intervals over independent replicas."""

from scipy import special, stats

from relay_env.numerics import Floats


def half_width(replicas: Floats) -> float:
    """Half of Student's 95% interval for the mean of independent replicas."""
    return float(special.stdtrit(len(replicas) - 1, 0.975) * stats.sem(replicas))
