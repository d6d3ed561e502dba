"""Check a solution by playing its policy on fresh channels."""

import functools

import numpy as np

from relay_baselines.optimum.value_function import ValueFunction
from relay_baselines.playing.playout import Playout, Scheduler
from relay_baselines.playing.tally import REWARD
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.threads import thread_map
from relay_env.numerics import Floats, Purpose, generator

_GROUPS, _REPLICAS = 4, 32  # fixed, so that results do not depend on the number of cores
_USER_FRAMES = 2**16  # in a replica: a frame's cost grows with the users
_FRAMES = (2**10, 2**14)  # fewest and most in a replica
_FEWEST_TURNS = 16  # for each user in round robin
_LONG_QUEUE = 1000.0  # bits: where an infinite buffer starts, so that it seldom runs dry


def played_rate(values: ValueFunction) -> tuple[float, float]:
    """The policy's mean reward, and the half-width of its 95% interval."""
    groups = thread_map(functools.partial(_play_group, values), range(_GROUPS))
    rewards, drift = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    borrowed = (drift.mean(axis=0) < 0) & values.rule.priced  # from the long queue; paid back
    rewards += (drift * borrowed).sum(axis=(1, 2)) - values.credit_for(drift)
    return float(rewards.mean()), half_width(rewards)


def _play_group(values: ValueFunction, group: int) -> tuple[Floats, Floats]:
    """Each replica's mean reward, with the worth that its buffers gained, and their drift."""
    network, protocol = values.network, values.network.protocol
    rng = generator(Purpose.CHECKING, group)
    start = _long_run_levels(values, rng)
    frames = power_of_two(_USER_FRAMES / protocol.users, *_FRAMES)
    frames = max(frames, _FEWEST_TURNS * protocol.turns)
    playout = Playout(
        protocol, network.stream(_REPLICAS, rng), start.copy(), Scheduler(values.rule)
    )
    rewards = playout.play(frames).totals[:, REWARD]
    rewards += values.worth(playout.queues) - values.worth(start)
    return rewards / frames, (playout.queues - start) / frames


def _long_run_levels(values: ValueFunction, rng: np.random.Generator) -> Floats:
    """A long buffer is slow to settle, so replicas start from the solution's own distribution."""
    queues = values.network.empty_queues(_REPLICAS)
    queues[..., np.array(values.rule.priced)] = _LONG_QUEUE
    for index, part in enumerate(values.subproblems):
        occupancy, turn = part.solution.occupancy, index // values.network.protocol.slots
        cells = rng.choice(occupancy.size, _REPLICAS, p=occupancy.ravel())
        for buffer, points in enumerate(np.unravel_index(cells, occupancy.shape)):
            queues[:, turn, buffer] += part.solution.grid[buffer][points]
    return queues
