"""The interface of a channel model."""

from typing import Protocol, TypeVar

import numpy as np

from relay_env.numerics.arrays import Floats

State = TypeVar("State")  # whatever a model remembers from one block of frames to the next
_Shape = tuple[int, int, int]


class Channel(Protocol[State]):
    """A channel model of your own: any object with this `draw`. Pass it as `channel=`."""

    def draw(
        self, rng: np.random.Generator, mean_gains: Floats, shape: _Shape, state: State | None
    ) -> tuple[Floats, State]:
        """Draw the gains of the next block of frames.

        Environments share the model object, so keep all memory in the state and not in `self`.

        Args:
            rng: The only source of randomness to use, so that seeds reproduce an episode.
            mean_gains: Each link's linear mean gain: U1–R … UM–R, U1–B … UM–B, R–B.
            shape: (frames, environments, links), with the links in that order.
            state: What the last call returned, or None at the start of an episode.

        Returns:
            Linear power gains `|h|²` of that shape, and the state for the next call.
        """
