"""Saved SB3 zips name their policy's class by this path, so it never changes."""

from relay_agents.sb3.policies import (
    MaskableStructuredPolicy,
    StructuredDqnPolicy,
    StructuredPolicy,
)

__all__ = ["MaskableStructuredPolicy", "StructuredDqnPolicy", "StructuredPolicy"]

for _policy in (MaskableStructuredPolicy, StructuredDqnPolicy, StructuredPolicy):
    _policy.__module__ = __name__  # so that new zips name it too
