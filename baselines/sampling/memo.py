"""Remember solutions, since every baseline and wrapper of one network needs the same ones."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from relay_env import InputError, Network, Scenario

Result = TypeVar("Result")
_NETWORKS_KEPT = 256  # several sets of random networks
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
        if scenario.is_random:
            raise InputError(
                "With shadowing_db, each reset draws a new network, and this needs one network. "
                "relay_lab.compare and solve take each of a fixed set in turn, and "
                "relay_baselines.drawn_networks lists those. priced-nominal and by-level play any."
            )
        if scenario.show_means:  # which changes no solution
            scenario = scenario.replace(show_means=False)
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
