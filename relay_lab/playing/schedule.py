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
# With state, each frame has a fixed cost, so batches are wider. These are counted frames.
_SHORTEST_WITH_STATE, _LONGEST_WITH_STATE = 1024, 8192
_COHERENCE_TIMES = 50  # The warm-up includes this many coherence times of the fading.
# Several groups run at once, so each may hold only this share of the gains that an environment may.
_SHARE_OF_MEMORY = 1 / 8
_LONGER = 8  # the factor by which a warm-up that proved too short grows
_STRETCHES = (8, 64)  # fewest and most
_SHORTEST_STRETCH = 16  # frames; a mean over these hides the ups and downs of single frames
_LEVELS_HELD = 2**22  # stretches × replicas × queues


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Replicas come in groups. Each group has one random stream, shared by all policies."""

    network: Network
    seed: int
    replicas: int  # in a group
    warm_up: int  # frames before counting starts
    frames: int  # counted in each replica
    total: int  # the frames that were asked for in a round
    needed: float  # the warm-up that the network seemed to need, before any was played

    @classmethod
    def for_network(cls, network: Network, settling: float, seed: int, total: int) -> "Schedule":
        """Divide a round's frames among replicas, each with a warm-up.

        Many short replicas give steady intervals and wide batches, but each pays for a warm-up. So
        there are as many as leave each one at least as many counted frames as its warm-up has.

        Args:
            network: The network to play.
            settling: The frames that the queues would need to settle if the channel had no memory.
            seed: The seed of the channel draws.
            total: The frames to count in one round, over all its replicas. They are rounded up.

        Returns:
            The plan of one round. More rounds only add groups of replicas.
        """
        needed = settling + _COHERENCE_TIMES / (1 - network.scenario.correlation)
        warm_up = round(min(max(needed, _SHORTEST_WARM_UP), _LONGEST_WARM_UP))
        return cls(network, seed, 0, warm_up, 0, total, needed)._divided()

    def with_longer_warm_up(self, budget: int) -> "Schedule | None":
        """This plan with a warm-up at least twice as long, if a round's fit in `budget` frames."""
        warm_up = min(_LONGER * self.warm_up, budget // (GROUPS_PER_ROUND * self._fewest))
        is_longer = warm_up >= 2 * self.warm_up
        return dataclasses.replace(self, warm_up=warm_up)._divided() if is_longer else None

    @property
    def _fewest(self) -> int:
        """The fewest replicas in a group. A model with state is slow in narrow batches."""
        if self.network.protocol.kind != "state-model":
            return _FEWEST_REPLICAS
        return power_of_two(self.total / _LONGEST_WITH_STATE, _FEWEST_REPLICAS, MOST_REPLICAS // 2)

    def _divided(self) -> "Schedule":
        scenario, protocol = self.network.scenario, self.network.protocol
        per_group = self.total / GROUPS_PER_ROUND
        shortest = _SHORTEST_ON_A_DRAW if scenario.shadowing_draw else _SHORTEST_REPLICA
        most, gains_each = MOST_REPLICAS, (protocol.links or 1) * (scenario.csi_delay + 1)
        if protocol.kind == "state-model":
            shortest, most = min(shortest, _SHORTEST_WITH_STATE), 2 * MOST_REPLICAS
        replicas = min(
            power_of_two(per_group / max(shortest, self.warm_up), self._fewest, most),
            power_of_two(_SHARE_OF_MEMORY * MAX_GAINS_HELD / gains_each, 2, most),
        )
        # Where links seldom fail, a relay receives and sends in turn, so whole pairs are counted.
        cycle = math.lcm(2, protocol.turns)
        frames = cycle * math.ceil(per_group / replicas / cycle)
        return dataclasses.replace(self, replicas=replicas, frames=frames)

    @property
    def warm_up_is_capped(self) -> bool:
        return self.needed > self.warm_up + 1

    @property
    def warm_up_of_a_round(self) -> int:
        """The frames of all of a round's warm-ups together."""
        return GROUPS_PER_ROUND * self.replicas * self.warm_up

    @property
    def stretches(self) -> tuple[int, int]:
        """The number and the length of the stretches of frames over which queues are averaged.

        They show whether the queues have settled. They cover the counted frames, or if those are
        few, as many of the last frames as half of the warm-up has.
        """
        span, queues = max(self.frames, self.warm_up // 2), self.network.empty_queues(1).size
        wanted = min(span / _SHORTEST_STRETCH, _LEVELS_HELD / (self.replicas * queues or 1))
        count = power_of_two(wanted, *_STRETCHES)
        return count, span // count

    def stream(self, group: int) -> Stream:
        """A fresh stream of one group's channel draws, which is the same at every call."""
        return self.network.stream(self.replicas, generator(Purpose.COMPARING, self.seed, group))
