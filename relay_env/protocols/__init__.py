"""The protocols. To add one, write its file and list its class here."""

from relay_env.frame.protocol import Protocol
from relay_env.protocols.nodba import Nodba
from relay_env.protocols.odba import Odba
from relay_env.protocols.round_robin import RoundRobin

PROTOCOLS: dict[str, type[Protocol]] = {cls.name: cls for cls in (Odba, Nodba, RoundRobin)}

__all__ = ["PROTOCOLS"]
