"""Everything that is known of a network without playing a user's policy."""

import dataclasses
from typing import Any

from relay_baselines import Optimum, Tuning, solve_optimum, tune_lambdas
from relay_baselines.sampling import holding_solutions
from relay_env import Network, network_of
from relay_lab.scoring import notes


@dataclasses.dataclass(frozen=True)
class Solution:
    network: Network
    tuning: Tuning
    optimum: Optimum | None  # where it is known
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
            "notes": self.notes,
        }


@holding_solutions()
def solve(env: Any, method: str = "cutting-plane") -> Solution:
    """λ, the paper optimum, the ceiling and the optimum of an environment or a `Network`."""
    network = network_of(env)
    tuning = tune_lambdas(network, method)
    optimum = solve_optimum(network) if network.scenario.independent_frames else None
    return Solution(network, tuning, optimum, list(notes.on_scenario(network.scenario, [])))
