"""How many replicas a comparison plays, for how long, and on which channels."""

import dataclasses
import math

from relay_baselines.sampling import power_of_two
from relay_env import Network
from relay_env.channels import MAX_GAINS_HELD, Stream
from relay_env.numerics import Purpose, generator

GROUPS_PER_ROUND = 2  # This is fixed, so that results do not depend on the number of cores.
FRAMES_PER_ROUND = 2**20  # One round then measures most policies to ±0.2%.
# In frames. The upper limit keeps large buffers affordable.
_SHORTEST_WARM_UP, _LONGEST_WARM_UP = 256, 2**15
_SHORTEST_REPLICA = 2048  # Counted frames, enough for the warm-up to be a small part of the work.
_SHORTEST_ON_A_DRAW = 512  # Each random network gets few frames, and agents need wide batches.
# A group has enough replicas for Student's t, and few enough to fit in the processor's cache.
_FEWEST_REPLICAS, MOST_REPLICAS = 16, 256
_COHERENCE_TIMES = 50  # The warm-up includes this many coherence times of the fading.
# Several groups run at once, so each may hold only this share of the gains that an environment may.
_SHARE_OF_MEMORY = 1 / 8


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Replicas come in groups. Each group has one random stream, shared by all policies."""

    network: Network
    seed: int
    replicas: int  # in a group
    warm_up: int  # frames before counting starts
    frames: int  # counted in each replica
    warm_up_is_capped: bool

    @classmethod
    def for_network(
        cls, network: Network, settling: float, seed: int, total: int | None
    ) -> "Schedule":
        """Plan a comparison.

        Args:
            network: The network to play.
            settling: The frames that the queues would need to settle if the channel had no memory.
            seed: The seed of the channel draws.
            total: The frames to count in one round, or None for the default.
        """
        scenario, turns = network.scenario, network.protocol.turns
        needed = settling + _COHERENCE_TIMES / (1 - scenario.correlation)
        warm_up = round(min(max(needed, _SHORTEST_WARM_UP), _LONGEST_WARM_UP))
        per_group = (total or FRAMES_PER_ROUND) / GROUPS_PER_ROUND
        wanted = per_group / max(
            _SHORTEST_ON_A_DRAW if scenario.shadowing_draw else _SHORTEST_REPLICA, warm_up
        )
        gains_each = network.protocol.links * (scenario.csi_delay + 1)
        replicas = min(
            power_of_two(wanted, _FEWEST_REPLICAS, MOST_REPLICAS),
            power_of_two(_SHARE_OF_MEMORY * MAX_GAINS_HELD / gains_each, 2, MOST_REPLICAS),
        )
        frames = turns * math.ceil(per_group / replicas / turns)
        return cls(network, seed, replicas, warm_up, frames, needed > _LONGEST_WARM_UP)

    def stream(self, group: int) -> Stream:
        """A fresh stream of one group's channel draws, which is the same at every call."""
        return self.network.stream(self.replicas, generator(Purpose.COMPARING, self.seed, group))
