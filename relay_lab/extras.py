"""Check that an optional extra is installed."""

import importlib.util

from relay_env import InputError

_MODULES = {
    "train": ("torch", "stable_baselines3", "sb3_contrib", "safetensors", "tensorboard"),
    "cluster": ("distributed",),
}


def require(extra: str, purpose: str) -> None:
    """Raise InputError, saying that `purpose` needs `extra`, unless that extra is installed."""
    if any(importlib.util.find_spec(module) is None for module in _MODULES[extra]):
        raise InputError(f'{purpose} needs the {extra} extra: pip install ".[{extra}]" in a clone.')
