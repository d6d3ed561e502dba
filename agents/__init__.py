"""Learned agents for the relay environments. Most of this package needs the `train` extra."""

import importlib
from typing import TYPE_CHECKING, Any

from relay_agents.runs.catalogue import pretrained_names

if TYPE_CHECKING:  # "X as X" tells type checkers that X is exported.
    from relay_agents.agent import Agent as Agent
    from relay_agents.agent import load_agent as load_agent
    from relay_agents.recipes import load_recipe as load_recipe
    from relay_agents.sb3.vec_env import RelayVecEnv as RelayVecEnv
    from relay_agents.training.lifecycle import resume as resume
    from relay_agents.training.lifecycle import train as train

_SLOW_TO_IMPORT = {
    "Agent": "agent",
    "load_recipe": "recipes",
    "load_agent": "agent",
    "resume": "training.lifecycle",
    "train": "training.lifecycle",
    "RelayVecEnv": "sb3.vec_env",
}
__all__ = ["pretrained_names", *_SLOW_TO_IMPORT]


def __getattr__(name: str) -> Any:
    """Import a public name on first use, since most of them load torch."""
    if name not in _SLOW_TO_IMPORT:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.{_SLOW_TO_IMPORT[name]}"), name)
    except ModuleNotFoundError as error:
        remedy = 'pip install ".[train]" in a clone'
        raise ModuleNotFoundError(f"{name} needs the train extra ({error}): {remedy}.") from error


def __dir__() -> list[str]:
    """Include the names that are not yet imported, for `help` and tab completion."""
    return sorted({*globals(), *__all__})
