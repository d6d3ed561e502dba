"""The environments that a run learns on, with the starting levels and rewards of its recipe."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.wrappers.vector import TransformReward

from relay_agents.informed.kinds import lookahead_for
from relay_agents.limits import states_of
from relay_agents.recipes import AfterstateRecipe, Recipe
from relay_agents.training.starts import RandomLevels, ReachedStates
from relay_env import Network, RelayVectorEnv, ShapeRewardVector
from relay_env.models import StateProtocol
from relay_env.numerics import Floats, Purpose, generator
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

    It is 1 where the look-ahead shapes the rewards, since that scales them too. On a model with
    state it is no round number, and `afterstate` needs none.
    """
    if _has_state(network):
        typical = network.protocol_as(StateProtocol).typical_reward
        return 1.0 if isinstance(recipe, AfterstateRecipe) else typical / _TUNED_REWARD
    typical = _TUNED_REWARD if recipe.shaping else lookahead_for(network).typical_reward
    return 10.0 ** round(math.log10(typical / _TUNED_REWARD))


def stored_bit_credit(network: Network) -> float:
    """What shaping pays in advance for a stored bit: half of what a delivered one is worth.

    A model with state gets none if a buffer is unlimited, since hoarding would then pay for ever.
    """
    if not _has_state(network):
        return 0.5
    protocol = network.protocol_as(StateProtocol)
    layout, probe = protocol.layout, protocol.checked.probe
    is_worth = [role == "worth" for _, role, _ in layout.owners()]
    if not (layout.delivers and np.isfinite(protocol.buffer_sizes).all()):
        return 0.0
    return float(probe[np.flatnonzero(is_worth)].mean(axis=1).min(initial=1.0)) / 2


def _has_state(network: Network) -> bool:
    return network.protocol.kind == "state-model"


def as_learner_meets(
    envs: VectorEnv, recipe: Recipe, unit: float = 1.0, credit: float = 0.5
) -> VectorEnv:
    """Wrap `envs` as the recipe asks, with rewards in `unit`.

    Only a model-informed recipe may see their network. `credit` is from `stored_bit_credit`.
    """
    if recipe.track != "model-free":
        assert isinstance(envs, RelayVectorEnv)
        envs = TrainingEnv(envs, recipe)
    if recipe.observed_shaping:
        envs = ShapeRewardVector(envs, credit)
    return envs if unit == 1 else TransformReward(envs, lambda rewards: rewards / unit)


class TrainingEnv(VectorWrapper):
    """Adds what the recipe asks for: shared draws, random starting levels and shaped rewards."""

    def __init__(self, env: RelayVectorEnv, recipe: Recipe) -> None:
        super().__init__(SharedDraws(env, recipe.copies) if recipe.copies > 1 else env)
        self._recipe, self._centred, network = recipe, Centring(), env.network
        self._bare = self.env.envs if isinstance(self.env, SharedDraws) else [env]
        self._network, self._credit = network, stored_bit_credit(network)
        self._lookahead = None if _has_state(network) else lookahead_for(network)
        self._starts = (
            RandomLevels(network) if self._lookahead else ReachedStates(network, self._bare)
        )

    @property
    def states(self) -> Floats:
        """(envs, state): the levels and variables of a model with state."""
        return np.vstack([states_of(env) for env in self._bare])

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple:
        """A seed is ignored: training has its own stream, which evaluation never uses."""
        if self._recipe.random_starts:
            options = self._starts.options(self.env.np_random, self.num_envs)
        self._observations, info = self.env.reset(options=options)
        return self._observations, info

    def step(self, actions: Any) -> tuple:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self._recipe.shaping:
            rewards = self._centred(self._shaped(rewards, info))
        self._observations = observations
        return observations, rewards, terminated, truncated, info

    def _shaped(self, rewards: Floats, info: dict[str, Any]) -> Floats:
        if self._lookahead:
            return self._lookahead.shaped_rewards(self._observations, rewards, info)
        before = self._network.public_queues(self._network.codec.decode(self._observations).queues)
        return rewards + self._credit * (info["queues"] - before).sum(axis=1)


class SharedDraws(VectorEnv):
    """Copies of a batch of environments, which play the same draws from different levels.

    What the copies' errors have in common is the channel's noise, so a learner can subtract it. The
    copies lie one after another along the batch.
    """

    def __init__(self, env: RelayVectorEnv, copies: int) -> None:
        self.envs = [copy.deepcopy(env) for _ in range(copies)]
        self.num_envs, self.metadata = copies * env.num_envs, env.metadata
        self.np_random = env.np_random

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple:
        seed, count = int(self.np_random.integers(2**63)), len(self.envs)
        pairs = zip(self.envs, _split(options or {}, count), strict=True)
        return _joined([env.reset(seed=seed, options=own) for env, own in pairs])

    def step(self, actions: Any) -> tuple:
        pairs = zip(self.envs, np.split(actions, len(self.envs)), strict=True)
        return _joined([env.step(own) for env, own in pairs])


def _split(options: Any, count: int) -> list:
    """Arrays, which may lie in nested dicts, cut into `count` parts along the batch."""
    if not isinstance(options, dict):
        return np.split(options, count)
    parts = {key: _split(value, count) for key, value in options.items()}
    return [{key: own[copy] for key, own in parts.items()} for copy in range(count)]


def _joined(parts: Sequence[Any]) -> Any:
    """The copies' results of `reset` or `step`, as those of one batch."""
    if isinstance(parts[0], tuple):
        return tuple(map(_joined, zip(*parts, strict=True)))
    if isinstance(parts[0], dict):
        keys = (key for key in parts[0] if not (key[0] == "_" and key[1:] in parts[0]))
        return {key: _joined([each[key] for each in parts]) for key in keys}
    return np.concatenate(parts)
