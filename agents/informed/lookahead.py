"""What a look-ahead offers, and what those over flows share.

A look-ahead predicts the effect of each choice from the observation and the rate formulas. It knows
nothing of the fading's distribution. Its prediction for a batch is an *outlook*, which covers a
number of *candidate* choices in each slot. A candidate's place among them is its *rank*.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from relay_env import Network
from relay_env.numerics import Floats, Singles, inlined

_LONGEST_REACH = 40.0  # in frames' rates


class Lookahead(Protocol):
    feature_count: int
    typical_reward: float  # about the size of the environment's reward for a frame

    def __call__(self, observations: Singles) -> Any:
        """The outlook for a batch of observations."""

    def shaped_rewards(self, observations: Singles, rewards: Floats, info: dict) -> Floats:
        """The training rewards of the step that began at `observations`. Their scale is near 1."""

    def random_levels(self, rng: np.random.Generator, envs: int) -> Floats:
        """Queues (envs, *queue_shape) from which to start training episodes."""


class Scale(NamedTuple):
    """The sizes by which rewards and levels are scaled, all in bits per symbol."""

    unit: float  # about one frame's rate, so that scores are near 1 on any network
    reach: float  # levels far above this all look alike to an agent
    spans: Floats  # (buffers,): each buffer's size, squashed


class FlowLookahead:
    """The base of the look-aheads for senders that always have data.

    Both count a stored bit as half delivered, and describe a level by `squash`. They differ in all
    else that stored weights rely on: the candidates, the features and the unit. The paper's
    protocols could go through the general `cut_flows` too, but training is then a fifth slower.
    """

    def __init__(self, network: Network, unit: float) -> None:
        protocol = self._protocol = network.flows
        # A delay penalty keeps queues short. The reach is then short too, to tell low levels apart.
        penalty = protocol.delay_penalty * protocol.turns
        reach = unit * min(_LONGEST_REACH, 1 + 1 / math.sqrt(penalty or 1e-9))
        self._scale = Scale(unit, reach, reach * np.tanh(protocol.buffer_sizes / reach))
        self._codec, self.typical_reward = network.codec, unit

    def credit(self, before: Floats, after: Floats) -> Floats:
        """(envs,): half the rise in the squashed levels (envs, buffers)."""
        reach = self._scale.reach
        return reach / 2 * (np.tanh(after / reach) - np.tanh(before / reach)).sum(axis=1)

    def random_levels(self, rng: np.random.Generator, envs: int) -> Floats:
        """Levels that are even once squashed. At fixed rates they are those that packets reach."""
        protocol, reach = self._protocol, self._scale.reach
        shares = rng.random((envs, *protocol.queue_shape))
        levels = reach * np.arctanh(shares * np.tanh(protocol.buffer_sizes / reach))
        if step := protocol.level_step:
            levels = step * np.floor(levels / step + shares)  # the top level gets its share too
        return np.minimum(levels, protocol.buffer_sizes)


@inlined
def squash(level: float, reach: float) -> float:
    """Nearly `level` itself while it is small, and never above `reach`."""
    return reach * math.tanh(level / reach)
