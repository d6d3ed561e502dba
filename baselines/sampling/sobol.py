"""Scrambled Sobol points. Importing SciPy's generator takes longer than most solves do.

`sobol_directions.npy` holds Joe and Kuo's direction numbers for the first dimensions, as SciPy's
unscrambled points show them. A test checks that.
"""

import functools
from pathlib import Path

import numpy as np

from relay_env.numerics import Floats

BITS = 30


def sobol_points(dimensions: int, count: int, rng: np.random.Generator) -> Floats:
    """(count, dimensions) inside (0, 1), each uniform. `count` is a power of two."""
    directions = direction_numbers()[: count.bit_length() - 1, :dimensions]
    if directions.shape != (count.bit_length() - 1, dimensions):
        from scipy.stats import qmc

        return qmc.Sobol(dimensions, bits=BITS, rng=rng).random(count) + 2.0 ** -(BITS + 1)
    points = np.empty((count, dimensions), dtype=np.uint32)
    points[0] = rng.integers(2**BITS, size=dimensions)
    for power, direction in enumerate(_scrambled(directions, rng)):
        np.bitwise_xor(points[: 2**power], direction, out=points[2**power : 2 ** (power + 1)])
    return (points + 0.5) / 2**BITS


@functools.cache
def direction_numbers() -> np.ndarray:
    """(powers of two, dimensions)"""
    return np.load(Path(__file__).with_name("sobol_directions.npy"))


def _scrambled(directions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Matoušek's linear scramble: each bit flips a random set of the bits below it."""
    places = 2 ** np.arange(BITS, dtype=np.uint32)[:, None]
    flips = places | rng.integers(places, size=(BITS, directions.shape[1]), dtype=np.uint32)
    return np.bitwise_xor.reduce(np.where(directions[:, None] & places, flips, 0), axis=1)
