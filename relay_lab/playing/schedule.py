"""How many replicas a comparison plays, for how long, and on which channels."""

import dataclasses
import math

from relay_baselines.sampling import power_of_two
from relay_env import Network
from relay_env.channels import MAX_GAINS_HELD, Stream
from relay_env.numerics import Purpose, generator

GROUPS_PER_ROUND = 2  # fixed, so that results do not depend on the number of cores
_FRAMES_PER_ROUND = 2**20  # gives most policies ±0.2%
_SHORTEST_WARM_UP, _LONGEST_WARM_UP = 256, 2**15  # frames; the cap keeps long buffers affordable
_SHORTEST_REPLICA = 2048  # frames counted, so that the warm-up is a small part of the work
_FEWEST_REPLICAS, MOST_REPLICAS = 16, 256  # in a group: enough for Student's t; fits the cache
_COHERENCE_TIMES = 50  # of the fading, in a warm-up
_SHARE_OF_MEMORY = 1 / 8  # of an environment's limit on gains, since several groups run at once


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
        """`settling` is the frames that the queues need, were the channel to have no memory."""
        scenario, turns = network.scenario, network.protocol.turns
        needed = settling + _COHERENCE_TIMES / (1 - scenario.correlation)
        warm_up = round(min(max(needed, _SHORTEST_WARM_UP), _LONGEST_WARM_UP))
        per_group = (total or _FRAMES_PER_ROUND) / GROUPS_PER_ROUND
        wanted = per_group / max(_SHORTEST_REPLICA, warm_up)
        gains_each = len(scenario.mean_gains) * (scenario.csi_delay + 1)
        replicas = min(
            power_of_two(wanted, _FEWEST_REPLICAS, MOST_REPLICAS),
            power_of_two(_SHARE_OF_MEMORY * MAX_GAINS_HELD / gains_each, 2, MOST_REPLICAS),
        )
        frames = turns * math.ceil(per_group / replicas / turns)
        return cls(network, seed, replicas, warm_up, frames, needed > _LONGEST_WARM_UP)

    def stream(self, group: int) -> Stream:
        return self.network.stream(self.replicas, generator(Purpose.COMPARING, self.seed, group))
