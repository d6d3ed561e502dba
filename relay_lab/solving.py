"""Everything that is known of a network without playing a user's policy."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from relay_baselines import Headroom, Optimum, Tuning, UpperBound
from relay_baselines.random_networks import drawn_networks, solve_each
from relay_baselines.sampling import holding_solutions
from relay_env import Network
from relay_env.network import EnvLike
from relay_env.simulation.wrapping import bare_network
from relay_lab.kinds import kind_of
from relay_lab.report.display import Sheet, ShownAsTables
from relay_lab.scoring.across_networks import loosest, mean_of, pooled_notes, scope
from relay_lab.scoring.estimates import estimate


@dataclasses.dataclass(frozen=True, repr=False)
class Solution(ShownAsTables):
    """What `solve` returns. It prints as a table, and a notebook shows it so too.

    Rates are in bit/s/Hz.

    Attributes:
        network: The network that was solved.
        tuning: The paper's λ, the paper optimum and the ceiling. With traffic, they are those of
            the same network with senders that always have data.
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
    tuning: Tuning
    optimum: Optimum | None
    notes: list[str]
    bound: UpperBound | None = None
    planner_rate: float | None = None
    planner_ci95: tuple[float, float] | None = None
    headroom: Headroom | None = None
    networks: list["Solution"] = dataclasses.field(default_factory=list)

    def _sheet(self) -> Sheet:
        kind = kind_of(self.network)
        rows = [["Rates in bit/s/Hz", ""], *kind.solution_rows(self)]
        return Sheet(kind.describe(self.network), [rows], self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Return what `relay-env solve --json` prints, as values that strict JSON can hold."""
        optimum, bound, spare = self.optimum, self.bound, self.headroom
        return {
            "protocol": self.network.protocol.name,
            "scenario": self.network.scenario.to_dict(),
            **kind_of(self.network).price_json(self),
            "ceiling": self.tuning.ceiling,
            "optimum": optimum and optimum.rate,
            "optimum_error": optimum and optimum.error,
            "played_rate": optimum and optimum.played_rate,
            "played_ci95": optimum and optimum.played_ci95,
            "planner_rate": self.planner_rate,
            "planner_ci95": self.planner_ci95,
            "upper_bound": bound and bound.rate,
            "upper_bound_error": bound and bound.error,
            "upper_bound_kind": bound and bound.kind,
            "headroom": spare and spare.factor,
            "headroom_error": spare and spare.error,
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
        InputError: If `env` is not a relay environment, or `method` is unknown.
    """
    network = bare_network(env, stacklevel=4)
    if not network.scenario.is_random and networks is None:
        return Solution(network, **kind_of(network).solve(network, method, progress))
    *parts, nominal = solve_each(
        lambda one: solve(one, method),
        [*drawn_networks(network, networks), network.nominal()],
        progress,
    )
    return _mean_solution(network, nominal, parts)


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
