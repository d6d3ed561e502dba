"""Replay rows of a trace."""

from typing import Any

import numpy as np

from relay_env.numerics.arrays import Floats
from relay_env.traces.trace import Trace


class Replay:
    """Each episode starts at a random one of `rows`, and wraps round within them."""

    def __init__(self, trace: Trace, rows: slice) -> None:
        self._trace, self._rows = trace, rows

    def draw(
        self, rng: np.random.Generator, mean_gains: Floats, shape: tuple[int, int, int], state: Any
    ) -> tuple[Floats, Any]:
        frames, envs, _ = shape
        gains = self._trace.gains[self._rows]
        first = rng.integers(len(gains), size=envs) if state is None else state
        return gains[(first + np.arange(frames)[:, None]) % len(gains)], first + frames
