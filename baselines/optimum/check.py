"""Play a rule on fresh channels, to measure its mean reward closely."""

import functools
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.optimum.value_function import ValueFunction
from relay_baselines.playing.playout import Playout, Scheduler
from relay_baselines.playing.tally import REWARD
from relay_baselines.prices.control_variate import best_scores, controlled_mean
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.threads import thread_map
from relay_env import Network
from relay_env.channels import Stream
from relay_env.numerics import Floats, Purpose, generator

_GROUPS, _REPLICAS = 4, 32  # fixed, so that results do not depend on the number of cores
_USER_FRAMES = 2**15  # in a replica: a frame's cost grows with the users
_FRAMES = (2**10, 2**14)  # fewest and most in a replica
_FEWEST_TURNS = 16  # for each user in round robin
_LONG_QUEUE = 1000.0  # bits: where an infinite buffer starts, so that it seldom runs dry


class Play(NamedTuple):
    network: Network
    rule: Any
    infinite_level: float = _LONG_QUEUE  # where an infinite buffer starts
    warm_up: int = 0  # frames
    repays: bool = True  # whether bits taken from that queue are paid back, or only priced


def played_rate(values: ValueFunction, play: Play) -> tuple[float, float]:
    """The rule's mean reward, and the half-width of its 95% interval.

    `values` gives the starting levels, and the worth of what the buffers gain or lose.
    """
    prices = tune_lambdas(play.network).ceiling_prices
    groups = thread_map(functools.partial(_play_group, values, play, prices), range(_GROUPS))
    rewards, drift, controls = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    if play.repays:
        borrowed = (drift.mean(axis=0) < 0) & values.rule.priced
        rewards += (drift * borrowed).sum(axis=(1, 2)) - values.credit_for(drift)
    return controlled_mean(play.network, rewards, controls)


class _Metered:
    """A stream that keeps the ceiling's score of each frame that it gives."""

    def __init__(self, network: Network, prices: Floats, stream: Stream) -> None:
        self._protocol, self._prices, self._stream, self._frames = (
            network.protocol,
            prices,
            stream,
            0,
        )
        self.scores: list[Floats] = []

    def next_block(self) -> tuple[Floats, Floats]:
        gains, shown = self._stream.next_block()
        self.scores.append(best_scores(self._protocol, self._prices, gains, self._frames))
        self._frames += len(gains)
        return gains, shown


def _play_group(
    values: ValueFunction, play: Play, prices: Floats, group: int
) -> tuple[Floats, Floats, Floats]:
    """For each replica, per frame: the reward with the worth that its buffers gained, their
    drift, and the control variate."""
    network, protocol = play.network, play.network.protocol
    rng = generator(Purpose.CHECKING, group)
    queues = _long_run_levels(values, play.infinite_level, rng)
    frames = power_of_two(_USER_FRAMES / protocol.users, *_FRAMES)
    frames = protocol.turns * max(frames // protocol.turns, _FEWEST_TURNS)
    stream = _Metered(network, prices, network.stream(_REPLICAS, rng))
    playout = Playout(network, stream, queues, Scheduler(play.rule))
    playout.play(play.warm_up)
    start = queues.copy()
    rewards = playout.play(frames).totals[:, REWARD] + values.worth(queues) - values.worth(start)
    controls = np.concatenate(stream.scores)[play.warm_up :][:frames].mean(axis=0)
    return rewards / frames, (queues - start) / frames, controls


def _long_run_levels(values: ValueFunction, infinite: float, rng: np.random.Generator) -> Floats:
    """A long buffer is slow to settle, so replicas start from the solution's own distribution."""
    queues = values.network.empty_queues(_REPLICAS)
    queues[..., np.array(values.rule.priced)] = infinite
    for index, part in enumerate(values.subproblems):
        occupancy, turn = part.solution.occupancy, index // values.network.protocol.slots
        cells = rng.choice(occupancy.size, _REPLICAS, p=occupancy.ravel())
        for buffer, points in enumerate(np.unravel_index(cells, occupancy.shape)):
            queues[:, turn, buffer] += part.solution.grid[buffer][points]
    return queues
