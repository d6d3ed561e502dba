"""The best long-run rate with finite buffers, and the policy that attains it."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from relay_baselines.optimum.check import Play, played_rate
from relay_baselines.optimum.limits import why_no_optimum
from relay_baselines.optimum.value_function import (
    ValueFunction,
    check_backlogged,
    independent_values,
)
from relay_baselines.playing.rule import target_level
from relay_baselines.prices.control_variate import ceiling_error
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.memo import per_network
from relay_baselines.state import StateOptimum, state_optimum
from relay_env import InputError, Network
from relay_env.models import StateProtocol
from relay_env.network import EnvLike
from relay_env.numerics import Floats
from relay_env.simulation.wrapping import bare_network

_ROUNDING = 1e-9  # relative; all that is left where the grid and the sample are both exact
_LONG_QUEUE = 10  # target levels: a queue that wanders from there seldom runs dry in a check


@dataclasses.dataclass(frozen=True)
class Optimum:
    """The best long-run mean reward, which is the sum rate less any delay penalty.

    Attributes:
        rate: The optimum, in bit/s/Hz.
        error: An estimated bound on its error from the grid and the sample, in bit/s/Hz.
        played_rate: The optimal policy's mean reward in a simulation on fresh channels.
        played_ci95: The 95% interval (low, high) of `played_rate`.
        states: For a model with state, how many states it was solved on. Otherwise None.
        multipliers: For each limit on a mean, by name, what one unit more of slack would be worth.
    """

    rate: float
    error: float
    played_rate: float
    played_ci95: tuple[float, float]
    _values: ValueFunction | StateOptimum = dataclasses.field(repr=False)
    states: int | None = None
    multipliers: dict[str, float] = dataclasses.field(default_factory=dict)

    def value(self, queues: ArrayLike) -> float | Floats:
        """V: how much more the optimal policy earns in all from these levels than from empty ones.

        Args:
            queues: Levels in bits per symbol, shaped as `env.unwrapped.queues`, with any leading
                axes. In a model with state, the variables follow the levels, and V is over the
                start's.

        Returns:
            V in bits per symbol, with those leading axes. For round robin it is the sum of each
                user's value just after that user's own turn.

        Raises:
            InputError: If `queues` has the wrong shape.
        """
        queues = np.asarray(queues, dtype=np.float64)
        if isinstance(self._values, StateOptimum):
            return self._values.value_of(queues)
        protocol = self._values.network.flows
        shape = protocol.public_queues(np.zeros(protocol.queue_shape)).shape
        if queues.shape[-len(shape) :] != shape:
            raise InputError(f"queues has shape {queues.shape}: it must end in {shape}.")
        queues = queues if protocol.private_buffers else queues[..., None, :]
        penalty = protocol.delay_penalty * protocol.turns * queues.sum(axis=(-1, -2))
        return self._values.worth(queues) + penalty


def solve_optimum(env: EnvLike) -> Optimum:
    """Find the best long-run mean reward r̄, and the value function V of the buffer levels q.

    They satisfy::

        r̄ + V(q) = E[ max over actions ( reward + V(next q) ) ]

    Policy iteration solves this on a grid of levels, until no change of policy gains more than a
    part in a million. The grid's spacing is then halved, and halved again if r̄ moved by over
    0.1%. The result is extrapolated, corrected on fresh samples, and checked by playing the policy.
    For a model with state, q is the whole state, and r̄ is the best within any limits on means.

    Args:
        env: A relay environment (single or vector, wrapped or not), or a `Network`.

    Returns:
        The optimum in bit/s/Hz, with its error and V.

    Raises:
        InputError: If the network has traffic, correlation, delayed CSI, a trace or a custom
            channel, or is a system model too large for a grid. For all but traffic, use
            `upper_bound`. Also if no policy keeps a model's limits.
    """
    network = check_backlogged(bare_network(env))
    if reason := why_no_optimum(network):
        raise InputError(reason)
    return _solve_optimum(network)


@per_network
def _solve_optimum(network: Network) -> Optimum:
    if isinstance(network.protocol, StateProtocol):
        found = state_optimum(network)
        assert isinstance(found, StateOptimum)
        played, margin = found.played
        ends = played - margin, played + margin
        return Optimum(
            found.rate, found.error, played, ends, found, found.states, found.multipliers
        )
    values, ceiling = independent_values(network), tune_lambdas(network).ceiling
    rate, error = values.rate, values.error
    if rate > ceiling or all(values.rule.priced):  # then the optimum is the ceiling
        rate, error = ceiling, error + abs(rate - ceiling)
    played, margin = played_rate(values, _steady_play(values))
    if played - 2 * margin > rate:  # no optimum is below what a policy has surely reached
        rate, error = played, max(error, played - rate) + margin
    # A queue in an infinite buffer never settles, so any finite play falls a little short.
    if abs(played - rate) > error + margin and not any(values.rule.priced):
        error = abs(played - rate) + margin
    # The optimum lies between the play and the ceiling, which can say more than a coarse grid does.
    above, below = ceiling - rate, rate - played + 2 * margin
    if max(above, below) < error:
        error = min(error, max(above + ceiling_error(network), below))
    error += _ROUNDING * abs(rate)
    return Optimum(rate, error, played, (played - margin, played + margin), values)


def _steady_play(values: ValueFunction) -> Play:
    """A play of the optimal policy that starts each infinite buffer where the policy holds it.

    At fixed rates the policy holds it firmly. Otherwise the level wanders, and the check would run
    it dry, so both the start and the target are raised. That leaves the long-run rate as it is.
    """
    protocol, rule = values.network.flows, values.rule
    level = target_level(protocol) * (1 if protocol.rate_step else _LONG_QUEUE)
    rule = rule._replace(targets=np.where(rule.priced, level, rule.targets))
    return Play(values.network, rule, level, thrifty=not rule.priced.any())
