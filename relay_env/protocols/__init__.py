"""The protocols. To add one, write its file and list its class here."""

from relay_env.frame.protocol import Protocol
from relay_env.models.protocol import ModelProtocol, SelectionProtocol
from relay_env.protocols.nodba import Nodba
from relay_env.protocols.odba import Odba
from relay_env.protocols.round_robin import RoundRobin
from relay_env.protocols.traffic_nodba import TrafficNodba
from relay_env.protocols.traffic_odba import TrafficOdba

PROTOCOLS: dict[str, type[Protocol]] = {
    cls.name: cls
    for cls in (
        Odba,
        Nodba,
        RoundRobin,
        TrafficNodba,
        TrafficOdba,
        SelectionProtocol,
        ModelProtocol,
    )
}
PAPERS_PROTOCOLS = {name: PROTOCOLS[name] for name in ("odba", "nodba", "round-robin")}

__all__ = ["PAPERS_PROTOCOLS", "PROTOCOLS"]
