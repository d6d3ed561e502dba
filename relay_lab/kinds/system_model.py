"""How the lab solves, scores and shows a user's system model."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from relay_baselines import solve_optimum, tune_lambdas, upper_bound
from relay_baselines.optimum import why_no_optimum
from relay_env import Network
from relay_env.models import CHANNEL_FIELDS
from relay_lab.kinds.backlogged import BackloggedKind
from relay_lab.report import tables
from relay_lab.report.formatting import MISSING, Rows
from relay_lab.scoring.results import Comparison, Result
from relay_lab.scoring.system_model import ModelReference, on_model

if TYPE_CHECKING:
    from relay_lab.solving import Solution

_MOST_BUFFERS_DRAWN = 8
_LONGEST_VALUE = 60  # characters of a setting in a title


class SystemModelKind(BackloggedKind):
    """A model has a price for each buffer, and no uplink or downlink."""

    reference = ModelReference
    rate_title, bound_title, versus = "Rate", "% of ceiling", "priced"

    def describe(self, network: Network) -> str:
        stored = network.scenario.to_dict()
        changed = {name: stored[name] for name in CHANNEL_FIELDS if stored.get(name)}
        parts = [network.protocol.title]
        for name, value in (network.scenario.system_model.parameters | changed).items():
            if value is not None:
                parts.append(f"{name} {value if len(str(value)) < _LONGEST_VALUE else '(…)'}")
        return ", ".join(parts)

    def watched_policy(self, network: Network) -> str:
        return "priced" if why_no_optimum(network) else "optimal"

    def solve(self, network: Network, method: str, progress: Callable[[str], None]) -> dict:
        tuning = tune_lambdas(network, method)
        optimum = None if why_no_optimum(network) else solve_optimum(network)
        return {
            "tuning": tuning,
            "optimum": optimum,
            "notes": list(on_model(network)),
            "bound": upper_bound(network),
            "planner_rate": optimum and optimum.played_rate,
            "planner_ci95": optimum and optimum.played_ci95,
        }

    def price_json(self, solution: "Solution") -> dict[str, Any]:
        names, prices = solution.network.protocol.buffer_names, solution.tuning.prices.tolist()
        return {"prices": dict(zip(names, prices, strict=True))}

    def price_rows(self, solution: "Solution") -> Rows:
        prices = self.price_json(solution)["prices"]
        rows = [[f"Price of a bit in {name}", f"{price:.4f}"] for name, price in prices.items()]
        return [*rows, ["Ceiling (any buffers)", f"{solution.tuning.ceiling:#.5g}"]]

    def solution_rows(self, solution: "Solution") -> Rows:
        return super().solution_rows(solution) if solution.optimum else self.price_rows(solution)

    def has_costs(self, network: Network) -> bool:
        actions = network.protocol.layout.actions
        return super().has_costs(network) or any(action.has_cost for action in actions)

    def detail_columns(self, comparison: Comparison) -> tables.Columns:
        results = comparison.results
        own = {
            "Outage probability": list(map(_outage_text, results)),
            "Mean delay": [tables.delay_text(r, r.delay, r.delay_ci95) for r in results],
        }
        taken = {"Policy", *own}  # A transmission may have any name.
        modes = tables.mode_columns(comparison)
        return own | {f"'{name}'" if name in taken else name: modes[name] for name in modes}

    def legend(self, comparison: Comparison) -> list[str]:
        if comparison.optimum is None:  # the bound is the ceiling, so it is not given twice
            comparison = dataclasses.replace(comparison, upper_bound=None)
        lines = super().legend(comparison)
        if self.has_costs(comparison.network):
            lines.insert(1, "That is for the objective: the rate less costs and penalties.")
        return lines

    def charts(self, network: Network) -> list[str]:
        fits = {
            "learning": True,
            "shares": len(network.protocol.modes) <= tables.MOST_MODES,
            "queues": 0 < len(network.protocol.buffer_names) <= _MOST_BUFFERS_DRAWN,
        }
        return [name for name in fits if fits[name]]


def _outage_text(result: Result) -> str:
    if result.outage is None or result.outage_ci95 is None:
        return MISSING
    margin = result.outage_ci95[1] - result.outage
    return f"{result.outage:.3g} ±{margin:.1g}" if result.outage else f"below {margin:.1g}"
