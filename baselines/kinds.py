"""Which baselines each kind of problem has, and the compiled rule behind each."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_baselines.memory.planner import planner_rule
from relay_baselines.optimum.limits import why_no_grid
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.playing import CompiledRule, Playout, Scheduler, Totals
from relay_baselines.playing.max_link import MaxLinkRule
from relay_baselines.playing.rule import price_rule
from relay_baselines.playing.state_loop import StatePlayout, StateRule
from relay_baselines.prices.lambdas import prices_from, tune_lambdas
from relay_baselines.prices.with_limits import ceiling_of, why_no_prices
from relay_baselines.state import state_optimum
from relay_baselines.state.rules import GreedyRule, RandomRule, ScoringRule
from relay_baselines.traffic import TrafficTotals
from relay_baselines.traffic.rules import queue_rule
from relay_env import InputError, Network, checks
from relay_env.channels import Stream
from relay_env.frame import Backlogged, FlowProtocol
from relay_env.models import StateProtocol
from relay_env.numerics import Bools, Floats
from relay_env.protocols import PROTOCOLS

__all__ = ["default_baselines", "playout_of", "why_unplayable"]

_EMPTY_PRICE, _FULL_PRICE = 0.8, 0.2  # what a stored bit is worth to `by-level`
_NO_LAMBDAS = "a system model has tuned prices, and no λ."
_PAPERS, _TRAFFIC, _MODELS, _STATE = "backlogged", "traffic", "system-model", "state-model"
_ALL = _PAPERS, _TRAFFIC, _MODELS, _STATE
_KINDS_PLAYED = {
    **dict.fromkeys(["optimal", "independent"], (_PAPERS, _MODELS, _STATE)),
    "priced": _ALL,
    "paper": (_PAPERS, _TRAFFIC),
    "greedy": _ALL,
    "direct": (_PAPERS, _TRAFFIC),
    "random": _ALL,
    "planner": (_PAPERS,),
    "priced-nominal": _ALL,
    "by-level": (_PAPERS, _TRAFFIC, _MODELS),
    **dict.fromkeys(["backpressure", "hops"], (_TRAFFIC,)),
    "max-link": (_MODELS,),
}
NAMES = tuple(_KINDS_PLAYED)
# A comparison that names no policies plays those of these that it can, in this order.
_BEST_FIRST = (
    *("optimal", "independent", "planner", "hops", "backpressure", "priced", "priced-nominal"),
    *("by-level", "paper", "max-link", "greedy", "direct", "random"),
)


def default_baselines(network: Network) -> list[str]:
    """The baselines of a comparison that names none, the best first."""
    left_out = ["independent", "planner"] if network.scenario.independent_frames else ["optimal"]
    left_out += [] if network.scenario.shadowing_db else ["priced-nominal", "by-level"]
    kind = network.protocol.kind
    names = [name for name in _BEST_FIRST if kind in _KINDS_PLAYED[name] and name not in left_out]
    return [name for name in names if not why_unplayable(name, network)]


def why_unplayable(name: str, network: Network) -> str | None:
    """The reason that this baseline cannot play this network, or None if it can."""
    protocol, model = network.protocol, network.scenario.system_model
    if protocol.kind not in _KINDS_PLAYED[name]:
        protocols = [each for each, cls in PROTOCOLS.items() if cls.kind in _KINDS_PLAYED[name]]
        return (
            f"The baseline {name} cannot play {protocol.title}. It is for {', '.join(protocols)}. "
            f"Use {', '.join(default_baselines(network))} here."
        )
    if name == "max-link" and not model.is_relay_selection:
        return "The baseline max-link plays only relay selection (--protocol selection)."
    if name in ("optimal", "independent") and (reason := why_no_grid(network)):
        return f"There is no baseline {name} here. {reason}"
    if name in ("priced", "priced-nominal") and (reason := why_no_prices(network)):
        return f"There is no baseline {name} here. {reason}"
    if name == "direct" and not protocol.direct_modes:
        title = network.backlogged().protocol.title
        return f"Every {title} action uses the relay, so it has no 'direct'."
    return None


def playout_of(network: Network, stream: Stream, queues: Floats, scheduler: Scheduler) -> Playout:
    """What plays this network's frames, and adds up what happens in them."""
    if network.protocol.kind == _STATE:
        return StatePlayout(network, stream, queues, scheduler)
    # A named tuple cannot extend another, so the two classes only have the same methods.
    totals: Any = TrafficTotals if network.protocol.kind == _TRAFFIC else Totals
    return Playout(network, stream, queues, scheduler, totals)


def rule_for(name: str, network: Network, lambdas: ArrayLike | None) -> CompiledRule | None:
    """The compiled rule of a baseline that can play the network, or None for uniform choices."""
    protocol = network.protocol
    if isinstance(protocol, StateProtocol):
        if lambdas is not None:
            raise checks.refuse("lambdas", lambdas, _NO_LAMBDAS)
        return _state_rule(name, network)
    match name:
        case "random":
            return None
        case "optimal" | "independent":
            return independent_values(network).rule
        case "planner":
            return planner_rule(network)
        case "max-link":
            return MaxLinkRule(network.flows.routes, protocol.buffer_sizes)
        case "backpressure":
            return queue_rule(network, None, by_squares=True)
        case "hops":  # A bit at the relay has made one hop of two.
            return queue_rule(network, np.full(2, 0.5), by_squares=True)
    prices, modes = _prices_and_modes(name, network.backlogged(), lambdas)
    # `by-level` needs no tuning: a price falls in a line as its buffer fills.
    fall, must_fit = (_EMPTY_PRICE - _FULL_PRICE) * (name == "by-level"), name == "paper"
    if not isinstance(protocol, FlowProtocol):
        return queue_rule(network, prices, must_fit=must_fit, modes=modes)._replace(fall=fall)
    rule = price_rule(protocol, prices, must_fit, modes)
    # Only prices that are meant to balance the buffers need a tie-break to help them.
    return rule._replace(fall=fall, tie_break=0.0) if name in ("by-level", "greedy") else rule


def _state_rule(name: str, network: Network) -> StateRule:
    if name == "random":
        return RandomRule()
    if name == "greedy":
        return GreedyRule(network.protocol_as(StateProtocol))
    if name in ("optimal", "independent"):
        if isinstance(found := state_optimum(network), str):
            raise InputError(f"There is no baseline {name} here. {found}")
        return found.rule
    *_, terms, mixture = ceiling_of(network if name == "priced" else network.nominal())
    return ScoringRule(terms, np.array([each.policy for each in mixture.columns]), mixture.shares)


def _prices_and_modes(
    name: str, network: Network, lambdas: ArrayLike | None
) -> tuple[Floats, Bools | None]:
    """A price rule's price for each buffer, and a mask of the modes that it may use (None: all)."""
    protocol = network.flows
    if lambdas is not None:
        if not isinstance(protocol, Backlogged):
            raise checks.refuse("lambdas", lambdas, _NO_LAMBDAS)
        pairs = _checked_lambdas(protocol.turns, lambdas)
        return prices_from(protocol, pairs), protocol.modes_allowed_by(pairs[0])
    if name == "paper":
        return tune_lambdas(network).prices, None
    if name in ("priced", "priced-nominal"):
        return tune_lambdas(network if name == "priced" else network.nominal()).ceiling_prices, None
    price = _EMPTY_PRICE if name == "by-level" else 0.0
    if name == "greedy" and protocol.kind == _MODELS:
        price = -protocol.delay_penalty  # which is what a stored bit earns in this frame
    modes = np.isin(protocol.modes, protocol.direct_modes) if name == "direct" else None
    return np.full_like(protocol.buffer_sizes, price), modes


def _checked_lambdas(turns: int, lambdas: ArrayLike) -> Floats:
    """The user's λ, as one pair (1, 2) or as a pair for each turn (turns, 2)."""
    cells = np.array(lambdas, dtype=object)
    if cells.shape not in ((2,), (turns, 2), (2 * turns,)):
        raise checks.refuse("lambdas", lambdas, "give two, or for round robin a pair a user.")
    numbers = [checks.number("lambdas", cell, -1e12, 1e12) for cell in cells.flat]
    return np.reshape(numbers, (-1, 2))
