"""Action masks in the places where other libraries look: the info, or a `Dict` observation."""

from typing import Any

import gymnasium
import numpy as np

from relay_env import checks
from relay_env.frame.observation import OBSERVATION_KEY
from relay_env.network import SPACE_LABEL, Network
from relay_env.numerics.arrays import Bools, Singles

__all__ = ["mask_mode_of", "masked_observation"]


MASK_KEY = "action_mask"
_MODES = ("info", "dict")

Observation = Singles | dict[str, np.ndarray]  # a dict under masks="dict"


def checked_mask_mode(value: Any) -> str | None:
    """The `masks` setting as "info", "dict" or None."""
    return None if value is None or value is False else checks.one_of("masks", value, _MODES)


def observation_space(network: Network, mode: str | None) -> gymnasium.Space:
    """One copy's observation space under this `masks` setting."""
    plain = network.observation_space()
    if mode != "dict":
        return plain
    # Not `MultiBinary`, which is int8: TorchRL takes only boolean masks.
    mask = gymnasium.spaces.Box(0, 1, (network.actions.mask_size,), np.bool_)  # type: ignore[arg-type]
    space = gymnasium.spaces.Dict({MASK_KEY: mask, OBSERVATION_KEY: plain})
    setattr(space, SPACE_LABEL, getattr(plain, SPACE_LABEL))
    return space


def mask_mode_of(space: Any) -> str | None:
    """ "dict" if the space is that of masks="dict". The other settings look alike, so give None."""
    keys = set(space.keys()) if isinstance(space, gymnasium.spaces.Dict) else None
    return "dict" if keys == {MASK_KEY, OBSERVATION_KEY} else None


def masked_observation(observation: Singles, masks: Bools) -> dict[str, Any]:
    return {MASK_KEY: masks, OBSERVATION_KEY: observation}


def with_masks(mode: str, observation: Singles, info: dict[str, Any], masks: Bools) -> Any:
    """The observation to return, for one copy or a batch. In mode "info", `info` gains the mask."""
    if mode == "dict":
        return masked_observation(observation, masks)
    info[MASK_KEY] = masks
    if masks.ndim > 1:
        info[f"_{MASK_KEY}"] = np.ones(len(masks), dtype=bool)
    return observation
