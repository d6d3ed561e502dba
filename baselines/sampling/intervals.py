"""Confidence intervals over independent replicas."""

import numpy as np
from scipy import special

from relay_env.numerics import Floats


def half_width(replicas: Floats) -> float:
    """Half the width of Student's 95% interval for the mean of independent values."""
    standard_error = np.std(replicas, ddof=1) / np.sqrt(len(replicas))
    return float(special.stdtrit(len(replicas) - 1, 0.975) * standard_error)
