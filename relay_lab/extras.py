"""Import what an optional extra provides, or say in one line how to get it."""

import importlib.util

from relay_env import InputError

_MODULES = {
    "train": ("torch", "stable_baselines3", "sb3_contrib", "safetensors", "tensorboard"),
    "cluster": ("distributed",),
}


def require(extra: str, purpose: str) -> None:
    if any(importlib.util.find_spec(module) is None for module in _MODULES[extra]):
        raise InputError(f'{purpose} needs the {extra} extra: pip install ".[{extra}]" in a clone.')
