"""Everything that is known of a network without playing a user's policy."""

import dataclasses
from collections.abc import Callable
from typing import Any

from relay_baselines import (
    Headroom,
    Optimum,
    Tuning,
    UpperBound,
    headroom,
    holdout,
    planner_rate,
    solve_optimum,
    tune_lambdas,
    upper_bound,
)
from relay_baselines.sampling import holding_solutions, reporting_to
from relay_env import Network
from relay_env.simulation.wrapping import bare_network
from relay_lab.report import tables
from relay_lab.report.display import Sheet, ShownAsTables
from relay_lab.scoring import notes
from relay_lab.scoring.traffic import on_headroom


@dataclasses.dataclass(frozen=True, repr=False)
class Solution(ShownAsTables):
    """What `solve` returns. It prints as a table, and a notebook shows it so too."""

    network: Network
    tuning: Tuning
    optimum: Optimum | None  # where it is known
    notes: list[str]
    bound: UpperBound | None = None  # these three are for backlogged networks
    planner_rate: float | None = None  # played on fresh channels
    planner_ci95: tuple[float, float] | None = None
    headroom: Headroom | None = None  # with traffic; `tuning` is then the backlogged network's

    def _sheet(self) -> Sheet:
        return Sheet(tables.describe(self.network), [tables.solution(self)], self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values: what `relay-env solve --json` prints."""
        optimum, bound, spare = self.optimum, self.bound, self.headroom
        return {
            "protocol": self.network.protocol.name,
            "scenario": self.network.scenario.to_dict(),
            "lambdas": self.tuning.lambdas.tolist(),
            "paper_optimum": self.tuning.paper_optimum,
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
        }


@holding_solutions()
def solve(
    env: Any, method: str = "cutting-plane", progress: Callable[[str], None] = lambda step: None
) -> Solution:
    """λ, the ceiling, and the optimum, its bounds or the headroom, of a network."""
    network = bare_network(env, stacklevel=4)
    scenario, tuning = network.scenario, tune_lambdas(network, method)
    caveats = list(notes.on_scenario(scenario, []))
    if network.protocol.has_traffic:
        spare = headroom(network)
        return Solution(
            network, tuning, None, [*caveats, *on_headroom(network, spare)], headroom=spare
        )
    optimum = solve_optimum(network) if scenario.independent_frames else None
    with reporting_to(progress):
        bound, planner = upper_bound(network), planner_rate(network)
    caveats += notes.on_bound(network, bound)
    if scenario.trace:
        caveats.append(holdout.optimistic("The planner"))
    return Solution(network, tuning, optimum, caveats, bound, *planner)
