"""Stable-Baselines3's `VecEnv` over the native vector environment, copy by copy."""

import warnings
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from relay_agents.sb3.adapter import FRAME_KEYS, GymnasiumVecEnv
from relay_env import InputError, RelayVectorEnv, network_of
from relay_env.simulation.copies import split_observations
from relay_env.simulation.reset_arguments import starting_queues


class RelayVecEnv(GymnasiumVecEnv):
    """A relay vector environment as a Stable-Baselines3 `VecEnv`.

    It does what `DummyVecEnv` does, except that one seed drives the whole batch.

    Args:
        env: What `gymnasium.make_vec` returns, in any autoreset mode and under any wrappers.
        full_info: False leaves the environment's own keys out of the info dicts, which is faster.

    Raises:
        InputError: If `env` is not a native relay vector environment.
    """

    def __init__(self, env: VectorEnv, full_info: bool = True) -> None:
        if not isinstance(getattr(env, "unwrapped", None), RelayVectorEnv):
            raise InputError("RelayVecEnv takes the result of gymnasium.make_vec on a relay id.")
        self.network = network_of(env)
        super().__init__(env, () if full_info else FRAME_KEYS)

    def _joined_options(self) -> dict[str, Any]:
        """SB3 has reset options for each copy. Merge them into one mapping for the batch."""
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
        """Each copy's picture, or None for each if the render mode returns none."""
        return list(self.env.render() or [None] * self.num_envs)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list:
        """Call a method as if each copy were an environment of its own.

        Args:
            method_name: Such as "action_masks" or "reset".
            *args: Passed to the method, as are `kwargs`.
            indices: The copies to call it on, or None for all.

        Returns:
            The result for each of those copies.
        """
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
