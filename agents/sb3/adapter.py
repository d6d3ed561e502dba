"""Stable-Baselines3's `VecEnv` over any Gymnasium vector environment."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from stable_baselines3.common.vec_env import VecEnv

from relay_env.simulation.copies import (
    attribute_of_each,
    result_of_each,
    split_info,
    split_observations,
)

_TRUNCATED = "TimeLimit.truncated"
_FINAL_KEYS = ("final_obs", "final_info")
FRAME_KEYS = ("ul_delivered", "dl_delivered", "queues", "arrivals", "dropped")


class GymnasiumVecEnv(VecEnv):
    """All that training needs. `left_out` are keys that the info dicts do without, for speed."""

    def __init__(self, env: VectorEnv, left_out: Iterable[str] = ()) -> None:
        self.env, self._full_info = env, not left_out
        self._left_out = {mark + key for key in (*left_out, *_FINAL_KEYS) for mark in ("", "_")}
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        everyone = np.ones(self.num_envs, dtype=bool)
        observations = self._reset(everyone, self._seeds[0], self._joined_options())
        self._reset_seeds()
        self._reset_options()
        return observations

    def _reset(self, chosen: np.ndarray, seed: Any = None, options: Any = None) -> Any:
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
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict]]:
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
        """Under same-step autoreset, the step shows an ended copy's reset. SB3 wants its end."""
        finals = split_info(info["final_info"], self.num_envs, self._left_out)
        for copy in np.flatnonzero(info["_final_obs"]).tolist():
            own, final = infos[copy], finals[copy]
            self.reset_infos[copy] = {key: own[key] for key in final if key in own}
            own.update(final)
            last[copy] = info["final_obs"][copy]

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list:
        values = attribute_of_each(self._owner(attr_name), attr_name)
        return [values[copy] for copy in self._copies(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        results = result_of_each(self._owner(method_name), method_name, *args, **kwargs)
        return [results[copy] for copy in self._copies(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        wrapped = any(isinstance(layer, wrapper_class) for layer in self._wrappers())
        return [wrapped] * len(self._copies(indices))

    def _copies(self, indices: Any) -> list[int]:
        given = [indices] if isinstance(indices, np.integer) else self._get_indices(indices)
        everyone = range(self.num_envs)
        return [everyone[index] for index in given]

    def _wrappers(self) -> list[VectorWrapper]:
        """Outermost first."""
        wrappers, layer = [], self.env
        while isinstance(layer, VectorWrapper):
            wrappers.append(layer)
            layer = layer.env
        return wrappers

    def _owner(self, name: str) -> Any:
        """The outermost layer that has this attribute."""
        layers = (layer for layer in self._wrappers() if hasattr(layer, name))
        return next(layers, self.env.unwrapped)
