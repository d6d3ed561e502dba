"""Intervals over independent replicas."""

import functools
import math

import numpy as np

from relay_env.numerics import Floats

_CONFIDENCE = 0.95
_NEWTON_STEPS = 8  # from the normal quantile; enough for full precision


def half_width(replicas: Floats) -> float:
    """Half of Student's 95% interval for the mean of independent replicas."""
    spread = np.std(replicas, ddof=1) / np.sqrt(len(replicas))
    return float(student_quantile(len(replicas) - 1) * spread)


@functools.cache
def student_quantile(freedom: int) -> float:
    """SciPy has it, but importing SciPy would add a sixth to a `solve`.

    With t = √freedom · tan θ, the density of θ is proportional to cos θ to the freedom − 1.
    """
    if freedom < 1:
        return math.nan
    scale = 2 * math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2))
    nodes, weights = np.polynomial.legendre.leggauss(32)
    angle = math.atan(1.96 / math.sqrt(freedom))
    for _ in range(_NEWTON_STEPS):
        densities = np.cos(angle * np.r_[(nodes + 1) / 2, 1]) ** (freedom - 1)
        within = angle / 2 * float(weights @ densities[:-1])
        angle += (_CONFIDENCE * math.sqrt(math.pi) / scale - within) / densities[-1]
    return math.sqrt(freedom) * math.tan(angle)
