"""Confidence intervals over independent replicas."""

from typing import Any

import numpy as np
from scipy import special

from relay_env.numerics import Floats

RULE_OF_THREE = 3  # An event that n trials never showed has a probability below 3 / n, at 95%.


def half_width(replicas: Floats) -> Any:
    """Half the width of Student's 95% interval for the mean of independent values.

    Several values from each replica, as (replicas, values), give an array. One gives a float.
    """
    standard_error = np.std(replicas, axis=0, ddof=1) / np.sqrt(len(replicas))
    widths = special.stdtrit(len(replicas) - 1, 0.975) * standard_error
    return widths if np.ndim(widths) else float(widths)
