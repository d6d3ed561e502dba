"""A comparison as rows of text, for the terminal and the report alike."""

from typing import TYPE_CHECKING

from relay_env import Network, Scenario
from relay_lab.report.cells import (
    MISSING,
    Rows,
    as_rows,
    delay_text,
    digits_for,
    gains,
    mode_columns,
    percent,
    with_margin,
)
from relay_lab.report.traffic import traffic_legend, traffic_tables

if TYPE_CHECKING:
    from relay_lab.scoring.results import Comparison
    from relay_lab.solving import Solution

_TRACKS = {
    "analytic": "told the rate formulas and the channel's law",
    "model-informed": "learned, but told the rate formulas and the buffer sizes",
    "model-free": "learned from observations, masks, rewards and info alone",
}


def describe(network: Network) -> str:
    scenario, defaults = network.scenario, Scenario().with_traffic().to_dict()
    parts = [
        f"{network.protocol.title}, {scenario.users} user{'s' if scenario.users > 1 else ''}",
        f"buffers {scenario.ul_buffer:g}/{scenario.dl_buffer:g}",
    ]
    defaults |= {"ul_arrivals": None, "dl_arrivals": None}  # always shown
    hidden = {"ul_buffer", "dl_buffer", "trace"}
    if scenario.trace:
        rows = scenario.trace_rows
        parts.append(f"trace rows {rows.start + 1:,} to {rows.stop:,}")
        hidden |= {"trace_span", "ue_relay_db", "ue_bs_db", "relay_bs_db"}
    for name, value in scenario.to_dict().items():
        if name not in hidden and value != defaults.get(name):
            parts.append(f"{name} {value if len(str(value)) < 60 else '(one a link)'}")
    return ", ".join(parts)


def solution(solved: "Solution") -> Rows:
    from relay_baselines.memory import BOUND_KINDS  # here, so that --help stays quick

    tuning, optimum = solved.tuning, solved.optimum
    pairs = tuning.lambdas.reshape(-1, 2)
    rows = [["Rates in bit/s/Hz", ""]]
    for user, (ul, dl) in enumerate(pairs, start=1):
        rows.append([f"λ of U{user}" if len(pairs) > 1 else "λ", f"{ul:.4f}, {dl:.4f}"])
    rows.append(["Paper optimum (infinite, balanced buffers)", f"{tuning.paper_optimum:#.5g}"])
    rows.append(["Ceiling (any buffers)", f"{tuning.ceiling:#.5g}"])
    if solved.headroom:
        factor, error = solved.headroom.factor, solved.headroom.error
        backlogged = [[f"{name}, if backlogged", value] for name, value in rows[1:]]
        return [
            rows[0],
            ["Headroom (times these arrivals)", f"{factor:#.5g} ± {error:.1g}"],
            *backlogged,
        ]
    assert solved.bound and solved.planner_ci95 and solved.planner_rate is not None
    less = ", less the delay penalty" if solved.network.scenario.delay_penalty else ""
    best, player = f"Optimum (these buffers{less})", "Its policy"
    if optimum is None:
        best, player = f"Upper bound ({BOUND_KINDS[solved.bound.kind]}{less})", "The planner"
    margin = solved.planner_ci95[1] - solved.planner_rate
    rows.append([best, f"{solved.bound.rate:#.5g} ± {solved.bound.error:.1g}"])
    rows.append(
        [f"{player}, played on fresh channels", f"{solved.planner_rate:#.5g} ± {margin:.1g}"]
    )
    return rows


def all_tables(comparison: "Comparison") -> list[Rows]:
    if comparison.network.protocol.has_traffic:
        return traffic_tables(comparison)
    return [rates(comparison), flows(comparison)]


def rates(comparison: "Comparison") -> Rows:
    """Columns that no policy has a value for are left out."""
    results, digits = comparison.results, digits_for(comparison)
    columns = {
        "Policy": [r.policy for r in results],
        "Track": [r.track or MISSING for r in results],
        "Sum rate": [with_margin(r.sum_rate, r.ci95, digits) for r in results],
    }
    if comparison.network.scenario.delay_penalty:
        columns["Objective"] = [with_margin(r.objective, r.objective_ci95, digits) for r in results]
    share = "% of bound" if comparison.optimum is None else "% of optimum"
    columns[share] = [percent(r.share_of_bound, r.share_of_bound_ci95) for r in results]
    columns["Regret"] = [with_margin(r.regret, r.regret_ci95, digits) for r in results]
    return as_rows(columns | gains(comparison, "paper", digits))


def flows(comparison: "Comparison") -> Rows:
    results, digits = comparison.results, digits_for(comparison)
    columns = {
        "Policy": [r.policy for r in results],
        "UL rate": [f"{r.ul_rate:.{digits}f}" for r in results],
        "DL rate": [f"{r.dl_rate:.{digits}f}" for r in results],
        "Delay": [delay_text(r) for r in results],
    }
    return as_rows(columns | mode_columns(comparison))


def _bounds(comparison: "Comparison", digits: int) -> str:
    from relay_baselines.memory import BOUND_KINDS

    bounds = f"Ceiling (any buffers) {comparison.ceiling:.{digits}f}."
    if comparison.upper_bound is not None:
        best, kind = comparison.upper_bound, comparison.upper_bound_kind or ""
        figure = with_margin(best, (best, best + (comparison.upper_bound_error or 0)), digits)
        named = (
            f"Optimum {figure}"
            if kind == "optimum"
            else f"Upper bound {figure} ({BOUND_KINDS[kind]})"
        )
        bounds = f"{named}. {bounds}"
    return f"{bounds} Rates are in bit/s/Hz."


def footnotes(comparison: "Comparison") -> list[str]:
    digits, results, modes = (
        digits_for(comparison),
        comparison.results,
        comparison.network.protocol.modes,
    )
    has_traffic = comparison.network.protocol.has_traffic
    lines = [
        *(traffic_legend(comparison) if has_traffic else [_bounds(comparison, digits)]),
        f"± is a 95% interval, from {comparison.frames:,} frames in {comparison.replicas:,} "
        "replicas. Gains are paired.",
        f"Delay is in frames. {modes[0]} to {modes[-1]} give the share of frames of each type.",
    ]
    if comparison.optimum is not None:
        lines.append("Regret is the gap to the optimum, without the channel's noise.")
    if any((result.share_of_bound or 0) > 1 for result in results):
        lines.append("The channel's noise can take a share a little above 100%.")
    tracks = {result.track for result in results}
    lines += [f"{track}: {meaning}." for track, meaning in _TRACKS.items() if track in tracks]
    if not all(result.delay_settled for result in results):
        lines.append("* This delay has not settled.")
    if spread := comparison.seed_spread:
        lines.append(
            f"'{spread['policy']}' is the mean of {len(spread['rows'])} training seeds (standard "
            f"deviation {spread['std']:.{digits + 1}f}). Its intervals include that spread."
        )
    return lines + [f"Note: {note}" for note in comparison.notes]
