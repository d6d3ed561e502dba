"""The environment as an informed learner meets it: random starting levels and shaped rewards."""

import copy
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from relay_agents.kinds import kind_of
from relay_agents.recipes import Recipe
from relay_env import RelayVectorEnv
from relay_env.shaping import Centring


class TrainingEnv(VectorWrapper):
    """Adds what the recipe asks for: shared draws, random starting levels and shaped rewards."""

    def __init__(self, env: RelayVectorEnv, recipe: Recipe) -> None:
        super().__init__(SharedDraws(env, recipe.copies) if recipe.copies > 1 else env)
        self._network, self._recipe = env.network, recipe
        self._lookahead = kind_of(env.network).lookahead(env.network)
        self._centred = Centring()

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple:
        """A seed is ignored: training has its own stream, which evaluation never uses."""
        if self._recipe.random_starts:
            levels = self._lookahead.random_levels(self.env.np_random, self.num_envs)
            options = {"queues": self._network.public_queues(levels)}
        self._observations, info = self.env.reset(options=options)
        return self._observations, info

    def step(self, actions: Any) -> tuple:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self._recipe.shaping:
            shaped = self._lookahead.shaped_rewards(self._observations, rewards, info)
            rewards = self._centred(shaped)
        self._observations = observations
        return observations, rewards, terminated, truncated, info


class SharedDraws(VectorEnv):
    """Copies of a batch of environments, which play the same draws from different levels.

    What the copies' errors have in common is the channel's noise, so a learner can subtract it. The
    copies lie one after another along the batch.
    """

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
    """The copies' results of `reset` or `step`, as those of one batch."""
    *arrays, infos = zip(*outcomes, strict=True)
    keys = (key for key in infos[0] if not key.startswith("_"))
    info = {key: np.concatenate([each[key] for each in infos]) for key in keys}
    return *map(np.concatenate, arrays), info
