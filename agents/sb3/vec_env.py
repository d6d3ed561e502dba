"""Stable-Baselines3's `VecEnv` over the native vector environment."""

import warnings
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from stable_baselines3.common.vec_env import VecEnv

from relay_env import InputError, RelayVectorEnv, network_of
from relay_env.copies import attribute_of_each, result_of_each, split_info, split_observations
from relay_env.reset_arguments import starting_queues

_TRUNCATED = "TimeLimit.truncated"
_FINAL_KEYS = ("final_obs", "final_info")
_FRAME_KEYS = ("ul_delivered", "dl_delivered", "queues")


class RelayVecEnv(VecEnv):
    """Wraps what `gymnasium.make_vec` returns, in any autoreset mode and under any wrappers.

    It does what `DummyVecEnv` does, except that one seed drives the whole batch.
    `full_info=False` leaves the environment's own keys out of the info dicts, which is faster.
    """

    def __init__(self, env: VectorEnv, full_info: bool = True) -> None:
        native = getattr(env, "unwrapped", None)
        if not isinstance(native, RelayVectorEnv):
            raise InputError("RelayVecEnv takes the result of gymnasium.make_vec on a relay id.")
        self.env, self.network, self._full_info = env, network_of(env), full_info
        self._native = native
        own_keys = () if full_info else (*_FRAME_KEYS, *self.network.protocol.info_keys)
        self._left_out = {mark + key for key in (*own_keys, *_FINAL_KEYS) for mark in ("", "_")}
        self._own_attributes: dict[str, dict[int, Any]] = {}  # the user's, by name and copy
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
        """The copies' options as the batch's."""
        each = [options or {} for options in self._options]
        if len(each) != self.num_envs:
            count = f"set_options has {len(each)} entries, for {self.num_envs} copies"
            warnings.warn(f"{count}. The first is used for all.", stacklevel=3)
            return each[0]
        if not any(each) or all(options is each[0] for options in each):
            return each[0]
        joined = {name: value for options in reversed(each) for name, value in options.items()}
        for name in joined.keys() - {"queues"}:
            if not all(np.array_equal(options.get(name), joined[name]) for options in each):  # type: ignore[arg-type]
                warnings.warn(f"All copies get the first value given for {name!r}.", stacklevel=3)
        if "queues" in joined:
            queues = np.concatenate([starting_queues(self.network, 1, options) for options in each])
            joined["queues"] = self.network.public_queues(queues)
        return joined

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

    def get_images(self) -> list:
        return list(self.env.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: Any = None) -> list:
        own, copies = self._own_attributes.get(attr_name, {}), self._copies(indices)
        if own and all(copy in own for copy in copies):
            return [own[copy] for copy in copies]
        shared = attribute_of_each(self._owner(attr_name), attr_name)
        return [own.get(copy, shared[copy]) for copy in copies]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        copies, owner = self._copies(indices), self._owner(attr_name)
        if owner is self._native and not owner.is_shared(attr_name):
            self._own_attributes.setdefault(attr_name, {})
        own = self._own_attributes.get(attr_name)
        if len(set(copies)) == self.num_envs:
            # Wrappers pass on such attributes as `render_mode`, but cannot set them.
            setattr(owner if attr_name in vars(owner) else self._native, attr_name, value)
            if own:
                own.clear()
        elif own is None:
            raise InputError(f"All copies share {attr_name}, so it cannot be set for only some.")
        else:
            own.update(dict.fromkeys(copies, value))

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        copies = self._copies(indices)
        if not copies:
            return []
        if method_name == "reset":
            return self._reset_copies(copies, *args, **kwargs)
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], copies)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], copies)
            return [True] * len(copies)
        if method_name in ("step", "close") and len(set(copies)) < self.num_envs:
            warnings.warn(f"{method_name}() acts on all copies, not only some.", stacklevel=2)
        results = result_of_each(self._owner(method_name), method_name, *args, **kwargs)
        return [results[copy] for copy in copies]

    def _reset_copies(self, copies: list[int], *, seed: Any = None, options: Any = None) -> list:
        chosen = np.isin(np.arange(self.num_envs), copies)
        if not chosen.all():
            seed = [seed] * self.num_envs  # each gets the same call, and so the same seed
        observations = split_observations(self._reset(chosen, seed, options))
        return [(observations[copy], self.reset_infos[copy]) for copy in copies]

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
        return next((layer for layer in self._wrappers() if hasattr(layer, name)), self._native)
