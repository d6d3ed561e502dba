"""A training reward that needs no model: it reads the rewards and `info`, and nothing else."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from relay_env import checks
from relay_env.frame.user_queues import UL_SOURCE
from relay_env.numerics.arrays import Bools, Floats

__all__ = ["Centring"]


_CENTRING_RATE = 0.01  # the share of each step's reward in the running mean
# With fewer copies than this, the running mean moves more slowly, so that it does not follow noise.
_FEW_COPIES = 10
_Seeds = int | Sequence[int | None] | None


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
    """The shaping of both wrappers. It remembers how many bits each copy's relay held."""

    def __init__(self, copies: int, credit: float, centre: bool) -> None:
        self._copies, self._credit = copies, checks.number("credit", credit, 0, 1)
        rate = _CENTRING_RATE * min(copies / _FEW_COPIES, 1)
        self._centred: Any = Centring(rate) if centre else np.asarray
        self._stored = np.zeros(copies)
        self._awaits_reset = np.zeros(copies, dtype=bool)

    def restart(self, info: Mapping[str, Any], chosen: bool | Bools = True) -> None:
        """Note the starting levels of the `chosen` copies, which have just been reset."""
        self._stored = np.where(chosen, self._at_relay(info), self._stored)
        self._awaits_reset = np.where(chosen, False, self._awaits_reset)

    def shaped(self, rewards: Any, ended: bool | Bools, info: Mapping[str, Any]) -> Floats:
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
        # With traffic, the last columns are the senders' own queues.
        queues = info["queues"][..., :UL_SOURCE] if "arrivals" in info else info["queues"]
        return queues.reshape(self._copies, queues.size // self._copies).sum(axis=1)


class ShapeReward(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """A reward that is easier to learn from: storing a bit at the relay pays at once.

    It adds `credit` times the change in the relay's buffers, and subtracts a running mean. With
    traffic, it adds the bits delivered too. In the long run none of this changes which policy is
    best, so long as no bit is dropped. It is for training: `compare` always scores the
    environment's own reward. A step that only resets, as under `Autoreset`, pays 0.

    Args:
        env: A single relay environment.
        credit: The reward, from 0 to 1, for a bit that enters the relay. It is taken back when
            the bit leaves.
        centre: Whether to subtract the running mean.

    Raises:
        InputError: If `env` is a vector environment, or `credit` is out of range.
    """

    def __init__(self, env: gymnasium.Env, credit: float = 0.5, centre: bool = True) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, credit=credit, centre=centre)
        if isinstance(env, gymnasium.vector.VectorEnv):
            raise checks.InputError("For a vector environment, use ShapeRewardVector.")
        gymnasium.Wrapper.__init__(self, env)
        self._shaper = _Shaper(1, credit, centre)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple:
        """Reset the environment with `seed` and `options`, and note its buffers' first levels."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._shaper.restart(info)
        return observation, info

    def step(self, action: ArrayLike) -> tuple:
        """Play `action`, and return the shaped reward in place of the environment's own."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = self._shaper.shaped(reward, terminated or truncated, info)
        return observation, float(shaped[0]), terminated, truncated, info


class ShapeRewardVector(gymnasium.vector.VectorWrapper):
    """`ShapeReward` for a vector environment, in any autoreset mode.

    Args:
        env: A vector of relay environments.
        credit: The reward, from 0 to 1, for a bit that enters the relay.
        centre: Whether to subtract a running mean, which all copies share.

    Raises:
        InputError: If `env` is a single environment, or `credit` is out of range.
    """

    def __init__(
        self, env: gymnasium.vector.VectorEnv, credit: float = 0.5, centre: bool = True
    ) -> None:
        if not isinstance(env, gymnasium.vector.VectorEnv):
            raise checks.InputError("For a single environment, use ShapeReward.")
        super().__init__(env)
        self._shaper = _Shaper(env.num_envs, credit, centre)

    def reset(self, *, seed: _Seeds = None, options: dict[str, Any] | None = None) -> tuple:
        """Reset with `seed` and `options`, and note the first levels of the restarted copies."""
        observations, info = self.env.reset(seed=seed, options=options)  # type: ignore[arg-type]
        self._shaper.restart(info, info.get("_queues", True))
        return observations, info

    def step(self, actions: ArrayLike) -> tuple:
        """Play `actions`, and return the shaped rewards in place of the environment's own."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        shaped = self._shaper.shaped(rewards, terminated | truncated, _at_frames_end(info))
        if "final_info" in info:
            self._shaper.restart(info, info["_final_info"])
        return observations, shaped, terminated, truncated, info


def _at_frames_end(info: dict[str, Any]) -> dict[str, Any]:
    """The info with each copy's values from the frame just played.

    Under same-step autoreset, a copy that ended has those values in `final_info`.
    """
    if "final_info" not in info:
        return info
    ended, merged = info["_final_info"], dict(info)
    for key in info.keys() & {"queues", "ul_delivered", "dl_delivered"}:
        merged[key] = info[key].copy()
        merged[key][ended] = info["final_info"][key][ended]
    return merged
