"""Where training episodes start."""

from typing import Any

import numpy as np

from relay_agents.informed.kinds import lookahead_for
from relay_agents.limits import states_of
from relay_env import Network, RelayVectorEnv
from relay_env.models import StateProtocol
from relay_env.numerics import Floats

_AFRESH = 0.02  # the share of episodes that begin at the model's own start
_SCOUTS = 0.125  # the share that begin at any state of the archive
_ARCHIVED = 4096  # states


class RandomLevels:
    """Any levels that the buffers can hold."""

    def __init__(self, network: Network) -> None:
        self._network, self._lookahead = network, lookahead_for(network)

    def options(self, rng: np.random.Generator, envs: int) -> dict[str, Any]:
        """The options of `reset` for so many copies."""
        return {"queues": self._network.public_queues(self._lookahead.random_levels(rng, envs))}


class ReachedStates:
    """States in which earlier episodes ended, since a model need not be valid in any other.

    Most episodes go on from where the last one ended. A few begin afresh, which keeps early states
    in practice and ends long queues that a poor policy left. *Scouts* begin at a state from an
    archive, in which a rare state counts as much as a common one. Without them, a policy may never
    learn its way back from a long queue.

    Args:
        network: A model with state.
        envs: The batches of environments that share their draws. They all get the same starts.
    """

    def __init__(self, network: Network, envs: list[RelayVectorEnv]) -> None:
        layout, self._envs = network.protocol_as(StateProtocol).layout, envs
        self._names, self._start = layout.state_names, layout.start
        self._archive: Floats | None = None

    def options(self, rng: np.random.Generator, envs: int) -> dict[str, Any]:
        """The options of `reset` for so many copies in all."""
        states = np.tile(self._start, (envs // len(self._envs), 1))
        if self._archive is None:
            self._archive = states[:1].copy()
        else:
            ends = [states_of(env) for env in self._envs]
            known = np.unique(np.vstack([self._archive, *ends]), axis=0)
            self._archive = rng.permutation(known)[:_ARCHIVED]
            goes_on, scouts = rng.random(len(states)) >= _AFRESH, int(_SCOUTS * len(states))
            states[goes_on] = ends[0][goes_on]
            states[:scouts] = rng.choice(self._archive, scouts)
        return {"state": dict(zip(self._names, np.tile(states.T, len(self._envs)), strict=True))}
