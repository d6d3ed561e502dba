"""What the learners do differently for each kind of problem. A new kind is a file and a line.

Studies read recipes without torch, so a kind imports its scorer only when asked for one.
"""

from relay_agents.kinds.backlogged import BackloggedKind
from relay_agents.kinds.base import Kind
from relay_agents.kinds.system_model import SystemModelKind
from relay_agents.kinds.traffic import TrafficKind
from relay_env import Network

KINDS: dict[str, Kind] = {
    "backlogged": BackloggedKind(),
    "traffic": TrafficKind(),
    "system-model": SystemModelKind(),
}


def kind_of(network: Network) -> Kind:
    return KINDS[network.protocol.kind]
