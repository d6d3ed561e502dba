"""A float32 logarithm that the compiler can vectorise.

Each link needs two a frame, one for its fading and one for its observation. With the C
library's or NumPy's, they cost more than the rest of a step. Rates do not use this one.
Callers keep float64 out of the loop that calls it, which would halve its vector width.
"""

import math

import numpy as np

from relay_env.numerics.jit import inlined

_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_LN_2, _ONE = np.float32(math.log(2)), np.float32(1)
_C1, _C3, _C5, _C7 = (np.float32(2 / power) for power in (1, 3, 5, 7))


@inlined
def log32(x: float | np.float32) -> np.float32:
    """ln x for 1e-38 < x < 1e38, to a relative error of 4e-7 in the float32 nearest x."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)  # in [√½, √2)
    s = (mantissa - _ONE) / (mantissa + _ONE)  # ln m = 2·(s + s³/3 + s⁵/5 + …), and |s| < 0.172
    s2 = s * s
    return np.float32(exponent) * _LN_2 + s * (_C1 + s2 * (_C3 + s2 * (_C5 + s2 * _C7)))
