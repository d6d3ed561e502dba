"""The baselines, behind SB3's `predict`."""

from typing import Any

import numpy as np

from relay_baselines.memory.planner import planner_rule
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.playing.loop import decide
from relay_baselines.playing.rule import price_rule
from relay_baselines.prices.lambdas import backlogged, prices_from, tune_lambdas
from relay_baselines.sampling.memo import holding_solutions
from relay_baselines.traffic.rules import queue_rule
from relay_env import InputError, Network, checks
from relay_env.frame import Decoded
from relay_env.numerics import Bools, Floats, Ints
from relay_env.scenario import Learned, holdout
from relay_env.wrapping import bare_network

__all__ = ["NAMES", "Baseline", "make", "why_unplayable"]


NAMES = (
    "optimal",
    "independent",
    "priced",
    "paper",
    "greedy",
    "direct",
    "random",
    "planner",
    "backpressure",
    "hops",
)
_BACKLOGGED_ONLY, _TRAFFIC_ONLY = ("optimal", "independent", "planner"), ("backpressure", "hops")
_HALF_WAY = np.full(2, 0.5)  # `hops` counts a bit at the relay as half


class Baseline:
    """A policy that sees the observation and nothing else of the environment's state."""

    def __init__(self, name: str, network: Network, rule: Any, seed: int = 0) -> None:
        self.name, self.network = name, network
        self.rule = rule  # None for uniform choices
        self.learned: Learned | None = None  # the rows of a trace that the planner was fitted on
        self._rng = np.random.default_rng(seed)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The action for one observation, or actions for a batch. `random` is always random."""
        actions = self.network.actions.from_choices(
            self._choose(self.network.codec.decode(observation))
        )
        return actions[0, ...] if self.network.codec.is_single(observation) else actions, state

    def _choose(self, seen: Decoded) -> Ints:
        protocol = self.network.protocol
        if self.rule is None:
            return self.network.actions.random_choices(self._rng, (len(seen.gains),))
        choices = np.empty((len(seen.gains), protocol.slots), dtype=np.int64)
        decide(protocol, self.rule.for_one_thread(), seen, choices)
        return choices


def make(name: str, env: Any, *, lambdas: Any = None, seed: int = 0) -> Baseline:
    """The baseline `name` for an environment (wrapped or vector, too) or a `Network`.

    `lambdas` replaces the tuned λ of `paper` and `priced`. `seed` is for `random`.
    `independent` is the same policy as `optimal`, named for channels where it is not optimal.
    On a trace, `planner` is fitted on the `trace_span` that was given, or else on the first 70%.
    """
    name, network = checks.one_of("baseline", name, NAMES), bare_network(env)
    if reason := why_unplayable(name, network):
        raise InputError(reason)
    if lambdas is not None and name not in ("paper", "priced"):
        raise checks.refuse("lambdas", lambdas, f"only paper and priced take λ, not {name}.")
    if name == "planner":
        return _planner(network)
    return Baseline(name, network, _rule(name, network, lambdas), seed)


def why_unplayable(name: str, network: Network) -> str | None:
    protocol = network.protocol
    if name in (_BACKLOGGED_ONLY if protocol.has_traffic else _TRAFFIC_ONLY):
        others = "hops or backpressure" if protocol.has_traffic else "traffic-nodba or traffic-odba"
        return f"The baseline {name} cannot play {protocol.title}. Use {others}."
    transmissions = backlogged(network).protocol
    if name == "direct" and not transmissions.direct_modes:
        return f"Every {transmissions.title} action uses the relay, so it has no 'direct'."
    return None


def _rule(name: str, network: Network, lambdas: Any) -> Any:
    if name == "random":
        return None
    if name in ("optimal", "independent"):
        return independent_values(network).rule
    if name in _TRAFFIC_ONLY:
        return queue_rule(network, _HALF_WAY if name == "hops" else None, by_squares=True)
    prices, modes = _prices_and_modes(name, backlogged(network), lambdas)
    if network.protocol.has_traffic:
        return queue_rule(network, prices, whole_feeds=name == "paper", modes=modes)
    return price_rule(network.protocol, prices, name == "paper", modes)


def _prices_and_modes(name: str, network: Network, lambdas: Any) -> tuple[Floats, Bools | None]:
    protocol = network.protocol
    if lambdas is not None:
        pairs = _checked_lambdas(network, lambdas)
        return prices_from(protocol, pairs), protocol.modes_allowed_by(pairs[0])
    if name == "paper":
        return tune_lambdas(network).prices, None
    if name == "priced":
        return tune_lambdas(network).ceiling_prices, None
    if name == "greedy":
        return np.zeros(2), None
    return np.zeros(2), np.isin(protocol.modes, protocol.direct_modes)


@holding_solutions()
def _planner(network: Network) -> Baseline:
    fitted = network.replace(trace_span=holdout.fitting_span(network.scenario))
    planner = Baseline("planner", network, planner_rule(fitted))
    planner.learned = Learned.on(fitted.scenario)
    return planner


def _checked_lambdas(network: Network, lambdas: Any) -> Floats:
    """(1, 2), or (turns, 2)."""
    cells = np.array(lambdas, dtype=object)
    if cells.shape not in ((2,), (network.protocol.turns, 2), (2 * network.protocol.turns,)):
        raise checks.refuse("lambdas", lambdas, "give two, or for round robin a pair a user.")
    return np.array([checks.number("lambdas", cell, -1e12, 1e12) for cell in cells.flat]).reshape(
        -1, 2
    )
