"""The table of a solved network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_baselines.memory import BOUND_KINDS
from relay_lab.report.formatting import Rows


def solution_rows(solved: Mapping[str, Any]) -> Rows:
    """A row for each figure that is in `solved`, which is a solution's `to_dict()`."""
    prices = solved.get("prices") or {}
    rows = [[f"Price of a bit in {name}", f"{price:.4f}"] for name, price in prices.items()]
    rows += _multiplier_rows(solved["ceiling_multipliers"], ", at the ceiling")
    if "lambdas" in solved:
        pairs = np.reshape(solved["lambdas"], (-1, 2))
        for user, (ul, dl) in enumerate(pairs, start=1):
            rows.append([f"λ of U{user}" if len(pairs) > 1 else "λ", f"{ul:.4f}, {dl:.4f}"])
        rows.append(
            ["Paper optimum (infinite, balanced buffers)", f"{solved['paper_optimum']:#.5g}"]
        )
    if solved["ceiling"] is not None:
        rows.append(["Ceiling (any buffers)", f"{solved['ceiling']:#.5g}"])
    if solved["headroom"] is not None:
        factor = _with_error(solved["headroom"], solved["headroom_error"])
        rows = [[f"{name}, if backlogged", value] for name, value in rows]
        rows.insert(0, ["Headroom (times these arrivals)", factor])
    if (rate := solved["planner_rate"]) is not None:
        less = ", less the delay penalty" if solved["scenario"].get("delay_penalty") else ""
        best, player = f"Optimum (these buffers{less})", "Its policy"
        if solved["states"]:
            best = "Optimum, within the limits" if solved["multipliers"] else "Optimum"
        if solved["optimum"] is None:
            best = f"Upper bound ({BOUND_KINDS[solved['upper_bound_kind']]}{less})"
            player = "The planner"
        rows.append([best, _with_error(solved["upper_bound"], solved["upper_bound_error"])])
        played = _with_error(rate, solved["planner_ci95"][1] - rate)
        rows.append([f"{player}, played on fresh channels", played])
    if solved["states"]:
        rows += [*_multiplier_rows(solved["multipliers"], ""), ["States", f"{solved['states']:,}"]]
        return [["Mean reward in a frame", ""], *rows]
    return [["Rates in bit/s/Hz", ""], *(rows or [["Optimum", "not known"]])]


def _multiplier_rows(multipliers: Mapping[str, float], where: str) -> Rows:
    return [[f"Multiplier of {name}{where}", f"{each:.4g}"] for name, each in multipliers.items()]


def _with_error(value: float, error: float) -> str:
    return f"{value:#.5g} ± {error:.1g}"
