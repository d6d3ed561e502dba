"""The baselines of the protocols with traffic."""

import numpy as np
from numpy.typing import ArrayLike

from relay_baselines.kinds.backlogged import (
    FOR_ANY_DRAW,
    PRICE_RULES,
    playable_price_rules,
    prices_and_modes,
)
from relay_baselines.kinds.base import Kind
from relay_baselines.playing.rule import EMPTY_PRICE, FULL_PRICE
from relay_baselines.traffic.rules import QueueRule, queue_rule
from relay_baselines.traffic.totals import TrafficTotals
from relay_env import Network


class TrafficKind(Kind):
    names = (*PRICE_RULES, "backpressure", "hops", *FOR_ANY_DRAW)
    totals = TrafficTotals  # type: ignore[assignment]  # a named tuple cannot extend another

    def defaults(self, network: Network) -> list[str]:
        return ["hops", "backpressure", *playable_price_rules(network)]

    def rule(self, name: str, network: Network, lambdas: ArrayLike | None) -> QueueRule | None:
        if name == "random":
            return None
        if name == "backpressure":
            return queue_rule(network, None, by_squares=True)
        if name == "hops":  # a bit at the relay has made one hop of two
            return queue_rule(network, np.full(2, 0.5), by_squares=True)
        if name == "by-level":
            return queue_rule(network, np.full(2, EMPTY_PRICE))._replace(
                fall=EMPTY_PRICE - FULL_PRICE
            )
        prices, modes = prices_and_modes(name, network.backlogged(), lambdas)
        return queue_rule(network, prices, must_fit=name == "paper", modes=modes)
