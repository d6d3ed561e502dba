"""The best long-run rate with finite buffers, and the policy that attains it."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from relay_baselines.optimum.check import Play, played_rate
from relay_baselines.optimum.value_function import (
    ValueFunction,
    check_backlogged,
    independent_values,
)
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.memo import per_network
from relay_env import InputError, Network
from relay_env.network import EnvLike
from relay_env.numerics import Floats
from relay_env.simulation.wrapping import bare_network

UNKNOWN_OPTIMUM = (
    "With correlation, delayed CSI, a trace or a custom channel the optimum is not known: "
    "there is only an upper bound, and the independent-frame solution is only a baseline."
)


@dataclasses.dataclass(frozen=True)
class Optimum:
    """Rates are mean rewards per frame: the sum rate, less any delay penalty."""

    rate: float
    error: float  # estimated bound on the rate's error, from the grid and the sample together
    played_rate: float  # of the optimal policy, simulated on fresh channels
    played_ci95: tuple[float, float]
    _values: ValueFunction = dataclasses.field(repr=False)

    def value(self, queues: ArrayLike) -> float | Floats:
        """V: the long-run worth of these levels over empty buffers, in bits per symbol.

        `queues` is shaped as in the environment, with any leading axes. For round robin it is
        the sum of each user's worth just after its own turn.
        """
        protocol = self._values.network.protocol
        queues = np.asarray(queues, dtype=np.float64)
        shape = protocol.public_queues(np.zeros(protocol.queue_shape)).shape
        if queues.shape[-len(shape) :] != shape:
            raise InputError(f"queues has shape {queues.shape}: it must end in {shape}.")
        queues = queues if protocol.private_buffers else queues[..., None, :]
        penalty = protocol.delay_penalty * protocol.turns * queues.sum(axis=(-1, -2))
        return self._values.worth(queues) + penalty


def solve_optimum(env: EnvLike) -> Optimum:
    """The optimum ρ of an environment or a `Network`, and the value function V, from

        ρ + V(q) = E[ max over actions ( reward + V(next q) ) ].

    Policy iteration solves it on two grids of levels. The estimate is extrapolated from both,
    corrected on fresh samples, and checked by playing the policy.
    """
    network = check_backlogged(bare_network(env))
    if not network.scenario.independent_frames:
        raise InputError(UNKNOWN_OPTIMUM)
    return _solve_optimum(network)


@per_network
def _solve_optimum(network: Network) -> Optimum:
    values, ceiling = independent_values(network), tune_lambdas(network).ceiling
    rate, error = values.rate, values.error
    if rate > ceiling or all(values.rule.priced):  # they differ by sampling error alone
        rate, error = ceiling, error + abs(rate - ceiling)
    played, margin = played_rate(
        values, Play(network, values.rule, thrifty=not any(values.rule.priced))
    )
    # A queue in an infinite buffer never settles, so any finite play falls a little short.
    if abs(played - rate) > error + margin and not any(values.rule.priced):
        error = abs(played - rate) + margin
    return Optimum(rate, error, played, (played - margin, played + margin), values)
