"""Drive a user's environment through `reset` and `step`, as a plain loop would."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from relay_env import InputError
from relay_lab.policies.calling import Caller, batch_of, first_of
from relay_lab.policies.user_env import UserEnv


class DrivesItsEnv(InputError):
    """The played environment was stepped or reset by something other than the loop."""


class OneCopy:
    """Presents a single or a vector environment as a single one.

    `env` is `user_env.env` or an inner layer of it. In a vector environment, the first copy is
    observed, and every copy is given the same action.
    """

    def __init__(self, user_env: UserEnv, env: Any) -> None:
        self._env = env
        self._copies = env.num_envs if user_env.is_vector else None
        self.observation_space, self.action_space = user_env.spaces
        self._masker = next(layer for layer in user_env.layers if hasattr(layer, "action_masks"))

    def reset(self, seed: int) -> Any:
        observation = self._env.reset(seed=seed)[0]
        return first_of(observation) if self._copies else observation

    def step(self, action: Any) -> tuple[Any, bool]:
        """Return the observation, and whether the episode terminated. Truncation is ignored."""
        if self._copies:
            outcome = self._env.step(batch_of(self.action_space, action, self._copies))
            return first_of(outcome[0]), bool(outcome[2][0])
        outcome = self._env.step(action)
        return outcome[0], outcome[2]

    def masks(self) -> Any:
        """The action masks, from the outermost layer that has `action_masks`."""
        masks = np.asarray(self._masker.action_masks())
        return masks[0] if masks.ndim > 1 else masks


def steps(caller: Caller, env: OneCopy, seed: int) -> Iterator[None]:
    """Reset, yield, and then yield after each step for as long as the caller wants."""
    observation = env.reset(seed)
    act = caller.start_one(env.observation_space, env.action_space.shape)
    masks = env.masks
    while True:
        yield
        observation, terminated = env.step(act(observation, masks))
        if terminated:
            raise InputError(
                "A wrapper terminated the episode. Scores are long-run rates, so they need one "
                "that goes on. Compare without that wrapper."
            )
