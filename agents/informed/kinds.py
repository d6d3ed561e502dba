"""Which look-ahead and which scorer suit each kind of problem."""

from torch import nn

from relay_agents.informed.backlogged import BackloggedLookahead
from relay_agents.informed.lookahead import Lookahead
from relay_agents.informed.scorers import LinearScorer, ResidualScorer
from relay_agents.informed.state_model import StateScorer
from relay_agents.informed.system_model import ModelLookahead
from relay_agents.informed.traffic import TrafficLookahead
from relay_agents.recipes import Recipe
from relay_env import Network


def lookahead_for(network: Network) -> Lookahead:
    """The object that predicts what each choice would do in a frame of flows or packets."""
    if network.protocol.kind == "backlogged":
        return BackloggedLookahead(network)
    if network.protocol.kind == "traffic":
        return TrafficLookahead(network)
    return ModelLookahead(network)


def scorer_for(network: Network, recipe: Recipe, every_choice: bool = False) -> nn.Module:
    """The untrained module that scores choices. `every_choice` forbids a protocol's shortlist."""
    if network.protocol.kind == "backlogged":
        lookahead = BackloggedLookahead(network, recipe.degree, every_choice)
        return LinearScorer(lookahead, network, recipe)
    if network.protocol.kind == "state-model":
        return StateScorer(network, recipe)
    return ResidualScorer(lookahead_for(network), network, recipe)
