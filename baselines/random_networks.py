"""The fixed set of networks on which a scenario with shadowing is solved and scored."""

import itertools
from collections.abc import Callable
from typing import TypeVar

from relay_baselines.sampling.threads import map_on_one_core_each
from relay_env import Network, checks
from relay_env.channels import shadowing_draws
from relay_env.network import EnvLike
from relay_env.numerics import Purpose, generator
from relay_env.simulation.wrapping import bare_network

__all__ = ["drawn_networks", "solve_each"]

Solved = TypeVar("Solved")
_DEFAULT_NETWORKS, _MOST_NETWORKS = 32, 1024


def drawn_networks(env: EnvLike, count: int | None = None) -> list[Network]:
    """List the networks that `compare` and `solve` use for an environment with `shadowing_db`.

    They come from a random stream of their own, which no training uses. Each keeps its draw at
    every reset, and gives the observations that `env` would give after that draw.

    Args:
        env: A relay environment or a `Network`, with `shadowing_db` above 0.
        count: How many, 32 by default. A longer list starts with the shorter one.

    Returns:
        The networks, which all solvers and baselines take.

    Raises:
        InputError: If `env` is not a random network.
    """
    network = bare_network(env)
    if not network.scenario.is_random:
        raise checks.InputError("networks is for random networks. Give shadowing_db too.")
    count = _DEFAULT_NETWORKS if count is None else count
    count = checks.whole_number("networks", count, 2, _MOST_NETWORKS)
    draws = shadowing_draws(network.scenario, count, generator(Purpose.SHADOWING, 0))
    return [network.replace(shadowing_draw=draw) for draw in draws.tolist()]


def solve_each(
    solve: Callable[[Network], Solved], networks: list[Network], progress: Callable[[str], None]
) -> list[Solved]:
    """`solve` on each network, on all cores. `progress` is told as each begins."""
    begun = itertools.count(1)

    def announced(network: Network) -> Solved:
        progress(f"solving network {next(begun)} of {len(networks)}")
        return solve(network)

    if networks[0].scenario.channel is not None:  # a user's channel may not suit threads
        return list(map(announced, networks))
    return map_on_one_core_each(announced, networks)
