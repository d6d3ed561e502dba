"""Logarithms that the compiler can vectorise, unlike the C library's and NumPy's.

Each link needs two logarithms in a frame: one for its fading and one for its observation. A
decision needs one or two for each choice that it weighs. The bits that are really sent are worked
out with the C library's logarithm, not with these.
"""

import math

import numpy as np

from relay_env.numerics.jit import inlined

_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_LN_2, _ONE = np.float32(math.log(2)), np.float32(1)
_C1, _C3, _C5, _C7 = (np.float32(2 / power) for power in (1, 3, 5, 7))
_SQRT_HALF_BITS_64 = int(np.float64(math.sqrt(0.5)).view(np.int64))
# The coefficients of the series for log2(mantissa) in s, highest power first. Taking them in pairs
# lets the processor work on two terms at once.
_HIGHEST_TERM = 2 / 17 / math.log(2)
_PAIRS = tuple((2 / odd / math.log(2), 2 / (odd - 2) / math.log(2)) for odd in (15, 11, 7, 3))


@inlined
def log32(x: float | np.float32) -> np.float32:
    """ln x for 1e-38 < x < 1e38, to a relative error of 4e-7 in the float32 nearest x.

    Keep float64 out of the loop that calls it, which would halve its vector width.
    """
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)  # in [√½, √2)
    s = (mantissa - _ONE) / (mantissa + _ONE)  # ln m = 2·(s + s³/3 + s⁵/5 + …), and |s| < 0.172
    s2 = s * s
    return np.float32(exponent) * _LN_2 + s * (_C1 + s2 * (_C3 + s2 * (_C5 + s2 * _C7)))


@inlined
def quick_log2(x: float) -> float:
    """log2 x for a finite x of 1 or more, to a relative error of 2e-15. The method is `log32`'s."""
    bits = np.float64(x).view(np.int64)
    exponent = np.int32(np.uint64(bits - _SQRT_HALF_BITS_64) >> np.uint64(52))
    mantissa = np.int64(bits - (np.int64(exponent) << 52)).view(np.float64)
    s, series = (mantissa - 1) / (mantissa + 1), _HIGHEST_TERM
    s2 = s * s
    for higher, lower in _PAIRS:
        series = series * (s2 * s2) + (higher * s2 + lower)
    return exponent + s * series  # type: ignore[return-value]
