"""Learned agents for the relay environments. Most of this package needs the `train` extra."""

import importlib
from typing import TYPE_CHECKING, Any

from relay_agents.catalogue import pretrained_names
from relay_agents.recipes import load_recipe

if TYPE_CHECKING:
    from relay_agents.agent import Agent, load_agent
    from relay_agents.training import resume, train
    from relay_agents.vec_env import RelayVecEnv

__all__ = [
    "Agent",
    "RelayVecEnv",
    "load_agent",
    "load_recipe",
    "pretrained_names",
    "resume",
    "train",
]
_NEED_TORCH = {
    "Agent": "agent",
    "load_agent": "agent",
    "resume": "training",
    "train": "training",
    "RelayVecEnv": "vec_env",
}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
    except ModuleNotFoundError as error:
        remedy = 'pip install ".[train]" in a clone'
        raise ModuleNotFoundError(f"{name} needs the train extra ({error}): {remedy}.") from error
