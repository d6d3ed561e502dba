"""Saved SB3 zips name their policy's class by this path, so it never changes."""

from relay_agents.sb3.policies import (
    MaskableStructuredPolicy,
    StructuredDqnPolicy,
    StructuredPolicy,
)
from relay_agents.sb3.shared_policies import MaskableSharedPolicy, SharedDqnPolicy, SharedPolicy

__all__ = [
    "MaskableSharedPolicy",
    "MaskableStructuredPolicy",
    "SharedDqnPolicy",
    "SharedPolicy",
    "StructuredDqnPolicy",
    "StructuredPolicy",
]

for _policy in map(globals().__getitem__, __all__):
    _policy.__module__ = __name__  # so that new zips use this path too
