"""Where training episodes start."""

from typing import Any

import numpy as np

from relay_agents.informed.kinds import lookahead_for
from relay_agents.limits import states_of
from relay_env import Network, RelayVectorEnv
from relay_env.models import StateProtocol

_AFRESH = 0.02  # the share of episodes that begin at the model's own start


class RandomLevels:
    """Any levels that the buffers can hold."""

    def __init__(self, network: Network) -> None:
        self._network, self._lookahead = network, lookahead_for(network)

    def options(self, rng: np.random.Generator, envs: int) -> dict[str, Any]:
        """The options of `reset` for so many copies."""
        return {"queues": self._network.public_queues(self._lookahead.random_levels(rng, envs))}


class ReachedStates:
    """States in which earlier episodes ended, since a model need not be valid in any other.

    So short episodes join up into long ones. A few begin afresh, which keeps early states in
    practice, and brings back copies whose queues a poor policy has let grow.
    """

    def __init__(self, network: Network, envs: list[RelayVectorEnv]) -> None:
        layout, self._envs = network.protocol_as(StateProtocol).layout, envs
        self._names, self._start = layout.state_names, layout.start
        self._has_played = False

    def options(self, rng: np.random.Generator, envs: int) -> dict[str, Any]:
        """The options of `reset` for so many copies."""
        states = np.tile(self._start, (envs, 1))
        if self._has_played:
            reached = rng.permutation(np.vstack([states_of(env) for env in self._envs]))
            states = np.where(rng.random((envs, 1)) < _AFRESH, states, reached)
        self._has_played = True
        return {"state": dict(zip(self._names, states.T, strict=True))}
