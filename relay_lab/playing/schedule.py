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
_FEWEST_REPLICAS, _MOST_REPLICAS = 16, 256  # in a group: enough for Student's t; fits the cache
_LARGEST_STEP = 2.0  # bits; assuming that a level moves less than it does only lengthens a warm-up
_STEPS_QUEUED = 4  # what even a harsh delay penalty leaves in a buffer
_CROSSINGS = 2  # of the buffer, in a warm-up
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
        cls, network: Network, ceiling: float, seed: int, total: int | None
    ) -> "Schedule":
        scenario, turns = network.scenario, network.protocol.turns
        needed = _frames_to_settle(network, ceiling)
        warm_up = round(min(max(needed, _SHORTEST_WARM_UP), _LONGEST_WARM_UP))
        per_group = (total or _FRAMES_PER_ROUND) / GROUPS_PER_ROUND
        wanted = per_group / max(_SHORTEST_REPLICA, warm_up)
        gains_each = len(scenario.mean_gains) * (scenario.csi_delay + 1)
        replicas = min(
            power_of_two(wanted, _FEWEST_REPLICAS, _MOST_REPLICAS),
            power_of_two(_SHARE_OF_MEMORY * MAX_GAINS_HELD / gains_each, 2, _MOST_REPLICAS),
        )
        frames = turns * math.ceil(per_group / replicas / turns)
        return cls(network, seed, replicas, warm_up, frames, needed > _LONGEST_WARM_UP)

    def stream(self, group: int) -> Stream:
        return self.network.stream(self.replicas, generator(Purpose.COMPARING, self.seed, group))


def _frames_to_settle(network: Network, ceiling: float) -> float:
    """A level wanders like a random walk, so it crosses its buffer in (size / step)² turns."""
    scenario = network.scenario
    step = max(min(ceiling / 2, _LARGEST_STEP), 1e-30)
    longest = max(scenario.ul_buffer, scenario.dl_buffer)
    if scenario.delay_penalty:  # it keeps queues short, whatever the buffers allow
        longest = min(longest, step * (_STEPS_QUEUED + 1 / math.sqrt(scenario.delay_penalty)))
    crossing = network.protocol.turns * (longest / step) ** 2
    return _CROSSINGS * crossing + _COHERENCE_TIMES / (1 - scenario.correlation)
