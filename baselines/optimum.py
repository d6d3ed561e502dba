"""The best long-run rate with finite buffers, and the policy that attains it."""

import dataclasses
import functools
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from threadpoolctl import threadpool_limits

from relay_baselines.lambdas import tune_lambdas
from relay_baselines.lanes import LaneOptimum, priced_buffers, solve_lane
from relay_baselines.memo import per_network
from relay_baselines.offers import lane_count
from relay_baselines.rule import Rule, Values, play, price_rule, scratch
from relay_baselines.sampling import half_width, power_of_two, sample_gains
from relay_baselines.threads import thread_map
from relay_env import InputError, Network, network_of
from relay_env.arrays import Floats
from relay_env.channels import channel_of
from relay_env.seeds import Purpose, generator
from relay_env.stream import GainStream

UNKNOWN_OPTIMUM = (
    "With correlation, delayed CSI, a trace or a custom channel the optimum is not known: "
    "the ceiling is the bound, and the independent-frame solution is only a baseline."
)
_CHECK_GROUPS, _CHECK_REPLICAS = 4, 32
_LONG_QUEUE = 1000.0  # bits: where an infinite buffer starts, so that it seldom runs dry


@dataclasses.dataclass(frozen=True)
class Optimum:
    """Rates are mean rewards per frame: the sum rate, less any delay penalty."""

    rate: float
    error: float  # estimated bound on the rate's error, from the grid and the sample together
    played_rate: float  # of the optimal policy, simulated on fresh channels
    played_ci95: tuple[float, float]
    _plan: "Plan" = dataclasses.field(repr=False)

    def value(self, queues: Any) -> Any:
        """V: the long-run worth of these levels over empty buffers, in bits per symbol.

        `queues` is shaped as in the environment, with any leading axes. For round robin it is
        the sum of each user's worth just after its own turn.
        """
        protocol = self._plan.network.protocol
        queues = np.asarray(queues, dtype=np.float64)
        shape = (protocol.turns, 2) if protocol.private_buffers else (2,)
        if queues.shape[-len(shape) :] != shape:
            raise InputError(f"queues has shape {queues.shape}: it must end in {shape}.")
        queues = queues if protocol.private_buffers else queues[..., None, :]
        penalty = protocol.delay_penalty * protocol.turns * queues.sum(axis=(-1, -2))
        return self._plan.worth(queues) + penalty


@dataclasses.dataclass(frozen=True)
class Plan:
    """The solution for independent frames. On other channels it is only a baseline."""

    network: Network
    lanes: list[LaneOptimum]

    @property
    def rate(self) -> float:
        return sum(lane.rate for lane in self.lanes) / self.network.protocol.turns

    @functools.cached_property
    def rule(self) -> Rule:
        protocol = self.network.protocol
        points = np.array([lane.solution.values.shape for lane in self.lanes], dtype=np.int64)
        levels = np.zeros((len(points), 2, points.max()))
        values = np.zeros((len(points), points.max(), points.max()))
        prices = np.zeros((protocol.turns, 2))
        for index, (lane, (rows, columns)) in enumerate(zip(self.lanes, points, strict=True)):
            levels[index, 0, :rows], levels[index, 1, :columns] = lane.solution.grid
            values[index, :rows, :columns] = lane.solution.values
            prices[index // protocol.slots] += lane.prices
        return price_rule(protocol, prices)._replace(values=Values(points, levels, values))

    def worth(self, queues: Floats) -> Floats:
        """W, for queues (…, turns, 2)."""
        total = np.zeros(queues.shape[:-2])
        for index, lane in enumerate(self.lanes):
            own = queues[..., index // self.network.protocol.slots, :]
            grid, values = lane.solution.grid, lane.solution.values
            look_up = RegularGridInterpolator(grid, values, bounds_error=False, fill_value=None)
            gridded = own * [len(levels) > 1 for levels in grid]
            total = total + look_up(gridded).reshape(total.shape) + own @ lane.prices
        return total


def solve_optimum(env: Any) -> Optimum:
    """The optimum ρ of an environment or a `Network`, and the value function V, from

        ρ + V(q) = E[ max over actions ( reward + V(next q) ) ].

    Policy iteration solves it on two grids of levels. The estimate is extrapolated from both,
    corrected on fresh samples, and checked by playing the policy.
    """
    network = network_of(env)
    if not network.scenario.independent_frames:
        raise InputError(UNKNOWN_OPTIMUM)
    return _solve_optimum(network)


def independent_plan(network: Network) -> Plan:
    return _plan(network.replace(correlation=0, csi_delay=0))


@per_network
def _plan(network: Network) -> Plan:
    protocol = network.protocol
    prices = tune_lambdas(network).ceiling_prices.reshape(-1, 2)
    draw = functools.partial(sample_gains, network.scenario)
    shared_draw = functools.lru_cache(maxsize=12 * (lane_count(protocol) > 1))(draw)
    with threadpool_limits(1, "blas"):  # threaded LU rounds differently for each thread count
        lanes = [
            solve_lane(network, n, prices[n // protocol.slots], shared_draw)
            for n in range(lane_count(protocol))
        ]
    return Plan(network, lanes)


@per_network
def _solve_optimum(network: Network) -> Optimum:
    plan, ceiling = independent_plan(network), tune_lambdas(network).ceiling
    rate = plan.rate
    error = sum(lane.error for lane in plan.lanes) / network.protocol.turns
    if rate > ceiling or all(priced_buffers(network)):  # they differ by sampling error alone
        rate, error = ceiling, error + abs(rate - ceiling)
    groups = thread_map(functools.partial(_play, plan), range(_CHECK_GROUPS))
    replicas, drift = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    # Bits that pile up in an infinite buffer are worth nothing, and bits borrowed are paid back.
    borrowed = (drift.mean(axis=0) < 0) & priced_buffers(network)
    replicas += (drift * (borrowed - plan.rule.prices)).sum(axis=(1, 2))
    played, margin = float(replicas.mean()), half_width(replicas)
    # A queue in an infinite buffer never settles, so any finite play falls a little short.
    if abs(played - rate) > error + margin and not any(priced_buffers(network)):
        error = abs(played - rate) + margin
    return Optimum(rate, error, played, (played - margin, played + margin), plan)


def _play(plan: Plan, group: int) -> tuple[Floats, Floats]:
    """Each replica's mean reward, counting the worth that its buffers gained or lost, and
    their growth per frame.

    Replicas start from the solution's long-run levels, since a long buffer is slow to settle.
    """
    network, protocol = plan.network, plan.network.protocol
    rng = generator(Purpose.CHECKING, group)
    queues = np.zeros((_CHECK_REPLICAS, protocol.turns, 2))
    queues[..., np.array(priced_buffers(network))] = _LONG_QUEUE
    for index, lane in enumerate(plan.lanes):
        occupancy = lane.solution.occupancy
        cells = rng.choice(occupancy.size, _CHECK_REPLICAS, p=occupancy.ravel())
        for buffer, points in enumerate(np.unravel_index(cells, occupancy.shape)):
            queues[:, index // protocol.slots, buffer] += lane.solution.grid[buffer][points]
    stream = GainStream(channel_of(network.scenario), network.scenario, _CHECK_REPLICAS, rng)
    frames = max(power_of_two(2**16 / protocol.users, 2**10, 2**14), 16 * protocol.turns)
    start = queues.copy()
    rewards, played, room = -plan.worth(queues), 0, scratch(protocol)
    while played < frames:
        gains, shown = stream.next_block()
        choices = np.empty((*gains.shape[:2], protocol.slots), dtype=np.int64)
        play(protocol, plan.rule, played, gains, shown, queues, room, choices, rewards)
        played += len(gains)
    return (rewards + plan.worth(queues)) / played, (queues - start) / played
