"""Wrappers that put each decision's regret in `info["regret"]`."""

from typing import Any

import gymnasium
import numpy as np

from relay_baselines.optimum.solver import UNKNOWN_OPTIMUM
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.playing.loop import judge_choices
from relay_env import InputError, RelayEnv, RelayVectorEnv, network_of
from relay_env.frame import Decoded
from relay_env.numerics import Floats


class RecordRegret(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Regret is the optimal action's value less the chosen action's, in bit/s/Hz.

    Its long-run mean is the policy's gap to the optimum. Apply it inside any action wrapper.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        self._judge = _Judge(env, RelayEnv)
        gymnasium.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple:
        lost = float(self._judge.regrets(action, ())[0])
        *outcome, info = self.env.step(action)
        return *outcome, info | {"regret": lost}


class RecordRegretVector(gymnasium.vector.VectorWrapper):
    """`RecordRegret` for the native vector environment."""

    def __init__(self, env: gymnasium.vector.VectorEnv) -> None:
        self._judge = _Judge(env, RelayVectorEnv)
        super().__init__(env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple:
        observations, info = self.env.reset(seed=seed, options=options)
        were_reset = np.ones(self.num_envs, bool) & info.get("_queues", True)
        return observations, info | {"regret": np.zeros(self.num_envs), "_regret": were_reset}

    def step(self, actions: Any) -> tuple:
        resetting, lost = self._judge.env.resets_next, np.zeros(self.num_envs)
        if not np.all(resetting):
            lost = np.where(resetting, 0, self._judge.regrets(actions, (self.num_envs,)))
        *outcome, info = self.env.step(actions)
        if "final_info" in info:  # for the copies that ended, the rest of `info` is the reset's
            ended = info["_final_info"]
            info["final_info"].update(regret=np.where(ended, lost, 0), _regret=ended.copy())
            lost[ended] = 0
        info.update(regret=lost, _regret=np.ones(self.num_envs, bool))
        return *outcome, info


class _Judge:
    def __init__(self, env: Any, kind: type) -> None:
        self._network = network_of(env)
        self.env = env.unwrapped
        if not isinstance(self.env, kind):
            raise InputError(
                "RecordRegret wraps a single environment, and RecordRegretVector the native "
                "vector environment."
            )
        if not self._network.scenario.independent_frames:
            raise InputError(f"Regret needs the optimum. {UNKNOWN_OPTIMUM}")
        self._rule = independent_values(self._network).judge.for_one_thread()

    def regrets(self, actions: Any, batch: tuple[int, ...]) -> Floats:
        protocol = self._network.protocol
        choices = self._network.actions.to_choices(actions, batch)
        gains = self.env.gains.reshape(len(choices), -1)
        queues = self.env.queues.reshape(len(choices), -1, 2)
        seen = Decoded(gains, queues, np.full(len(choices), self.env.turn))
        lost = np.empty(len(choices))
        judge_choices(protocol, self._rule, seen, choices, lost)
        return lost
