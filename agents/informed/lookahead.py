"""What a look-ahead offers. Each kind of problem brings its own, in `relay_agents.kinds`.

A look-ahead predicts the effect of each choice from the observation and the rate formulas. It knows
nothing of the fading's distribution. Its prediction for a batch is an *outlook*, which covers a
number of *candidate* choices in each slot. A candidate's place among them is its *rank*.
"""

from typing import Any, Protocol

import numpy as np

from relay_env.numerics import Floats, Singles


class Lookahead(Protocol):
    feature_count: int

    def __call__(self, observations: Singles) -> Any:
        """The outlook for a batch of observations."""

    def shaped_rewards(self, observations: Singles, rewards: Floats, info: dict) -> Floats:
        """The training rewards of the step that began at `observations`. Their scale is near 1."""

    def random_levels(self, rng: np.random.Generator, envs: int) -> Floats:
        """Queues (envs, *queue_shape) from which to start training episodes."""
