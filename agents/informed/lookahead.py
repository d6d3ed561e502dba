"""What a look-ahead offers. Each kind of problem brings its own, in `relay_agents.kinds`.

A look-ahead predicts the effect of each choice from the observation and the rate formulas. It knows
nothing of the fading's distribution. Its prediction for a batch is an *outlook*, which covers a
number of *candidate* choices in each slot. A candidate's place among them is its *rank*.
"""

import math
from typing import Any, Protocol

import numpy as np

from relay_env.numerics import Floats, Singles, inlined

_LONGEST_REACH = 40.0  # in frames' rates


class Lookahead(Protocol):
    feature_count: int

    def __call__(self, observations: Singles) -> Any:
        """The outlook for a batch of observations."""

    def shaped_rewards(self, observations: Singles, rewards: Floats, info: dict) -> Floats:
        """The training rewards of the step that began at `observations`. Their scale is near 1."""

    def random_levels(self, rng: np.random.Generator, envs: int) -> Floats:
        """Queues (envs, *queue_shape) from which to start training episodes."""


def reach_of(unit: float, delay_penalty: float) -> float:
    """The level, in bits per symbol, far above which all levels look alike to an agent.

    `unit` is about one frame's rate. A delay penalty keeps queues short, so the reach is then
    short too, and the features tell low levels apart.
    """
    return unit * min(_LONGEST_REACH, 1 + 1 / math.sqrt(delay_penalty or 1e-9))


@inlined
def squash(level: float, reach: float) -> float:
    """Nearly `level` itself while it is small, and never above `reach`."""
    return reach * math.tanh(level / reach)
