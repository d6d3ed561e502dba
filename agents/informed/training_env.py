"""The vector environment as a learner meets it: random starting levels and shaped rewards."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorWrapper

from relay_agents.informed.kinds import lookahead_for
from relay_agents.informed.shared_draws import SharedDraws
from relay_agents.recipes import Recipe
from relay_env import Network, RelayVectorEnv
from relay_env.numerics import Purpose, generator

_CENTRING_RATE = 0.01  # per step


class TrainingEnv(VectorWrapper):
    def __init__(self, network: Network, recipe: Recipe, seed: int, frames_done: int) -> None:
        length = recipe.episode_frames * network.protocol.turns
        mode = AutoresetMode.DISABLED
        env = RelayVectorEnv(
            recipe.n_envs // recipe.copies, network, max_episode_steps=length, autoreset_mode=mode
        )
        super().__init__(SharedDraws(env, recipe.copies) if recipe.copies > 1 else env)
        self.env.np_random = generator(Purpose.TRAINING, seed, frames_done)
        self._network, self._recipe, self._lookahead = network, recipe, lookahead_for(network)
        self._mean_reward: float | None = None

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple:
        """SB3's seed is ignored: training has its own stream, which evaluation never uses."""
        if self._recipe.random_starts:
            levels = self._lookahead.random_levels(self.env.np_random, self.num_envs)
            options = {"queues": self._network.public_queues(levels)}
        self._observations, info = self.env.reset(options=options)
        return self._observations, info

    def step(self, actions: Any) -> tuple:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self._recipe.shaping:
            rewards = self._centred(
                self._lookahead.shaped_rewards(self._observations, rewards, info)
            )
        self._observations = observations
        return observations, rewards, terminated, truncated, info

    def _centred(self, rewards: np.ndarray) -> np.ndarray:
        """Without its mean, a reward gives discounted values that stay near 0."""
        if self._mean_reward is None:
            self._mean_reward = float(rewards.mean())
        self._mean_reward += _CENTRING_RATE * (float(rewards.mean()) - self._mean_reward)
        return rewards - self._mean_reward
