"""Packets arrive at random, and the aim is a short delay."""

from relay_agents.kinds.traffic_lookahead import TrafficLookahead
from relay_agents.kinds.users import KindWithUsers
from relay_env import Network

_MANY_USERS = 6


class TrafficKind(KindWithUsers):
    levels_by_user = True

    def lookahead(self, network: Network) -> TrafficLookahead:
        return TrafficLookahead(network)

    def recipe_variants(self, network: Network) -> list[str]:
        return ["traffic", "many-users"] if network.protocol.users >= _MANY_USERS else ["traffic"]
