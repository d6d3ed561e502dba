"""Remember solutions, since every baseline and wrapper of one network needs the same ones."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from relay_env import Network, Scenario

Result = TypeVar("Result")
_NETWORKS_KEPT = 32
_held: contextvars.ContextVar[dict | None] = contextvars.ContextVar("held", default=None)
_memos: list[Any] = []


@contextlib.contextmanager
def holding_solutions() -> Iterator[None]:
    """Remember a custom channel's solutions in this block. Between blocks the model may change."""
    token = _held.set({} if _held.get() is None else _held.get())
    try:
        yield
    finally:
        _held.reset(token)


def forget_solutions() -> None:
    """So that the next solve can be timed."""
    for memo in _memos:
        memo.cache_clear()


def per_network(solve: Callable[..., Result]) -> Callable[..., Result]:
    @functools.lru_cache(maxsize=_NETWORKS_KEPT)
    def remembered(protocol: str, scenario: Scenario, *arguments: Any) -> Result:
        return solve(Network(protocol, scenario), *arguments)

    _memos.append(remembered)

    @functools.wraps(solve)
    def lookup(network: Network, *arguments: Any) -> Result:
        protocol, scenario, held = network.protocol.name, network.scenario, _held.get()
        if scenario.channel is None:
            return remembered(protocol, scenario, *arguments)
        if held is None:
            return solve(network, *arguments)
        # A model need not be hashable. Keeping it beside the result keeps its id from reuse.
        key = solve, protocol, scenario.replace(channel=None), id(scenario.channel), arguments
        if key not in held:
            held[key] = solve(network, *arguments), scenario.channel
        return held[key][0]

    return lookup
