"""The environments that a run learns on, with the starting levels and rewards of its recipe."""

import copy
import math
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.wrappers.vector import TransformReward

from relay_agents.informed.kinds import lookahead_for
from relay_agents.recipes import Recipe
from relay_env import Network, RelayVectorEnv, ShapeRewardVector
from relay_env.numerics import Purpose, generator
from relay_env.shaping import Centring

_TUNED_REWARD = 3.0  # about the size of the rewards that the recipes were chosen on


def bare_envs(network: Network, recipe: Recipe, seed: int, frames_done: int) -> RelayVectorEnv:
    """Unwrapped environments, with draws that depend on the seed and the frames done."""
    envs = RelayVectorEnv(
        recipe.n_envs // recipe.copies,
        network,
        max_episode_steps=recipe.episode_frames * network.protocol.turns,
        autoreset_mode=AutoresetMode.DISABLED,
    )
    envs.np_random = generator(Purpose.TRAINING, seed, frames_done)
    return envs


def reward_unit(network: Network, recipe: Recipe) -> float:
    """The power of ten in which a learner counts rewards, so that bit/s serve as well as Mbit/s.

    It is 1 where the look-ahead shapes the rewards, since that scales them too.
    """
    typical = _TUNED_REWARD if recipe.shaping else lookahead_for(network).typical_reward
    return 10.0 ** round(math.log10(typical / _TUNED_REWARD))


def as_learner_meets(envs: VectorEnv, recipe: Recipe, unit: float = 1.0) -> VectorEnv:
    """Wrap `envs` as the recipe asks, with rewards in `unit`.

    Only a model-informed recipe may see their network.
    """
    if recipe.track != "model-free":
        assert isinstance(envs, RelayVectorEnv)
        envs = TrainingEnv(envs, recipe)
    if recipe.observed_shaping:
        envs = ShapeRewardVector(envs)
    return envs if unit == 1 else TransformReward(envs, lambda rewards: rewards / unit)


class TrainingEnv(VectorWrapper):
    """Adds what the recipe asks for: shared draws, random starting levels and shaped rewards."""

    def __init__(self, env: RelayVectorEnv, recipe: Recipe) -> None:
        super().__init__(SharedDraws(env, recipe.copies) if recipe.copies > 1 else env)
        self._network, self._recipe = env.network, recipe
        self._lookahead = lookahead_for(env.network)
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
