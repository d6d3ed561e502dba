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
    """Remember solutions for custom channels until this block ends.

    They are not remembered for longer, since the user may change the channel object at any time.
    """
    token = _held.set({} if _held.get() is None else _held.get())
    try:
        yield
    finally:
        _held.reset(token)


def forget_solutions() -> None:
    """Empty every cache, so that the next solve can be timed."""
    for memo in _memos:
        memo.cache_clear()


def per_network(solve: Callable[..., Result]) -> Callable[..., Result]:
    """Decorate `solve(network, ...)`, so that equal networks and arguments share one result."""

    @functools.lru_cache(maxsize=_NETWORKS_KEPT)
    def remembered(protocol: str, scenario: Scenario, *arguments: Any) -> Result:
        return solve(Network(protocol, scenario), *arguments)

    _memos.append(remembered)

    @functools.wraps(solve)
    def lookup(network: Network, *arguments: Any) -> Result:
        protocol, scenario, held = network.protocol.name, network.scenario, _held.get()
        if scenario.system_model:  # its code may read a global that has been given a new value
            scenario.system_model.checked.check_unchanged()
        if scenario.channel is None:
            return remembered(protocol, scenario, *arguments)
        if held is None:
            return solve(network, *arguments)
        # A channel need not be hashable, so the key has its id. The channel is stored beside the
        # result, so that Python cannot give that id to another object.
        key = solve, protocol, scenario.replace(channel=None), id(scenario.channel), arguments
        if key not in held:
            held[key] = solve(network, *arguments), scenario.channel
        return held[key][0]

    return lookup
