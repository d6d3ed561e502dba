"""Learn the Lagrange multipliers: raise one while its limit is broken, and lower it otherwise."""

from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv, VectorWrapper

from relay_agents.informed.state_model import Prospects, StateScorer, draw_choices
from relay_agents.limits import Limits, states_of
from relay_env import Network, RelayVectorEnv
from relay_env.numerics import Floats

_HIGHEST = 1e3  # times its natural price; a multiplier gets there if its limit cannot be kept

_ROUND, _WARM_UP = 16, 64  # frames of each copy
_GAIN, _LAST_GAIN = 0.3, 0.03  # the share of a Newton step that is taken
_SOFTNESS = 0.03  # the temperature, as a share of how much the scores of a frame differ
_LEAST_ELASTICITY = 0.3  # a use is taken to fall by at least 0.3% if its price rises by 1%
_MEMORY = 0.7  # the share of the slopes that outlasts a round

_INTEGRAL_RATE, _PROPORTIONAL = 0.004, 0.5  # relative rises of a price, at an excess of 100%
_FIRST_PRICE = 0.25  # times its natural price
_SMOOTHING = 0.03  # the share of each step in the running excess


class Steering:
    """Sets a scorer's multipliers and temperature, by playing its policy in one long run.

    The episodes that values are learned from explore and restart, so their means are not the
    policy's. A mean use falls with a multiplier at a known slope: the covariance of the values of
    the uses among a frame's choices, over the temperature. That gives Newton's step, in any units.
    """

    def __init__(
        self, network: Network, scorer: StateScorer, envs: int, dice: np.random.Generator
    ) -> None:
        self._scorer, self._dice = scorer, dice
        self._env = RelayVectorEnv(envs, network, max_episode_steps=None)
        self._env.np_random = dice.spawn(1)[0]
        self._observations: Any = self._env.reset()[0]
        self._slopes = np.zeros((len(scorer.limits),) * 2)
        self._natural = scorer.limits.natural_prices

    def steer(self, settled: float) -> int:
        """Play a round, and move the multipliers. Returns the frames played.

        `settled` rises from 0 to 1 once the values are fixed. The steps then shrink, so that the
        last multipliers rest on many rounds.
        """
        scorer, env, uses = self._scorer, self._env, []
        for _ in range(_ROUND):
            prospects = scorer.look(self._observations)
            policy = scorer.policy(prospects)
            self._observations, *_, info = env.step(draw_choices(policy, self._dice))
            uses.append(scorer.limits.used(info, states_of(env)))
        if temperature := scorer.temperature.item():
            apart = _from_mean(prospects.values[..., 1:], policy)
            slopes = np.einsum("ec,eci,ecj->ij", policy, apart, apart) / len(policy) / temperature
            self._slopes += (1 - _MEMORY) * (slopes - self._slopes)
        if env.frames_played > _WARM_UP * env.num_envs:
            gain = 1 / (1 / _GAIN + settled * (1 / _LAST_GAIN - 1 / _GAIN))
            self._move(np.mean(uses, axis=(0, 1)) - scorer.limits.aims, gain)
        if not (settled and temperature):
            scorer.temperature.fill_(_SOFTNESS * self._spread(prospects))
        return _ROUND * env.num_envs

    def _move(self, excess: Floats, gain: float) -> None:
        multipliers, sizes = self._scorer.multipliers.numpy(), self._scorer.limits.sizes
        reach = multipliers + self._natural / 10
        free = np.flatnonzero((multipliers > 0) | (excess > 0))
        # In shares of `sizes` and of `reach`, the equations are well scaled in any units.
        slopes = self._slopes * reach / sizes[:, None] + _LEAST_ELASTICITY * np.eye(len(sizes))
        steps = np.linalg.solve(slopes[np.ix_(free, free)], (excess / sizes)[free])
        multipliers[free] += gain * reach[free] * np.clip(steps, -1, 1)
        np.clip(multipliers, 0, _HIGHEST * self._natural, out=multipliers)

    def _spread(self, prospects: Prospects) -> float:
        """The standard deviation of the scores of a frame's allowed choices, on average."""
        even = prospects.allowed / prospects.allowed.sum(axis=1, keepdims=True)
        apart = _from_mean(self._scorer.scores(prospects)[..., None], even)[..., 0]
        return float(np.sqrt((even * apart**2).sum(axis=1)).mean())


def _from_mean(values: Floats, chances: Floats) -> Floats:
    """Values (frames, choices, accounts), less each frame's mean under `chances`."""
    return values - np.einsum("ec,eca->ea", chances, values)[:, None]


class PricedLimits(VectorWrapper):
    """Charges the rewards for each use, at multipliers that follow the excess of the frames played.

    It serves the SB3 learners. Their policies follow a price slowly, so the charge has a part in
    proportion to the recent excess, which damps the swings of the learned part.

    Attributes:
        multipliers: (limits,): the learned part, in units of the reward. A run saves it.
    """

    def __init__(self, env: VectorEnv, network: Network, unit: float) -> None:
        """The rewards of `env` are counted in `unit`."""
        super().__init__(env)
        self._limits, self._unit = Limits(network), unit
        self._natural = self._limits.natural_prices
        # From a price of 0, a policy may settle so far past a limit that it never comes back.
        self.multipliers = torch.from_numpy(_FIRST_PRICE * self._natural)
        self._excess = np.zeros(len(self._limits))  # recent, as a share of each limit's size

    def step(self, actions: Any) -> tuple:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        limits, learned = self._limits, self.multipliers.numpy()
        excess = limits.used(info, states_of(self.env.unwrapped)) - limits.aims
        self._excess += _SMOOTHING * (excess.mean(axis=0) / limits.sizes - self._excess)
        push = np.clip(self._excess, -1, 1) * (learned + self._natural / 10)
        np.clip(learned + _INTEGRAL_RATE * push, 0, _HIGHEST * self._natural, out=learned)
        prices = np.maximum(learned + _PROPORTIONAL * push, 0)
        return observations, rewards - excess @ prices / self._unit, terminated, truncated, info
