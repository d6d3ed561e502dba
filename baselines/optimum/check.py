"""Play a rule on fresh channels, to measure its mean reward closely."""

import math
import operator
from typing import NamedTuple

import numpy as np

from relay_baselines.optimum.value_function import ValueFunction
from relay_baselines.playing.loop import CompiledRule
from relay_baselines.playing.playout import Playout, Scheduler
from relay_baselines.playing.totals import REWARD
from relay_baselines.prices.control_variate import best_scores, ceiling_is_exact, controlled_mean
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.intervals import RULE_OF_THREE, half_width
from relay_baselines.sampling.threads import thread_map
from relay_env import Network
from relay_env.numerics import Floats, Purpose, generator

_GROUPS, _REPLICAS = 4, 32  # fixed, so that results do not depend on the number of cores
_LINK_FRAMES = 2**17  # links × frames in a replica, since a frame's cost grows with the links
_FRAMES = (2**10, 2**14)  # fewest and most in a replica
_FEWEST_TURNS = 16  # for each user in round robin
_THRIFTY_SHARES = (1 / 8, 1 / 4, 1 / 2, 1)  # of a full play, after which a thrifty one may stop


class Play(NamedTuple):
    """What to play, and how."""

    network: Network
    rule: CompiledRule
    infinite_level: float  # where an infinite buffer starts
    warm_up: int = 0  # frames
    # If True, bits drawn down from an infinite buffer's starting level do not count as reward, and
    # nor do bits that pile up in it. If False, both are valued at the buffer's price.
    repays: bool = True
    # If True, stop once the interval is as narrow as a full play's with no control variate.
    thrifty: bool = False


def played_rate(values: ValueFunction, play: Play) -> tuple[float, float]:
    """The rule's mean reward, and the half-width of its 95% interval.

    `values` gives the starting levels, and the worth of what the buffers gain or lose.
    """
    prices = tune_lambdas(play.network).ceiling_prices
    groups = [_Group(values, play, prices, number) for number in range(_GROUPS)]
    protocol = play.network.flows
    affordable = power_of_two(_LINK_FRAMES / max(protocol.links - 1, 1), *_FRAMES)
    turns = max(affordable // protocol.turns, _FEWEST_TURNS)
    for share in _THRIFTY_SHARES if play.thrifty else (1,):
        frames = protocol.turns * math.ceil(share * turns)
        parts = thread_map(operator.methodcaller("play_until", frames), groups)
        rewards, drift, controls = (np.concatenate(each) for each in zip(*parts, strict=True))
        borrowed = (drift.mean(axis=0) < 0) & values.rule.priced
        repaid = play.repays * (values.credit_for(drift) - (drift * borrowed).sum(axis=(1, 2)))
        rewards -= repaid
        rate, margin = controlled_mean(play.network, rewards, controls)
        if margin <= half_width(rewards) * math.sqrt(share):
            break
    # A drift may be this play's chance and not the rule's fault, so what it cost is in doubt.
    unseen = RULE_OF_THREE * protocol.typical_rate / (frames * len(rewards))
    return rate, math.hypot(margin, unseen) + abs(float(repaid.mean()))


class _Group:
    """Replicas that share one random stream.

    The group passes itself to its `Playout` as the stream. So it sees each block of gains, and can
    work out the control variate for them.
    """

    def __init__(self, values: ValueFunction, play: Play, prices: Floats, number: int) -> None:
        rng = generator(Purpose.CHECKING, number)
        queues = _long_run_levels(values, play.infinite_level, rng)
        self._values, self._play, self._prices = values, play, prices
        self._stream = play.network.stream(_REPLICAS, rng)
        self._playout = Playout(play.network, self, queues, Scheduler(play.rule))
        self._is_controlled = ceiling_is_exact(play.network)
        self._scores: list[Floats] = []
        self._frames, self._rewards = 0, np.zeros(_REPLICAS)

    def next_block(self) -> tuple[Floats, Floats]:
        gains, shown = self._stream.next_block()
        if self._is_controlled:
            protocol, drawn = self._play.network.flows, sum(map(len, self._scores))
            self._scores.append(best_scores(protocol, self._prices, gains, drawn))
        else:
            self._scores.append(np.zeros(gains.shape[:2]))
        return gains, shown

    def play_until(self, frames: int) -> tuple[Floats, Floats, Floats]:
        """Play on until `frames` in all, and return three means per frame for each replica.

        They are the reward, including the worth that the buffers gained; the change in each
        buffer's level; and the control variate.
        """
        queues, worth = self._playout.queues, self._values.worth
        if not self._frames:
            self._playout.play(self._play.warm_up)
            self._start = queues.copy()
        self._rewards += self._playout.play(frames - self._frames).sums[:, REWARD]
        self._frames = frames
        rewards = self._rewards + worth(queues) - worth(self._start)
        controls = np.concatenate(self._scores)[self._play.warm_up :][:frames].mean(axis=0)
        return rewards / frames, (queues - self._start) / frames, controls


def _long_run_levels(values: ValueFunction, infinite: float, rng: np.random.Generator) -> Floats:
    """Draw starting levels from their long-run distribution, as a long buffer settles slowly."""
    queues = values.network.empty_queues(_REPLICAS)
    queues[..., values.rule.priced] = infinite
    for index, part in enumerate(values.subproblems):
        turn, solution = index // values.network.protocol.slots, part.solution
        queues[:, turn] += rng.choice(solution.grid.points, _REPLICAS, p=solution.occupancy)
    return queues
