"""Wrappers that put each decision's regret in `info["regret"]`."""

import warnings
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from relay_baselines.optimum.limits import why_no_optimum
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.playing.loop import judge_choices
from relay_baselines.state import state_optimum
from relay_env import InputError, RelayEnv, RelayVectorEnv
from relay_env.frame import Decoded
from relay_env.models import StateProtocol
from relay_env.numerics import Floats
from relay_env.simulation.wrapping import bare_network

_COARSE = 0.002  # of the optimum: with a larger error, a mean regret is too rough to publish


class RecordRegret(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Add each decision's regret to `info["regret"]`, in bit/s/Hz.

    Regret is the optimal action's value less the chosen action's. Its long-run mean is the policy's
    gap to the optimum, as far as the solver's grid allows. It warns where that is coarse.

    Args:
        env: A single relay environment. Apply this wrapper before any that changes actions.

    Raises:
        InputError: If the optimum is not known, as with traffic or a channel with memory.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        self._judge = _Judge(env, RelayEnv)
        gymnasium.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple:
        """Reset the environment with `seed` and `options`. The `info` has a regret of 0."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": 0.0}  # Minari needs the same keys as in `step`

    def step(self, action: ArrayLike) -> tuple:
        """Step the environment, and add the action's regret to `info`."""
        lost = float(self._judge.regrets(action, ())[0])
        *outcome, info = self.env.step(action)
        return *outcome, info | {"regret": lost}


class RecordRegretVector(gymnasium.vector.VectorWrapper):
    """`RecordRegret` for the native vector environment.

    `info["regret"]` has an entry for each copy, in bit/s/Hz. The mask `info["_regret"]` is False
    for a copy that only resets in this step.

    Args:
        env: A `RelayVectorEnv`. Apply this wrapper before any that changes actions.

    Raises:
        InputError: If the optimum is not known, as with traffic or a channel with memory.
    """

    def __init__(self, env: gymnasium.vector.VectorEnv) -> None:
        self._judge = _Judge(env, RelayVectorEnv)
        super().__init__(env)

    def step(self, actions: ArrayLike) -> tuple:
        """Step every copy, and add the actions' regrets to `info`."""
        deciding = ~np.broadcast_to(self._judge.env.resets_next, self.num_envs)
        if not deciding.any():
            return self.env.step(actions)
        lost = self._judge.regrets(actions, (self.num_envs,))
        *outcome, info = self.env.step(actions)
        # Under same-step autoreset, the last frame of a copy that ended is in `final_info`.
        ended = info.get("_final_info", np.zeros_like(deciding))
        for target, marks in ((info.get("final_info", {}), ended), (info, deciding & ~ended)):
            if marks.any():
                target.update(regret=np.where(marks, lost, 0), _regret=marks.copy())
        return *outcome, info


class _Judge:
    """Measures the regret of actions in the environment's present state."""

    def __init__(self, env: gymnasium.Env | gymnasium.vector.VectorEnv, kind: type) -> None:
        self._network = bare_network(env, "Apply the regret wrapper first, inside them.", 4)
        self.env: Any = env.unwrapped
        if not isinstance(self.env, kind):
            raise InputError(
                "RecordRegret wraps a single environment, and RecordRegretVector the native "
                "vector environment."
            )
        if reason := why_no_optimum(self._network):
            raise InputError(f"Regret needs the optimum. {reason}")
        has_state = isinstance(self._network.protocol, StateProtocol)
        if has_state and self._network.protocol_as(StateProtocol).layout.limits:
            raise InputError("Under limits on means, no single decision has a regret. Use compare.")
        values: Any = (state_optimum if has_state else independent_values)(self._network)
        if values.error > _COARSE * abs(values.rate):
            warnings.warn(
                "The solver's grid is coarse on this network, so the mean of these regrets may be "
                f"off by {2 * values.error:.1g} or so. relay_lab.compare has no such error.",
                stacklevel=3,
            )
        self._rule = (values.rule if has_state else values.judge).for_one_thread()

    def regrets(self, actions: ArrayLike, batch: tuple[int, ...]) -> Floats:
        protocol = self._network.protocol
        choices = self._network.actions.to_choices(actions, batch)
        if isinstance(protocol, StateProtocol):
            gains = self.env.gains.reshape(len(choices), protocol.links)
            states = (
                np.array(list(self.env.state.values()), dtype=float).reshape(-1, len(choices)).T
            )
            return self._rule.regrets(protocol, gains, states, choices[:, 0])
        gains = protocol.draws_at(self.env.gains.reshape(len(choices), -1))
        queues = self.env.queues.reshape(len(choices), *protocol.queue_shape)
        seen = Decoded(gains, queues, np.full(len(choices), self.env.turn))
        lost = np.zeros(len(choices))
        judge_choices(protocol, self._rule, seen, choices, lost)
        return lost
