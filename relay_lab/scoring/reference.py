"""What is solved for a network before any policy plays."""

import dataclasses
import math
from typing import Any

from relay_baselines import Headroom, UpperBound, headroom, solve_optimum, tune_lambdas, upper_bound
from relay_baselines.optimum import ValueFunction, independent_values, why_no_optimum
from relay_baselines.prices import why_no_prices
from relay_baselines.state import StateOptimum, state_optimum
from relay_env import Network
from relay_env.frame import FlowProtocol
from relay_env.models import StateProtocol

_STEPS_QUEUED = 4  # Even a harsh delay penalty leaves about this many steps in a buffer.
_CROSSINGS = 2  # A warm-up lets a queue cross its buffer this many times.
# With traffic, a queue at load L takes about _SETTLING / (1 − L)² frames to forget its start.
_SETTLING = 200
# The shortest warm-up with traffic. A weak policy is nearer to overload than the headroom suggests.
_FEWEST_FRAMES = 1024
_FILLINGS = 4  # The warm-up of an overloaded network could fill a source queue this many times.
# The figures that describe a network and not a policy, as `Reference.figures` gives them.
NETWORK_FIGURES = (
    *("optimum", "optimum_error", "ceiling", "upper_bound", "upper_bound_error"),
    *("upper_bound_kind", "headroom", "headroom_error"),
)


@dataclasses.dataclass(frozen=True)
class Reference:
    """What the policies on one network are scored against, and how they are to be measured."""

    network: Network
    ceiling: float | None  # A model with state may have none.
    typical_bits: float  # about how many bits per symbol move at a time
    typical_reward: float  # about how much one such move, or one drop, changes the total reward
    frames_to_settle: float  # a first guess at the warm-up
    precision: float  # the half-width that the score's interval aims for, as a share of the score
    bound: UpperBound | None = None
    values: ValueFunction | None = None  # where the optimum is known, the function behind it
    headroom: Headroom | None = None  # with traffic, in place of a bound
    with_state: StateOptimum | None = None  # in a model with state, in place of `values`
    sought_a_bound: bool = True

    @classmethod
    def of(cls, network: Network, find_bound: bool = True) -> "Reference":
        """Solve the network. Without `find_bound`, the slow optimum or bound is left out."""
        if isinstance(network.protocol, StateProtocol):
            return cls._with_state(network, network.protocol, find_bound)
        ceiling, protocol, scenario = (
            tune_lambdas(network).ceiling,
            network.protocol,
            network.scenario,
        )
        if not isinstance(protocol, FlowProtocol):
            spare, packet = headroom(network), scenario.packet_size
            settling = _frames_to_settle_traffic(network, spare.factor)
            loss = packet * (1 + scenario.drop_penalty) / float(scenario.arrivals.sum())
            # A delay is far noisier than a rate.
            return cls(network, ceiling, packet, loss, settling, precision=0.01, headroom=spare)
        bound = upper_bound(network) if find_bound else None
        values = independent_values(network) if bound and bound.kind == "optimum" else None
        bits = protocol.typical_rate
        settling = _frames_to_cross(network, min(ceiling / 2, bits))
        return cls(network, ceiling, bits, bits, settling, 0.002, bound, values)

    @classmethod
    def _with_state(
        cls, network: Network, protocol: StateProtocol, find_bound: bool
    ) -> "Reference":
        ceiling = None if why_no_prices(network) else tune_lambdas(network).ceiling
        found = state_optimum(network) if find_bound and not why_no_optimum(network) else None
        assert not isinstance(found, str)
        bound = upper_bound(network) if found or (find_bound and ceiling is not None) else None
        # Nothing tells how slow a variable is, so the warm-up starts short and grows by need.
        typical = protocol.typical_rate, protocol.typical_reward
        return cls(network, ceiling, *typical, 0, 0.01, bound, None, None, found, find_bound)

    @property
    def optimal_loss(self) -> float:
        """The most that `optimal` may earn below the optimum, by its solver and by its play."""
        if not self.values:
            return self.with_state.loss if self.with_state else 0.0
        best = solve_optimum(self.network)
        return min(self.values.loss, max(best.rate + best.error - best.played_ci95[0], 0))


def network_figures(
    ceiling: float | None, bound: UpperBound | None, spare: Headroom | None
) -> dict[str, Any]:
    """The values of `NETWORK_FIGURES`, with None for those that are not known."""
    rate, error, kind = dataclasses.astuple(bound) if bound else (None,) * 3
    optimum = (rate, error) if kind == "optimum" else (None, None)
    factor = dataclasses.astuple(spare) if spare else (None, None)
    return dict(zip(NETWORK_FIGURES, (*optimum, ceiling, rate, error, kind, *factor), strict=True))


def _frames_to_cross(network: Network, step: float) -> float:
    """The frames that buffers need to forget their start, if they move `step` bits at a time.

    A level moves like a random walk, so it crosses its buffer in (size / step)² moves.
    """
    scenario, protocol, step = network.scenario, network.protocol, max(step, 1e-30)
    longest = float(protocol.buffer_sizes.max(initial=0))
    if scenario.delay_penalty:  # A penalty keeps queues short, however large the buffers are.
        longest = min(longest, step * (_STEPS_QUEUED + 1 / math.sqrt(scenario.delay_penalty)))
    # A frame of a system model mostly moves one buffer, so each waits for the others.
    frames_per_move = len(protocol.buffer_sizes) if scenario.system_model else protocol.turns
    return _CROSSINGS * frames_per_move * (longest / step) ** 2


def _frames_to_settle_traffic(network: Network, factor: float) -> float:
    """The same for the queues of a network with traffic, whose headroom is `factor`."""
    if factor > 1:
        return max(_SETTLING / (1 - 1 / factor) ** 2, _FEWEST_FRAMES)
    excess = network.scenario.arrivals.mean() * max(1 - factor, 1e-9)
    return max(_FILLINGS * network.scenario.source_buffer / excess, _FEWEST_FRAMES)
