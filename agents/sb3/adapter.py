"""Stable-Baselines3's `VecEnv` over any Gymnasium vector environment."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvObs

from relay_env.simulation.copies import (
    call_each,
    get_each,
    set_each,
    split_info,
    split_observations,
)

_TRUNCATED = "TimeLimit.truncated"
_FINAL_KEYS = ("final_obs", "final_info")
FRAME_KEYS = ("delivered", "ul_delivered", "dl_delivered", "queues", "arrivals", "dropped")


class GymnasiumVecEnv(VecEnv):
    """A Gymnasium vector environment, in any autoreset mode, with the interface of SB3.

    Args:
        env: The vector environment.
        left_out: Keys that are not copied to the info dicts, which saves time.
    """

    def __init__(self, env: VectorEnv, left_out: Iterable[str] = ()) -> None:
        self.env, self._full_info = env, not left_out
        self._left_out = {mark + key for key in (*left_out, *_FINAL_KEYS) for mark in ("", "_")}
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> VecEnvObs:
        """Reset all copies, with any pending seed and options, and return their observations."""
        everyone = np.ones(self.num_envs, dtype=bool)
        observations = self._reset(everyone, self._seeds[0], self._joined_options())
        self._reset_seeds()
        self._reset_options()
        return observations

    def _reset(self, chosen: np.ndarray, seed: Any = None, options: Any = None) -> Any:
        """Reset the copies that `chosen` marks, and return the whole batch's observations."""
        if not chosen.all():
            options = {**(options or {}), "reset_mask": chosen}
        observations, info = self.env.reset(seed=seed, options=options or None)
        infos = split_info(info, self.num_envs, self._left_out)
        for copy in np.flatnonzero(chosen).tolist():
            self.reset_infos[copy] = infos[copy]
        return observations

    def _joined_options(self) -> dict[str, Any]:
        return self._options[0] or {}

    def step_async(self, actions: np.ndarray) -> None:
        """Keep `actions`, one for each copy, for `step_wait` to play."""
        self._actions = actions

    def step_wait(self) -> tuple[VecEnvObs, np.ndarray, np.ndarray, list[dict]]:
        """Play the actions of `step_async`, and reset the copies whose episode ends.

        Returns:
            The observations, the rewards, which copies ended, and an info dict for each copy.
        """
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        dones = terminated | truncated
        starts = [{_TRUNCATED: False} for _ in range(self.num_envs)] if self._full_info else None
        infos = split_info(info, self.num_envs, self._left_out, starts)
        if np.count_nonzero(dones):
            last = split_observations(observations)
            restarted = info.get("_final_obs", np.zeros_like(dones))
            if restarted.any():
                self._take_final(info, infos, last)
            for copy in np.flatnonzero(dones).tolist():
                infos[copy]["terminal_observation"] = last[copy]
                infos[copy][_TRUNCATED] = not terminated[copy]
            if (waiting := dones & ~restarted).any():
                observations = self._reset(waiting)
        return observations, rewards.astype(np.float32), dones, infos

    def _take_final(self, info: dict[str, Any], infos: list[dict], last: list[Any]) -> None:
        """Put each ended copy's last info and observation in `infos` and `last`.

        Under same-step autoreset, Gymnasium returns the next episode's first ones in their place.
        """
        finals = split_info(info["final_info"], self.num_envs, self._left_out)
        for copy in np.flatnonzero(info["_final_obs"]).tolist():
            own, final = infos[copy], finals[copy]
            self.reset_infos[copy] = {key: own[key] for key in final if key in own}
            own.update(final)
            last[copy] = info["final_obs"][copy]

    def close(self) -> None:
        """Close the vector environment."""
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list:
        """The value of `attr_name` for each copy in `indices`, or for all if that is None."""
        return get_each(self._owner(attr_name), attr_name, self._copies(indices))

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Set `attr_name` to `value` in the copies `indices`. Set a shared attribute in all."""
        set_each(self._owner(attr_name), attr_name, dict.fromkeys(self._copies(indices), value))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list:
        """Call a method with `args` and `kwargs`, and return each chosen copy's result."""
        owner = self._owner(method_name)
        return call_each(owner, method_name, self._copies(indices), *args, **kwargs)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """For each copy in `indices`, whether a `wrapper_class` wraps the vector environment."""
        wrapped = any(isinstance(layer, wrapper_class) for layer in self._wrappers())
        return [wrapped] * len(self._copies(indices))

    def _copies(self, indices: VecEnvIndices) -> list[int]:
        given = [indices] if isinstance(indices, np.integer) else self._get_indices(indices)
        everyone = range(self.num_envs)
        return [everyone[index] for index in given]

    def _wrappers(self) -> list[VectorWrapper]:
        """The vector environment's wrappers, outermost first."""
        wrappers, layer = [], self.env
        while isinstance(layer, VectorWrapper):
            wrappers.append(layer)
            layer = layer.env
        return wrappers

    def _owner(self, name: str) -> Any:
        """The outermost layer that has this attribute."""
        layers = (layer for layer in self._wrappers() if hasattr(layer, name))
        return next(layers, self.env.unwrapped)
