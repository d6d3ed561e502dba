"""The look-ahead and the scorer that suit a network's kind of queues."""

from typing import Any

from relay_agents.informed.lookahead import Lookahead
from relay_agents.informed.scorer import Scorer
from relay_agents.informed.traffic_lookahead import TrafficLookahead
from relay_agents.informed.traffic_scorer import TrafficScorer
from relay_agents.recipes import Recipe
from relay_env import Network


def lookahead_for(network: Network) -> Any:
    return TrafficLookahead(network) if network.protocol.has_traffic else Lookahead(network)


def scorer_for(network: Network, recipe: Recipe, every_choice: bool = False) -> Any:
    """With traffic, every choice is scored in any case."""
    if network.protocol.has_traffic:
        return TrafficScorer(network, recipe)
    return Scorer(network, recipe, every_choice)
