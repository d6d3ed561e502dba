"""The baselines of the paper's protocols, whose senders always have data."""

import numpy as np
from numpy.typing import ArrayLike

from relay_baselines.kinds.base import Kind
from relay_baselines.memory.planner import planner_rule
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.playing.loop import CompiledRule
from relay_baselines.playing.rule import level_rule, price_rule
from relay_baselines.prices.lambdas import prices_from, tune_lambdas
from relay_env import Network, checks
from relay_env.frame import Backlogged
from relay_env.numerics import Bools, Floats

PRICE_RULES = ("priced", "paper", "greedy", "direct", "random")
FOR_ANY_DRAW = ("priced-nominal", "by-level")  # these are not tuned to a random network's draw


class BackloggedKind(Kind):
    names = ("optimal", "independent", *PRICE_RULES, "planner", *FOR_ANY_DRAW)

    def defaults(self, network: Network) -> list[str]:
        best = ["optimal"] if network.scenario.independent_frames else ["independent", "planner"]
        return best + playable_price_rules(network)

    def rule(self, name: str, network: Network, lambdas: ArrayLike | None) -> CompiledRule | None:
        if name == "random":
            return None
        if name in ("optimal", "independent"):
            return independent_values(network).rule
        if name == "planner":
            return planner_rule(network)
        if name == "by-level":
            return level_rule(network.flows)
        prices, modes = prices_and_modes(name, network, lambdas)
        return price_rule(network.flows, prices, name == "paper", modes)


def playable_price_rules(network: Network) -> list[str]:
    first, *others = (n for n in PRICE_RULES if n != "direct" or network.protocol.direct_modes)
    return [first, *FOR_ANY_DRAW * bool(network.scenario.shadowing_db), *others]


def prices_and_modes(
    name: str, network: Network, lambdas: ArrayLike | None
) -> tuple[Floats, Bools | None]:
    """A price rule's price for each buffer, and a mask of the modes that it may use (None: all)."""
    protocol = network.protocol
    if lambdas is not None:
        papers, pairs = network.protocol_as(Backlogged), _checked_lambdas(network, lambdas)
        return prices_from(papers, pairs), papers.modes_allowed_by(pairs[0])
    if name == "paper":
        return tune_lambdas(network).prices, None
    if name == "priced":
        return tune_lambdas(network).ceiling_prices, None
    if name == "priced-nominal":
        return tune_lambdas(network.nominal()).ceiling_prices, None
    modes = np.isin(protocol.modes, protocol.direct_modes) if name == "direct" else None
    return np.zeros_like(protocol.buffer_sizes), modes


def _checked_lambdas(network: Network, lambdas: ArrayLike) -> Floats:
    """The user's λ, as one pair (1, 2) or as a pair for each turn (turns, 2)."""
    cells = np.array(lambdas, dtype=object)
    if cells.shape not in ((2,), (network.protocol.turns, 2), (2 * network.protocol.turns,)):
        raise checks.refuse("lambdas", lambdas, "give two, or for round robin a pair a user.")
    numbers = [checks.number("lambdas", cell, -1e12, 1e12) for cell in cells.flat]
    return np.reshape(numbers, (-1, 2))
