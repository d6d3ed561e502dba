"""The table of a solved network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_baselines.memory import BOUND_KINDS
from relay_lab.report.formatting import Rows


def solution_rows(solved: Mapping[str, Any]) -> Rows:
    """A row for each figure that is in `solved`, which is a solution's `to_dict()`."""
    rows = [[f"Price of a bit in {n}", f"{p:.4f}"] for n, p in solved.get("prices", {}).items()]
    if "lambdas" in solved:
        pairs = np.reshape(solved["lambdas"], (-1, 2))
        for user, (ul, dl) in enumerate(pairs, start=1):
            rows.append([f"λ of U{user}" if len(pairs) > 1 else "λ", f"{ul:.4f}, {dl:.4f}"])
        rows.append(
            ["Paper optimum (infinite, balanced buffers)", f"{solved['paper_optimum']:#.5g}"]
        )
    rows.append(["Ceiling (any buffers)", f"{solved['ceiling']:#.5g}"])
    if solved["headroom"] is not None:
        factor = _with_error(solved["headroom"], solved["headroom_error"])
        rows = [[f"{name}, if backlogged", value] for name, value in rows]
        rows.insert(0, ["Headroom (times these arrivals)", factor])
    if (rate := solved["planner_rate"]) is not None:
        less = ", less the delay penalty" if solved["scenario"].get("delay_penalty") else ""
        best, player = f"Optimum (these buffers{less})", "Its policy"
        if solved["optimum"] is None:
            best = f"Upper bound ({BOUND_KINDS[solved['upper_bound_kind']]}{less})"
            player = "The planner"
        rows.append([best, _with_error(solved["upper_bound"], solved["upper_bound_error"])])
        played = _with_error(rate, solved["planner_ci95"][1] - rate)
        rows.append([f"{player}, played on fresh channels", played])
    return [["Rates in bit/s/Hz", ""], *rows]


def _with_error(value: float, error: float) -> str:
    return f"{value:#.5g} ± {error:.1g}"
