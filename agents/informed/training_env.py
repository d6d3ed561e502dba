"""The environment as an informed learner meets it: random starting levels and shaped rewards."""

from typing import Any

from gymnasium.vector import VectorWrapper

from relay_agents.informed.kinds import lookahead_for
from relay_agents.informed.shared_draws import SharedDraws
from relay_agents.recipes import Recipe
from relay_env import RelayVectorEnv
from relay_env.shaping import Centring


class TrainingEnv(VectorWrapper):
    def __init__(self, env: RelayVectorEnv, recipe: Recipe) -> None:
        super().__init__(SharedDraws(env, recipe.copies) if recipe.copies > 1 else env)
        network = env.network
        self._network, self._recipe, self._lookahead = network, recipe, lookahead_for(network)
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
            rewards = self._centred(
                self._lookahead.shaped_rewards(self._observations, rewards, info)
            )
        self._observations = observations
        return observations, rewards, terminated, truncated, info
