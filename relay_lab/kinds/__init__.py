"""What the lab does differently for each kind of problem. A new kind is a file and a line."""

from relay_env import Network
from relay_lab.kinds.backlogged import BackloggedKind
from relay_lab.kinds.system_model import SystemModelKind
from relay_lab.kinds.traffic import TrafficKind

KINDS = {
    "backlogged": BackloggedKind(),
    "traffic": TrafficKind(),
    "system-model": SystemModelKind(),
}


def kind_of(network: Network) -> BackloggedKind:
    """The object for this network's kind. Every kind is a subclass of the backlogged one."""
    return KINDS[network.protocol.kind]
