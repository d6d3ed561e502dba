"""Everything that is known of a network without playing a user's policy."""

import dataclasses
from collections.abc import Callable
from typing import Any

from relay_baselines import Headroom, Optimum, Tuning, UpperBound
from relay_baselines.sampling import holding_solutions
from relay_env import Network
from relay_env.network import EnvLike
from relay_env.simulation.wrapping import bare_network
from relay_lab.kinds import kind_of
from relay_lab.report.display import Sheet, ShownAsTables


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
    """

    network: Network
    tuning: Tuning
    optimum: Optimum | None
    notes: list[str]
    bound: UpperBound | None = None
    planner_rate: float | None = None
    planner_ci95: tuple[float, float] | None = None
    headroom: Headroom | None = None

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
        }


@holding_solutions()
def solve(
    env: EnvLike, method: str = "cutting-plane", progress: Callable[[str], None] = lambda step: None
) -> Solution:
    """Compute a network's λ and ceiling, and its optimum, an upper bound or its headroom.

    Args:
        env: A relay environment or a `Network`.
        method: How λ is tuned: "cutting-plane", or the paper's "algorithm-1" or "algorithm-2".
        progress: Called with a short description as each slow step begins.

    Returns:
        The figures, in bit/s/Hz, with their errors and caveats.

    Raises:
        InputError: If `env` is not a relay environment, or `method` is unknown.
    """
    network = bare_network(env, stacklevel=4)
    return Solution(network, **kind_of(network).solve(network, method, progress))
