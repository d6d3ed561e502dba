"""Copies of a batch of environments that play the same draws from different levels.

What the copies' errors have in common is the channel's noise, so a learner can subtract it.
"""

import copy
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from relay_env import RelayVectorEnv


class SharedDraws(VectorEnv):
    """The copies lie one after another along the batch."""

    def __init__(self, env: RelayVectorEnv, copies: int) -> None:
        self._envs = [copy.deepcopy(env) for _ in range(copies)]
        self.num_envs, self.metadata = copies * env.num_envs, env.metadata
        self.np_random = env.np_random

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple:
        seed, count = int(self.np_random.integers(2**63)), len(self._envs)
        starts = np.split(options["queues"], count) if options else [None] * count
        pairs = zip(self._envs, starts, strict=True)
        return _joined([env.reset(seed=seed, options={"queues": own}) for env, own in pairs])

    def step(self, actions: Any) -> tuple:
        pairs = zip(self._envs, np.split(actions, len(self._envs)), strict=True)
        return _joined([env.step(own) for env, own in pairs])


def _joined(outcomes: list[tuple]) -> tuple:
    *arrays, infos = zip(*outcomes, strict=True)
    keys = (key for key in infos[0] if not key.startswith("_"))
    info = {key: np.concatenate([each[key] for each in infos]) for key in keys}
    return *map(np.concatenate, arrays), info
