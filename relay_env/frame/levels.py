"""Convert between a queue's level and its reading in the observation (0 to 1)."""

import math

from relay_env.numerics.jit import inlined

HALF_LEVEL = 20.0  # bits per symbol at which an infinite buffer reads 0.5
_NEARLY_FULL = 1e-8  # keeps the level of a reading of 1 finite; float32 cannot come closer to 1


@inlined
def reading(level: float, size: float) -> float:
    """The share of a buffer that is full. An infinite buffer has a `saturating` reading."""
    if size == math.inf:
        return saturating(level, HALF_LEVEL)
    return level / size if size else 0.0


@inlined
def level_of(reading: float, size: float) -> float:
    """The inverse of `reading`, in bits per symbol."""
    if size == math.inf:
        return unsaturated(reading, HALF_LEVEL)
    return min(max(reading, 0.0), 1.0) * size


@inlined
def saturating(level: float, half: float) -> float:
    """A reading that rises from 0 towards 1, and is 0.5 at the level `half`."""
    return level / (level + half)


@inlined
def unsaturated(reading: float, half: float) -> float:
    """The inverse of `saturating`."""
    reading = min(max(reading, 0.0), 1.0)
    return half * reading / max(1 - reading, _NEARLY_FULL)
