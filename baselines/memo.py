"""Remember solutions, since every baseline and wrapper of one network needs the same ones."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from relay_env import Network, Scenario

Result = TypeVar("Result")


def per_network(solve: Callable[..., Result]) -> Callable[..., Result]:
    @functools.lru_cache(maxsize=32)
    def remembered(protocol: str, scenario: Scenario, *arguments: Any) -> Result:
        return solve(Network(protocol, scenario), *arguments)

    @functools.wraps(solve)
    def lookup(network: Network, *arguments: Any) -> Result:
        if not isinstance(network.scenario.channel, str | None):  # a user's object may change
            return solve(network, *arguments)
        return remembered(network.protocol.name, network.scenario, *arguments)

    return lookup
