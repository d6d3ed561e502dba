"""Array type aliases, whose shapes stand in comments beside each use, and a quick copy."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_SMALL = 256  # entries, below which the views cost more than they save


def copy_of(array: Floats) -> Floats:
    """For a view whose last axis is contiguous. NumPy is quicker with each row as one item."""
    if array.size < _SMALL or array.flags.c_contiguous:
        return array.copy()
    return array.view(f"V{array.shape[-1] * array.itemsize}").copy().view(array.dtype)
