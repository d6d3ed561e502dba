"""The caveats that follow from a network and its solution, whichever policies play."""

import math
from collections.abc import Iterator, Sequence

from relay_baselines import Headroom, UpperBound
from relay_baselines.memory import BOUND_KINDS, MOST_TURNS
from relay_baselines.optimum import UNKNOWN_OPTIMUM, priced_buffers, why_no_optimum
from relay_baselines.prices import why_no_prices
from relay_env import Network, Scenario
from relay_env.models import ModelProtocol, StateProtocol
from relay_lab.scoring.reference import Reference

AGAINST_CEILING = "Scores stand against the ceiling, which may lie well above the optimum."
_ROUGH = 0.02  # An optimum whose error is above this share of it gets a note.
_NOTABLE_LOSS = 0.005  # So does a policy that surely falls short by this share.
_ROUNDING = 1e-9  # of a typical reward
ONLY_A_BOUND = "there is only an upper bound, and "  # words of `UNKNOWN_OPTIMUM`
NOT_OPTIMAL = "The row 'optimal' is the independent-frame solution. It is not optimal here."


def on_reference(reference: Reference) -> Iterator[str]:
    """Caveats on what the scores stand against."""
    if reference.headroom:
        yield from on_headroom(reference.network, reference.headroom)
    elif isinstance(reference.network.protocol, StateProtocol):
        yield from _on_state(reference, reference.network.protocol)
    elif reference.network.scenario.system_model:
        yield from on_model(reference.network)
    elif reference.bound:
        yield from on_bound(reference.network, reference.bound)


def on_scenario(scenario: Scenario, baselines: Sequence[str]) -> Iterator[str]:
    """Caveats that follow from the channel model, given the names of the baselines played."""
    if not (scenario.independent_frames or scenario.traffic_fields):
        if "optimal" in baselines:
            yield NOT_OPTIMAL
        if not scenario.system_model:  # A model's own notes say so, and what it has instead.
            yield UNKNOWN_OPTIMUM
    if scenario.trace:
        yield from scenario.trace.notes
        yield "On a trace, intervals cover the choice of starting row, not other traces."


def on_bound(network: Network, bound: UpperBound) -> Iterator[str]:
    """Caveats on an upper bound that may be well above the optimum."""
    if bound.kind == "optimum":
        return
    scenario = network.scenario
    attained = all(priced_buffers(network)) and not scenario.csi_delay
    if bound.kind != "relaxation" and not attained:
        yield f"The upper bound is {BOUND_KINDS[bound.kind]}, and may lie well above the optimum."
    elif scenario.csi_delay > 1:
        yield "The upper bound is the one for CSI one frame old, so here it is loose."
    if network.protocol.turns > MOST_TURNS:
        yield f"With over {MOST_TURNS} users in round robin, planner is the same as independent."


def on_headroom(network: Network, found: Headroom) -> Iterator[str]:
    """Caveats on the headroom. If the network is overloaded, the first one says so."""
    if found.factor < 1:
        yield (
            f"The headroom is {found.factor:.3g}, so no policy can keep up with these arrivals. "
            "Queues fill up, and delays then reflect source_buffer."
        )
    if network.scenario.csi_delay:
        yield "The headroom takes the CSI to be on time, so the true one is lower."


def _on_state(reference: Reference, protocol: StateProtocol) -> Iterator[str]:
    """`on_model` for a model with state."""
    network, found = reference.network, reference.with_state
    no_prices = why_no_prices(network)
    if found:
        yield from found.notes
        size = abs(found.rate) or protocol.typical_reward
        if found.error > _ROUGH * size + _ROUNDING * protocol.typical_reward:
            yield (
                f"The optimum is rough: {found.rate:.4g} ± {found.error:.2g}. Its policy earned "
                f"{found.played[0]:.4g} in a short play. A grid blurs thresholds on a continuous "
                "quantity, and a sample blurs rare events. Listed values and a few discrete events "
                "are exact."
            )
        notable = _NOTABLE_LOSS * size + found.error
        may_lose = protocol.layout.limits and found.loss > notable
        if may_lose and sum(found.played) < found.rate - notable:
            yield (
                f"To be sure of the limits, optimal earns about {found.rate - found.played[0]:.2g} "
                "less than the optimum. Regret is measured against it, and only its interval "
                "allows for that."
            )
    elif reference.sought_a_bound and (reason := why_no_optimum(network)):
        yield reason.replace(ONLY_A_BOUND, "") if no_prices else reason
        yield "So policies can only be compared with each other." if no_prices else AGAINST_CEILING
    if no_prices:
        yield no_prices
    elif any(limit.name in protocol.buffer_names for limit in protocol.layout.limits):
        yield "The ceiling and priced leave out any limit on a buffer's level."
    yield from protocol.scenario.notes()


def on_model(network: Network) -> Iterator[str]:
    """Why there is no optimum, if so, and what in the model may not be as its author meant."""
    if reason := why_no_optimum(network):
        yield reason
        yield AGAINST_CEILING
    protocol = network.protocol_as(ModelProtocol)
    step = protocol.rate_step
    yield from protocol.scenario.notes()
    for name, size in protocol.layout.buffers.items():
        if step and size < math.inf and not math.isclose(size / step, round(size / step)):
            yield (
                f"Rates are multiples of {step:g}, but the buffer {name} holds {size:g}, so parts "
                f"of packets move too. A size is in bits per symbol: L packets are L × {step:g}."
            )
            break
    if all(action.has_cost for action in protocol.layout.actions):
        yield "Every transmission has a cost. To allow waiting, add Transmission('idle')."
