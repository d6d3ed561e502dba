"""The value of the buffer levels when frames are independent, and the rule that follows it."""

import dataclasses
import functools

import numpy as np
from threadpoolctl import threadpool_limits

from relay_baselines.optimum.limits import priced_buffers, why_no_grid
from relay_baselines.optimum.subproblem import SubproblemOptimum, solve_subproblem
from relay_baselines.playing.rule import Rule, price_rule
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.grid import Grid
from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.weighted import weighted_frames
from relay_env import InputError, Network
from relay_env.numerics import Floats

_SAMPLES_SHARED = 12  # subproblems draw the same samples, and seldom need more than these
_NEVER_DRY = 1e6  # typical rates: a level that no play can use up


@dataclasses.dataclass(frozen=True)
class ValueFunction:
    """The solution for independent frames. On other channels it is only a baseline."""

    network: Network
    subproblems: list[SubproblemOptimum]

    @property
    def rate(self) -> float:
        return sum(part.rate for part in self.subproblems) / self.network.protocol.turns

    @property
    def error(self) -> float:
        return sum(part.error for part in self.subproblems) / self.network.protocol.turns

    @property
    def loss(self) -> float:
        """An estimate of the most that `rule` earns below the optimum."""
        return sum(part.loss for part in self.subproblems) / self.network.protocol.turns

    @functools.cached_property
    def rule(self) -> Rule:
        """The optimal policy, as a compiled rule."""
        rule = self._following([part.policy for part in self.subproblems])
        if not self.network.flows.rate_step:
            return rule
        # At fixed rates, to refuse free packets would make an infinite buffer act as a finite one.
        least = np.where(rule.priced, self.network.flows.price_range[0], -np.inf)
        return rule._replace(least_prices=least)

    @functools.cached_property
    def judge(self) -> Rule:
        """The optimal policy if infinite buffers never run dry, so that they need no steering."""
        if not self.rule.priced.any():
            return self.rule
        solved = [(part.solution.grid, part.solution.values) for part in self.subproblems]
        return self._following(solved)._replace(tie_break=0.0)

    def _following(self, functions: list[tuple[Grid, Floats]]) -> Rule:
        protocol, parts = self.network.flows, self.subproblems
        prices = np.reshape([part.prices for part in parts], (protocol.turns, protocol.slots, -1))
        grids, values = zip(*functions, strict=True)
        rule = price_rule(protocol, prices.sum(axis=1))
        return rule.with_values(grids, values, priced_buffers(self.network))

    def never_dry(self, replicas: int) -> Floats:
        """Queues for `judge` to start from: empty, but with ample bits in each infinite buffer."""
        ample = _NEVER_DRY * self.network.flows.typical_rate
        return self.network.empty_queues(replicas) + ample * self.rule.priced

    def worth(self, queues: Floats) -> Floats:
        """W: the worth of queues (…, turns, buffers) just after a choice, in bits per symbol."""
        total = np.zeros(queues.shape[:-2])
        for index, part in enumerate(self.subproblems):
            own = queues[..., index // self.network.protocol.slots, :]
            total += part.solution.grid.interpolate(part.solution.values, own) + own @ part.prices
        return total[()]

    def credit_for(self, growth: Floats) -> Floats:
        """What `worth` credits for the growth (…, turns, buffers) of infinite buffers.

        It values a stored bit as if it will be delivered, but bits that pile up never are.
        """
        return (growth * self.rule.prices).sum(axis=(-1, -2))


def check_backlogged(network: Network) -> Network:
    """Return the network, or refuse it if it has traffic."""
    if network.protocol.kind == "traffic":
        raise InputError("With traffic the optimum is not known, and nor is a useful bound.")
    return network


def independent_values(network: Network) -> ValueFunction:
    """Solve the network as if its frames were independent and its CSI on time."""
    if reason := why_no_grid(check_backlogged(network)):
        raise InputError(reason)
    return _solve_subproblems(network.replace(correlation=0, csi_delay=0))


@per_network
def _solve_subproblems(network: Network) -> ValueFunction:
    protocol, count = network.protocol, network.protocol.turns * network.protocol.slots
    prices = tune_lambdas(network).ceiling_prices.reshape(protocol.queue_shape)
    draw = functools.partial(weighted_frames, network)
    shared_draw = functools.lru_cache(maxsize=_SAMPLES_SHARED if count > 1 else 0)(draw)
    with threadpool_limits(1, "blas"):  # threaded LU rounds differently for each thread count
        parts = [
            solve_subproblem(network, n, prices[n // protocol.slots], shared_draw)
            for n in range(count)
        ]
    return ValueFunction(network, parts)
