"""Array type aliases, whose shapes stand in comments beside each use, and a quick copy."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_SMALL = 256  # entries; for a smaller array, a plain copy is quicker


def copy_of(array: Floats) -> Floats:
    """Copy an array whose last axis is contiguous.

    NumPy copies a strided view faster if each row is viewed as a single item of raw bytes.
    """
    if array.size < _SMALL or array.flags.c_contiguous:
        return array.copy()
    return array.view(f"V{array.shape[-1] * array.itemsize}").copy().view(array.dtype)
