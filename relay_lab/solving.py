"""Everything that is known of a network without playing a user's policy."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from relay_baselines import (
    Headroom,
    Optimum,
    Tuning,
    UpperBound,
    holdout,
    planner_rate,
    solve_optimum,
    tune_lambdas,
)
from relay_baselines.prices import METHODS, why_no_prices
from relay_baselines.random_networks import drawn_networks, solve_each
from relay_baselines.sampling import holding_solutions, reporting_to
from relay_env import Network, checks
from relay_env.network import EnvLike
from relay_env.simulation.wrapping import bare_network
from relay_lab.report.display import Sheet, ShownAsTables
from relay_lab.report.solution_table import solution_rows
from relay_lab.report.titles import describe
from relay_lab.scoring.across_networks import loosest, mean_of, pooled_notes, scope
from relay_lab.scoring.intervals import estimate
from relay_lab.scoring.network_notes import on_reference, on_scenario
from relay_lab.scoring.reference import Reference, network_figures


@dataclasses.dataclass(frozen=True, repr=False)
class Solution(ShownAsTables):
    """What `solve` returns. It prints as a table, and a notebook shows it so too.

    Rates are in bit/s/Hz.

    Attributes:
        network: The network that was solved.
        tuning: The paper's λ, the paper optimum and the ceiling. With traffic, they are those of
            the same network with senders that always have data. None where prices have no meaning.
        optimum: The best long-run reward with these buffers, or None where it is not known.
        notes: Caveats on these figures.
        bound: An upper bound on the long-run reward, which is the optimum where that is known.
            None with traffic.
        planner_rate: The mean reward on fresh channels of the optimal policy, or of the planner
            where the optimum is not known. None with traffic.
        planner_ci95: The 95% interval of `planner_rate`, as (low, high).
        headroom: With traffic, how many times these arrivals could be carried. Otherwise None.
        networks: With `shadowing_db`, each drawn network's solution. The other figures are then
            their means, but λ, the prices and `optimum.value` are the nominal network's.
    """

    network: Network
    tuning: Tuning | Any  # None only for some models with state, so other callers need not check
    optimum: Optimum | None
    notes: list[str]
    bound: UpperBound | None = None
    planner_rate: float | None = None
    planner_ci95: tuple[float, float] | None = None
    headroom: Headroom | None = None
    networks: list["Solution"] = dataclasses.field(default_factory=list)

    @property
    def multipliers(self) -> dict[str, float]:
        """By name, what one unit more of slack in each limit would add to the optimum.

        Where the optimum is not known, they are those of the ceiling.
        """
        known = self.optimum or self.tuning
        return known.multipliers if known else {}

    def _sheet(self) -> Sheet:
        return Sheet(describe(self.network), [solution_rows(self.to_dict())], self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Return what `relay-env solve --json` prints, as values that strict JSON can hold."""
        protocol, tuning, optimum = self.network.protocol, self.tuning, self.optimum
        prices: dict[str, Any]
        if tuning is None:
            prices = {"prices": None}
        elif tuning.lambdas is None:
            prices = {
                "prices": dict(zip(protocol.buffer_names, tuning.prices.tolist(), strict=True))
            }
        else:
            prices = {"lambdas": tuning.lambdas.tolist(), "paper_optimum": tuning.paper_optimum}
        return {
            "protocol": protocol.name,
            "scenario": self.network.scenario.to_dict(),
            **prices,
            **network_figures(tuning.ceiling if tuning else None, self.bound, self.headroom),
            "states": optimum and optimum.states,
            "multipliers": self.multipliers,
            "ceiling_multipliers": tuning.multipliers if tuning else {},
            "played_rate": optimum and optimum.played_rate,
            "played_ci95": optimum and optimum.played_ci95,
            "planner_rate": self.planner_rate,
            "planner_ci95": self.planner_ci95,
            "notes": self.notes,
            **({"networks": [part.to_dict() for part in self.networks]} if self.networks else {}),
        }


@holding_solutions()
def solve(
    env: EnvLike,
    method: str = "cutting-plane",
    progress: Callable[[str], None] = lambda step: None,
    networks: int | None = None,
) -> Solution:
    """Compute a network's λ and ceiling, and its optimum, an upper bound or its headroom.

    Args:
        env: A relay environment or a `Network`.
        method: How λ is tuned: "cutting-plane", or the paper's "algorithm-1" or "algorithm-2".
        progress: Called with a short description as each slow step begins.
        networks: With `shadowing_db`, how many of the fixed networks to solve: 32 by default.

    Returns:
        The figures, in bit/s/Hz, with their errors and caveats.

    Raises:
        InputError: If `env` is not a relay environment, `method` is unknown, or no policy
            keeps a model's limits.
    """
    network, method = bare_network(env, stacklevel=4), checks.one_of("method", method, METHODS)
    if not network.scenario.is_random and networks is None:
        with reporting_to(progress):
            return _solve_one(network, method)
    *parts, nominal = solve_each(
        lambda one: solve(one, method),
        [*drawn_networks(network, networks), network.nominal()],
        progress,
    )
    return _mean_solution(network, nominal, parts)


def _solve_one(network: Network, method: str) -> Solution:
    scenario, tuning, reference = (
        network.scenario,
        None if why_no_prices(network) else tune_lambdas(network, method),
        Reference.of(network),
    )
    optimum = solve_optimum(network) if reference.values or reference.with_state else None
    notes = [*on_scenario(scenario, []), *on_reference(reference)]
    rate = ci95 = None
    if optimum or (reference.bound and not scenario.system_model):  # A model has no planner.
        rate, ci95 = planner_rate(network)
        if scenario.trace:
            notes.append(holdout.optimistic("The planner"))
    notes = list(dict.fromkeys(notes))
    return Solution(
        network, tuning, optimum, notes, reference.bound, rate, ci95, reference.headroom
    )


def _mean_solution(network: Network, nominal: Solution, parts: list[Solution]) -> Solution:
    def averaged(name: str, *figures: str) -> Any:
        """A field of the nominal solution, with the parts' means as its figures."""
        each = [getattr(part, name) for part in parts]
        if None in each:
            return None
        means = {figure: mean_of(getattr(one, figure) for one in each) for figure in figures}
        return dataclasses.replace(getattr(nominal, name) or each[0], **means)

    optimum, bound = averaged("optimum", "rate", "error"), averaged("bound", "rate", "error")
    rates = [part.planner_rate for part in parts]
    rate, ci95 = (None, None) if None in rates else estimate(np.array(rates))
    notes = [scope(parts, "Intervals of play"), "λ and the prices are the nominal network's."]
    notes += ["So are the multipliers."] * bool(nominal.multipliers)
    return Solution(
        network,
        tuning=averaged("tuning", "ceiling", "paper_optimum"),
        optimum=optimum and dataclasses.replace(optimum, played_rate=rate, played_ci95=ci95),
        notes=[*notes, *pooled_notes([part.notes for part in parts])],
        bound=bound
        and dataclasses.replace(
            bound, kind=loosest([part.bound.kind for part in parts if part.bound])
        ),
        planner_rate=rate,
        planner_ci95=ci95,
        headroom=averaged("headroom", "factor", "error"),
        networks=parts,
    )
