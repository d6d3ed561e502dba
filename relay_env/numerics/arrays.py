"""Array type aliases, whose shapes stand in comments beside each use, and a quick copy."""

import numpy as np
from numpy.typing import NDArray

from relay_env.numerics.jit import kernel

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_SMALL = 256  # entries; for a smaller array, a plain copy is quicker


def copy_of(array: Floats) -> Floats:
    """A copy. For a few columns of a long array, it is several times as quick as NumPy's."""
    if array.size < _SMALL or array.flags.c_contiguous:
        return array.copy()
    copy = np.empty(array.shape)
    _copy_columns(array.reshape(-1, array.shape[-1]), copy.reshape(-1, array.shape[-1]))
    return copy


@kernel
def _copy_columns(source: Floats, target: Floats) -> None:
    for column in range(source.shape[1]):
        for row in range(len(source)):
            target[row, column] = source[row, column]
