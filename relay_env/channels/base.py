"""The interface of a channel model."""

from typing import Any, Protocol

import numpy as np

from relay_env.numerics.arrays import Floats


class Channel(Protocol):
    def draw(
        self, rng: np.random.Generator, mean_gains: Floats, shape: tuple[int, int, int], state: Any
    ) -> tuple[Floats, Any]:
        """The next frames' linear gains, and the state to go on from.

        `shape` is (frames, environments, links), and `mean_gains` has one value a link, both in
        Ω order. `state` is None at the start of an episode. Take all randomness from `rng` and
        keep all memory in the state, since environments share the model itself.
        """
