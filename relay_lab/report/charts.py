"""The report's charts of learning, transmission types and queues."""

import numpy as np

from relay_agents.runs.manifest import read_curve
from relay_baselines import Baseline
from relay_baselines.playing import LEVEL_BINS
from relay_env.frame import HALF_LEVEL
from relay_lab.report.mpl import Figure
from relay_lab.report.plotting import (
    COLOURS,
    bar_style,
    line_style,
    literal,
    new_figure,
    objective_label,
    shared_legend,
)
from relay_lab.scoring.results import Comparison

_NEAR = {False: 0.15, True: 1.2}  # of the best figure; delays differ more than rates do


def learning_curves(comparison: Comparison) -> Figure | None:
    curves = {
        policy.name: curve
        for policy in comparison._policies
        if (folder := policy.origin.folder)
        and (curve := read_curve(folder)) is not None
        and curve.size
    }
    if not curves:
        return None
    figure, grid = new_figure(1, 1, (8, 4.4))
    axes = grid[0, 0]
    for index, (name, curve) in enumerate(curves.items()):
        axes.plot(
            curve[:, 0] / 1e6,
            curve[:, 2],
            label=literal(name),
            **line_style(index) | {"linestyle": "-"},
        )
    has_traffic = comparison.network.protocol.has_traffic
    bound = comparison.ceiling if comparison.upper_bound is None else comparison.upper_bound
    if has_traffic:  # which has no bound
        bound = max(result.objective for result in comparison.results)
    else:
        axes.axhline(bound, color="black", label="optimum" if comparison.optimum else "upper bound")
    lowest = min(curve[len(curve) // 8 :, 2].min() for curve in curves.values())
    baselines = [e.name for e in comparison._policies if isinstance(e.player, Baseline)]
    for index, name in enumerate(baselines, start=len(curves)):
        rate = comparison[name].objective
        if rate > min(
            lowest, bound - _NEAR[has_traffic] * abs(bound)
        ):  # far lower lines would flatten the rest
            style = line_style(index) | {"marker": "", "linestyle": ("--", "-.", ":")[index % 3]}
            axes.axhline(rate, label=literal(name), linewidth=1.2, **style)
    penalised = comparison.network.scenario.delay_penalty
    axes.set(
        xlabel="Training frames (millions)",
        ylabel=objective_label(has_traffic, bool(penalised)),
    )
    shared_legend(figure, 4)
    return figure


def transmission_shares(comparison: Comparison) -> Figure:
    protocol, results = comparison.network.protocol, comparison.results
    figure, grid = new_figure(1, 1, (8, 1.3 + 0.35 * len(results)))
    axes, left = grid[0, 0], np.zeros(len(results))
    for index, mode in enumerate(protocol.modes):
        widths = np.array([100 * result.shares[mode] / protocol.slots for result in results])
        axes.barh(range(len(results)), widths, left=left, label=mode, **bar_style(index))
        left += widths
    axes.set_yticks(range(len(results)), [literal(result.policy) for result in results])
    axes.invert_yaxis()
    axes.set(xlim=(0, 100), xlabel=f"Share of {'slots' if protocol.slots > 1 else 'frames'} (%)")
    shared_legend(figure, len(protocol.modes))
    return figure


def queue_histograms(comparison: Comparison) -> Figure:
    scenario, count = comparison.network.scenario, len(comparison._all_totals)
    figure, grid = new_figure(count, 2, (8, 0.8 + 0.85 * count), sharex="col")
    edges = np.linspace(0, 1, LEVEL_BINS + 1)
    for row, (name, totals) in zip(grid, comparison._all_totals.items(), strict=True):
        levels = totals.levels
        for buffer, axes in enumerate(row):
            axes.stairs(
                100 * levels[buffer] / levels[buffer].sum(), edges, fill=True, color=COLOURS[buffer]
            )
        row[0].set_title(literal(name), loc="left", fontsize=10)
    for axes, way, size in zip(
        grid[-1], ("UL", "DL"), (scenario.ul_buffer, scenario.dl_buffer), strict=True
    ):
        axes.set_xticks(*level_ticks(size))
        axes.set(xlim=(0, 1), xlabel=f"{way} level (bits per symbol)")
    figure.supylabel("Share of frames (%)", fontsize=10)
    return figure


def level_ticks(size: float) -> tuple[list[float], list[str]]:
    """Ticks for an axis that runs from 0 to 1, as a level does in the observation."""
    if size == np.inf:
        return [0, 0.5, 1], ["0", f"{HALF_LEVEL:g}", "∞"]
    return [0, 0.5, 1], [f"{share * size:g}" for share in (0, 0.5, 1)]
