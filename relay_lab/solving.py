"""Everything that is known of a network without playing a user's policy."""

import dataclasses
from collections.abc import Callable
from typing import Any

from relay_baselines import (
    Optimum,
    Tuning,
    UpperBound,
    planner_rate,
    solve_optimum,
    tune_lambdas,
    upper_bound,
)
from relay_baselines.sampling import holding_solutions, reporting_to
from relay_env import Network, network_of
from relay_env.scenario import holdout
from relay_lab.scoring import notes


@dataclasses.dataclass(frozen=True)
class Solution:
    network: Network
    tuning: Tuning
    optimum: Optimum | None  # where it is known
    bound: UpperBound
    planner_rate: float  # played on fresh channels
    planner_ci95: tuple[float, float]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values: what `relay-env solve --json` prints."""
        optimum = self.optimum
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
            "upper_bound": self.bound.rate,
            "upper_bound_error": self.bound.error,
            "upper_bound_kind": self.bound.kind,
            "notes": self.notes,
        }


@holding_solutions()
def solve(
    env: Any, method: str = "cutting-plane", progress: Callable[[str], None] = lambda step: None
) -> Solution:
    """λ, the ceiling, and the optimum or its bounds, for an environment or a `Network`."""
    network = network_of(env)
    scenario, tuning = network.scenario, tune_lambdas(network, method)
    optimum = solve_optimum(network) if scenario.independent_frames else None
    with reporting_to(progress):
        bound, planner = upper_bound(network), planner_rate(network)
    caveats = [*notes.on_scenario(scenario, []), *notes.on_bound(network, bound)]
    if scenario.trace:
        caveats.append(holdout.optimistic("The planner"))
    return Solution(network, tuning, optimum, bound, *planner, caveats)
