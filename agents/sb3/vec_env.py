"""Stable-Baselines3's `VecEnv` over the native vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from relay_env import InputError, RelayVectorEnv, network_of


class RelayVecEnv(VecEnv):
    """Wraps what `gymnasium.make_vec` returns, in any autoreset mode.

    `full_info=False` leaves the environment's own keys out of the info dicts, which is faster.
    """

    def __init__(self, env: VectorEnv, full_info: bool = True) -> None:
        if not isinstance(getattr(env, "unwrapped", None), RelayVectorEnv):
            raise InputError("RelayVecEnv takes the result of gymnasium.make_vec on a relay id.")
        self.env, self.network, self._full_info = env, network_of(env), full_info
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self.env.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict]]:
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        infos = self._split(info.get("final_info", info))
        if truncated[0]:  # all copies end together
            for own, last in zip(infos, info.get("final_obs", observations), strict=True):
                own.update({"terminal_observation": last, "TimeLimit.truncated": True})
            if "final_obs" not in info:
                observations, _ = self.env.reset()
        return observations, rewards.astype(np.float32), truncated, infos

    def _split(self, info: dict[str, Any]) -> list[dict]:
        infos: list[dict] = [{} for _ in range(self.num_envs)]
        for key, values in info.items() if self._full_info else ():
            if isinstance(values, np.ndarray) and not key.startswith("_"):
                for own, value in zip(
                    infos, values if values.ndim > 1 else values.tolist(), strict=True
                ):
                    own[key] = value
        return infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list:
        return list(self.env.render() or ())

    def get_attr(self, attr_name: str, indices: Any = None) -> list:
        value = getattr(self.env.unwrapped, attr_name)
        if attr_name in ("observation_space", "action_space"):
            value = getattr(self.env, f"single_{attr_name}")
        return self._each(value, attr_name in ("gains", "queues"), indices)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError(f"All copies share {attr_name}, so it cannot be set for only some.")
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        result = getattr(self.env.unwrapped, method_name)(*args, **kwargs)
        return self._each(result, method_name == "action_masks", indices)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return self._each(False, False, indices)

    def _each(self, value: Any, one_per_copy: bool, indices: Any) -> list:
        return [value[index] if one_per_copy else value for index in self._get_indices(indices)]
