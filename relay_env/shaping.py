"""A training reward that needs no model: it reads the rewards and `info`, and nothing else."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from relay_env import checks
from relay_env.frame.user_queues import UL_SOURCE
from relay_env.numerics.arrays import Floats

__all__ = ["Centring"]


_CENTRING_RATE = 0.01  # per step
_FEW_COPIES = 10  # with fewer, the mean moves more slowly, or it would follow the noise


class Centring:
    """Takes a running mean off the rewards, so that discounted values stay near 0."""

    def __init__(self, rate: float = _CENTRING_RATE) -> None:
        self._rate = rate
        self._mean: float | None = None

    def __call__(self, rewards: Floats) -> Floats:
        now = float(rewards.mean())
        self._mean = now if self._mean is None else self._mean + self._rate * (now - self._mean)
        return rewards - self._mean


class _Shaper:
    def __init__(self, copies: int, credit: float, centre: bool) -> None:
        self._copies, self._credit = copies, checks.number("credit", credit, 0, 1)
        rate = _CENTRING_RATE * min(copies / _FEW_COPIES, 1)
        self._centred: Any = Centring(rate) if centre else np.asarray
        self._stored = np.zeros(copies)
        self._awaits_reset = np.zeros(copies, dtype=bool)

    def restart(self, info: Mapping[str, Any], chosen: Any = True) -> None:
        self._stored = np.where(chosen, self._at_relay(info), self._stored)
        self._awaits_reset = np.where(chosen, False, self._awaits_reset)

    def shaped(self, rewards: Any, ended: Any, info: Mapping[str, Any]) -> Floats:
        """Each copy's reward for a step, where `ended` says whose episode is over after it.

        If an episode was over and no longer is, the step only reset it. Such a step plays no
        frame, so it pays 0 and stays out of the running mean.
        """
        ended = np.full(self._copies, ended, dtype=bool)
        played, self._awaits_reset = ended | ~self._awaits_reset, ended
        before, self._stored = self._stored, self._at_relay(info)
        rewards = rewards + self._credit * (self._stored - before)
        if "arrivals" in info:  # with traffic, the reward shows a delivery only in later frames
            rewards += info["ul_delivered"] + info["dl_delivered"]
        if played.any():
            rewards[played] = self._centred(rewards[played])
        return np.where(played, rewards, 0.0)

    def _at_relay(self, info: Mapping[str, Any]) -> Floats:
        if not isinstance(info, Mapping) or "queues" not in info:
            raise checks.InputError('Reward shaping needs a relay environment\'s info["queues"].')
        return info["queues"][..., :UL_SOURCE].reshape(self._copies, -1).sum(axis=1)


class ShapeReward(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Adds `credit` times the change in the relay's buffers, and takes off a running mean.

    A feed then pays at once, and not only when its bits leave. With traffic, it adds the bits
    delivered too. In the long run neither changes which policy is best, so long as no bit is
    dropped. It is for training: `compare` always scores the environment's own reward.
    A step that only resets, as under `gymnasium.wrappers.Autoreset`, pays 0.
    """

    def __init__(self, env: gymnasium.Env, credit: float = 0.5, centre: bool = True) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, credit=credit, centre=centre)
        if isinstance(env, gymnasium.vector.VectorEnv):
            raise checks.InputError("For a vector environment, use ShapeRewardVector.")
        gymnasium.Wrapper.__init__(self, env)
        self._shaper = _Shaper(1, credit, centre)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple:
        observation, info = self.env.reset(seed=seed, options=options)
        self._shaper.restart(info)
        return observation, info

    def step(self, action: Any) -> tuple:
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = self._shaper.shaped(reward, terminated or truncated, info)
        return observation, float(shaped[0]), terminated, truncated, info


class ShapeRewardVector(gymnasium.vector.VectorWrapper):
    """`ShapeReward` for a vector environment, in any autoreset mode. The copies share one mean."""

    def __init__(
        self, env: gymnasium.vector.VectorEnv, credit: float = 0.5, centre: bool = True
    ) -> None:
        if not isinstance(env, gymnasium.vector.VectorEnv):
            raise checks.InputError("For a single environment, use ShapeReward.")
        super().__init__(env)
        self._shaper = _Shaper(env.num_envs, credit, centre)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple:
        observations, info = self.env.reset(seed=seed, options=options)
        self._shaper.restart(info, info.get("_queues", True))
        return observations, info

    def step(self, actions: Any) -> tuple:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        shaped = self._shaper.shaped(rewards, terminated | truncated, _at_frames_end(info))
        if "final_info" in info:
            self._shaper.restart(info, info["_final_info"])
        return observations, shaped, terminated, truncated, info


def _at_frames_end(info: dict[str, Any]) -> dict[str, Any]:
    """Under same-step autoreset, the last frame of a copy that ended is in `final_info`."""
    if "final_info" not in info:
        return info
    ended, merged = info["_final_info"], dict(info)
    for key in ("queues", "ul_delivered", "dl_delivered"):
        merged[key] = info[key].copy()
        merged[key][ended] = info["final_info"][key][ended]
    return merged
