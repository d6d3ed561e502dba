"""A comparison as rows of text, for the terminal and the report alike."""

import math
from typing import TYPE_CHECKING

from relay_env import Network, Scenario

if TYPE_CHECKING:
    from relay_lab.comparison import Comparison

Rows = list[list[str]]  # the first is the header
_MISSING = "–"


def describe(network: Network) -> str:
    scenario, defaults = network.scenario, Scenario().to_dict()
    parts = [
        f"{network.protocol.title}, {scenario.users} user{'s' * (scenario.users > 1)}",
        f"buffers {scenario.ul_buffer:g}/{scenario.dl_buffer:g}",
    ]
    hidden = {"ul_buffer", "dl_buffer", "trace"}
    if scenario.trace:
        rows = scenario.trace_rows
        parts.append(f"trace rows {rows.start + 1:,} to {rows.stop:,}")
        hidden |= {"trace_span", "ue_relay_db", "ue_bs_db", "relay_bs_db"}
    for name, value in scenario.to_dict().items():
        if name not in hidden and value != defaults[name]:
            parts.append(f"{name} {value if len(str(value)) < 60 else '(one a link)'}")
    return ", ".join(parts)


def rates(comparison: "Comparison") -> Rows:
    """Columns that no policy has a value for are left out."""
    results, digits = comparison.results, _digits(comparison)
    names = [result.policy for result in results]
    versus = "paper" if "paper" in names else names[0]
    gaps = {pair.policy: pair for pair in comparison.differences if pair.versus == versus}
    penalised = bool(comparison.network.scenario.delay_penalty)

    def interval(mean: float | None, ends: tuple[float, float] | None, sign: str = "") -> str:
        if mean is None or ends is None:
            return _MISSING
        return f"{mean:{sign}.{digits}f} ±{ends[1] - mean:.{digits}f}"

    columns = {
        "Policy": names,
        "Sum rate": [interval(r.sum_rate, r.ci95) for r in results],
        "Objective": [
            interval(r.objective if penalised else None, r.objective_ci95) for r in results
        ],
        "Of optimum": [_number(r.share_of_optimum, ".2%") for r in results],
        "Regret": [_number(r.regret, f".{digits}f") for r in results],
        f"Less {versus}": [
            interval(gaps[name].difference, gaps[name].ci95, "+") if name in gaps else _MISSING
            for name in names
        ],
    }
    kept = [[title, *cells] for title, cells in columns.items() if set(cells) != {_MISSING}]
    return [list(row) for row in zip(*kept, strict=True)]


def traffic(comparison: "Comparison") -> Rows:
    digits = _digits(comparison) - 1
    return [["Policy", "UL rate", "DL rate", "Delay", *comparison.network.protocol.modes]] + [
        [
            result.policy,
            f"{result.ul_rate:.{digits}f}",
            f"{result.dl_rate:.{digits}f}",
            _number(result.delay, ".2f"),
            *(f"{share:.0%}" for share in result.shares.values()),
        ]
        for result in comparison.results
    ]


def footnotes(comparison: "Comparison") -> list[str]:
    digits = _digits(comparison)
    bounds = f"Ceiling {comparison.ceiling:.{digits}f}."
    if comparison.optimum is not None:
        optimum, error = comparison.optimum, comparison.optimum_error
        bounds = f"Optimum {optimum:.{digits}f} ±{error:.{digits}f}. {bounds}"
    lines = [
        f"{bounds} Rates are in bit/s/Hz, and delays in frames.",
        f"95% intervals from {comparison.replicas:,} replicas, {comparison.frames:,} frames. "
        "Differences are paired.",
    ]
    if spread := comparison.seed_spread:
        lines.append(
            f"'{spread['policy']}' is the mean of {len(spread['rows'])} training seeds (standard "
            f"deviation {spread['std']:.{digits}f}). Its intervals include that spread."
        )
    return lines + comparison.notes


def _digits(comparison: "Comparison") -> int:
    """Decimals for five significant figures of the ceiling, and never fewer than four."""
    return min(max(4, 4 - math.floor(math.log10(comparison.ceiling or 1))), 12)


def _number(value: float | None, form: str) -> str:
    return _MISSING if value is None else format(value, form)
