"""Stable-Baselines3's `VecEnv` over the native vector environment, copy by copy."""

import warnings
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from relay_agents.sb3.adapter import FRAME_KEYS, GymnasiumVecEnv
from relay_env import InputError, RelayVectorEnv, network_of
from relay_env.simulation.copies import attribute_of_each, split_observations
from relay_env.simulation.reset_arguments import starting_queues


class RelayVecEnv(GymnasiumVecEnv):
    """Wraps what `gymnasium.make_vec` returns, in any autoreset mode and under any wrappers.

    It does what `DummyVecEnv` does, except that one seed drives the whole batch.
    `full_info=False` leaves the environment's own keys out of the info dicts, which is faster.
    """

    def __init__(self, env: VectorEnv, full_info: bool = True) -> None:
        native = getattr(env, "unwrapped", None)
        if not isinstance(native, RelayVectorEnv):
            raise InputError("RelayVecEnv takes the result of gymnasium.make_vec on a relay id.")
        self.network, self._native = network_of(env), native
        self._own_attributes: dict[str, dict[int, Any]] = {}  # the user's, by name and copy
        super().__init__(env, () if full_info else FRAME_KEYS)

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
        return super().env_method(method_name, *args, indices=copies, **kwargs)

    def _reset_copies(self, copies: list[int], *, seed: Any = None, options: Any = None) -> list:
        chosen = np.isin(np.arange(self.num_envs), copies)
        if not chosen.all():
            seed = [seed] * self.num_envs  # each gets the same call, and so the same seed
        observations = split_observations(self._reset(chosen, seed, options))
        return [(observations[copy], self.reset_infos[copy]) for copy in copies]
