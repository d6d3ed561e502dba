"""The value of the buffer levels when frames are independent, and the rule that follows it."""

import dataclasses
import functools

import numpy as np
from threadpoolctl import threadpool_limits

from relay_baselines.optimum.limits import priced_buffers, why_no_grid
from relay_baselines.optimum.subproblem import SubproblemOptimum, solve_subproblem
from relay_baselines.playing.rule import Rule, price_rule
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.draws import sample_gains
from relay_baselines.sampling.memo import per_network
from relay_env import InputError, Network
from relay_env.frame import FlowProtocol
from relay_env.numerics import Floats

_SAMPLES_SHARED = 12  # subproblems draw the same samples, and seldom need more than these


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

    @functools.cached_property
    def rule(self) -> Rule:
        """The optimal policy, as a compiled rule."""
        protocol, parts = self.network.protocol, self.subproblems
        prices = np.reshape([part.prices for part in parts], (protocol.turns, protocol.slots, -1))
        grids, values = [p.solution.grid for p in parts], [p.solution.values for p in parts]
        rule = price_rule(protocol, prices.sum(axis=1))
        return rule.with_values(grids, values, priced_buffers(self.network))

    @property
    def judge(self) -> Rule:
        """The rule that measures regret. It has no tie-break, since ties cost nothing."""
        return self.rule._replace(tie_break=0.0)

    def worth(self, queues: Floats) -> Floats:
        """W: the worth of queues (…, turns, buffers) just after a choice, in bits per symbol."""
        total = np.zeros(queues.shape[:-2])
        for index, part in enumerate(self.subproblems):
            own = queues[..., index // self.network.protocol.slots, :]
            total += part.solution.grid.interpolate(part.solution.values, own) + own @ part.prices
        return total[()]

    def credit_for(self, growth: Floats) -> Floats:
        """What `worth` and regret credit for the growth (…, turns, buffers) of infinite buffers.

        Both value a stored bit as if it will be delivered, but bits that pile up never are.
        """
        return (growth * self.rule.prices).sum(axis=(-1, -2))


def check_backlogged(network: Network) -> Network:
    """Return the network, or refuse it if it has traffic."""
    if not isinstance(network.protocol, FlowProtocol):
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
    draw = functools.partial(sample_gains, network.scenario)
    shared_draw = functools.lru_cache(maxsize=_SAMPLES_SHARED if count > 1 else 0)(draw)
    with threadpool_limits(1, "blas"):  # threaded LU rounds differently for each thread count
        parts = [
            solve_subproblem(network, n, prices[n // protocol.slots], shared_draw)
            for n in range(count)
        ]
    return ValueFunction(network, parts)
