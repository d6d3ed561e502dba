"""Separate random streams by purpose, so that nothing is scored on channels it was fitted to."""

import enum

import numpy as np

MAX_SEED = 2**32 - 1


class Purpose(enum.IntEnum):
    """What random numbers are for. Changing a value here would change seeded results."""

    SOLVING = 1
    CHECKING = 2
    TRAINING = 3
    VALIDATING = 4
    COMPARING = 5
    ACTING = 6
    PLANNING = 7
    BOUNDING = 8
    SHADOWING = 9


def generator(purpose: Purpose, seed: int, part: int = 0) -> np.random.Generator:
    """A random stream that is independent of those of any other purpose, seed or part."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, part)))
