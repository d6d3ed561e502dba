"""What the baselines do differently for each kind of problem. A new kind is a file and a line."""

from relay_baselines.kinds.backlogged import BackloggedKind
from relay_baselines.kinds.base import Kind
from relay_baselines.kinds.system_model import SystemModelKind
from relay_baselines.kinds.traffic import TrafficKind
from relay_env import Network

__all__ = ["kind_of"]

KINDS: dict[str, Kind] = {
    "backlogged": BackloggedKind(),
    "traffic": TrafficKind(),
    "system-model": SystemModelKind(),
}


def kind_of(network: Network) -> Kind:
    return KINDS[network.protocol.kind]
