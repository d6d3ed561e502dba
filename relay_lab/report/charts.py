"""The report's charts of learning, transmission types, queues and delays."""

import itertools

import numpy as np

from relay_agents.runs.manifest import read_curve
from relay_baselines import Baseline
from relay_baselines.traffic import bin_delays
from relay_env.frame import HALF_LEVEL
from relay_lab.report.formatting import drops_text
from relay_lab.report.mpl import Axes, Figure
from relay_lab.report.plotting import (
    COLOURS,
    bar_style,
    line_style,
    literal,
    new_figure,
    shared_legend,
)
from relay_lab.report.tables import BREAKS, MOST_MODES
from relay_lab.scoring.figures import FIGURES, headline
from relay_lab.scoring.percentile import longest_timed
from relay_lab.scoring.results import ComparisonData, Result

_RAREST = 1e-4  # The chart of delays goes down to this share of the bits.
_MOST_LEGEND_COLUMNS = 8
_MOST_BUFFERS = 8
# Learning curves are drawn with the baselines that are within this fraction of the best score.
# Policies differ far more in delay than in rate.
_NEAR_BEST_RATE, _NEAR_BEST_DELAY = 0.15, 1.2


def learning_curves(comparison: ComparisonData) -> Figure | None:
    """Each trained agent's validation score as it trained, or None if there is no such agent."""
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
        style = line_style(index) | {"linestyle": "-"}
        axes.plot(curve[:, 0] / 1e6, curve[:, 2], label=marked_name(comparison[name]), **style)
    score, near_best = headline([vars(result) for result in comparison.results]), _NEAR_BEST_RATE
    best = comparison.ceiling if comparison.upper_bound is None else comparison.upper_bound
    if comparison.headroom is not None or best is None:  # No bound on the reward is known.
        score, near_best = FIGURES["objective"], _NEAR_BEST_DELAY
        best = max(result.objective for result in comparison.results)
    else:
        label = "upper bound" if comparison.optimum is None else "optimum"
        axes.axhline(best, color="black", label=label)
    # A baseline far below the curves is left out, since it would stretch the axis and flatten them.
    lowest_curve = min(curve[len(curve) // 8 :, 2].min() for curve in curves.values())
    lowest_shown = min(lowest_curve, best - near_best * abs(best))
    baselines = [p.name for p in comparison._policies if isinstance(p.player, Baseline)]
    for index, name in enumerate(baselines, start=len(curves)):
        if (objective := comparison[name].objective) > lowest_shown:
            style = line_style(index) | {"marker": "", "linestyle": ("--", "-.", ":")[index % 3]}
            axes.axhline(objective, label=marked_name(comparison[name]), linewidth=1.2, **style)
    axes.set(xlabel="Training frames (millions)", ylabel=score.label)
    shared_legend(figure, 4)
    return figure


def transmission_shares(comparison: ComparisonData) -> Figure | None:
    """One bar for each policy, divided by how often it chose each transmission type."""
    protocol, results = comparison.network.protocol, comparison.results
    if len(protocol.modes) > MOST_MODES:
        return None
    figure, grid = new_figure(1, 1, (8, 1.3 + 0.35 * len(results)))
    axes, left = grid[0, 0], np.zeros(len(results))
    for index, mode in enumerate(protocol.modes):
        widths = np.array([100 * result.shares[mode] / protocol.slots for result in results])
        axes.barh(range(len(results)), widths, left=left, label=literal(mode), **bar_style(index))
        left += widths
    axes.set_yticks(range(len(results)), list(map(marked_name, results)))
    axes.invert_yaxis()
    axes.set(xlim=(0, 100), xlabel=f"Share of {'slots' if protocol.slots > 1 else 'frames'} (%)")
    shared_legend(figure, min(len(protocol.modes), _MOST_LEGEND_COLUMNS))
    return figure


def queue_histograms(comparison: ComparisonData) -> Figure | None:
    """Distributions: a row for each policy, and a column for each buffer and variable."""
    results = [result for result in comparison.results if result.distributions]
    if not results:
        return None
    names, buffers = (
        list(results[0].distributions)[:_MOST_BUFFERS],
        comparison.network.protocol.buffer_names,
    )
    size = max(8, 2.5 * len(names)), 0.8 + 0.85 * len(results)
    figure, grid = new_figure(len(results), len(names), size, sharex="col")
    for row, result in zip(grid, results, strict=True):
        for axes, name, colour in zip(row, names, itertools.cycle(COLOURS)):
            _draw_distribution(axes, result.distributions[name], colour)
        row[0].set_title(marked_name(result), loc="left", fontsize=10)
    for name, axes in zip(names, grid[-1], strict=True):
        axes.set_xlabel(level_label(name) if name in buffers else literal(name))
    figure.supylabel("Share of frames (%)", fontsize=10)
    return figure


def _draw_distribution(axes: Axes, distribution: dict[str, list], colour: str) -> None:
    heights = 100 * np.array(distribution["shares"])
    if values := distribution.get("values"):
        axes.bar(
            values, heights, 0.8 * np.diff(values).min(initial=np.ptp(values) or 1), color=colour
        )
        axes.locator_params("x", integer=all(v == int(v) for v in values))
    elif distribution["edges"][-1] is None:  # An unlimited level is drawn as it is observed.
        levels = np.array(distribution["edges"][:-1])
        axes.stairs(heights, [*levels / (levels + HALF_LEVEL), 1], fill=True, color=colour)
        axes.set_xticks(*level_ticks(np.inf))
    else:
        axes.stairs(heights, distribution["edges"], fill=True, color=colour)


def marked_name(result: Result) -> str:
    """A policy's name as a label, with a mark if it breaks a limit."""
    return literal(result.policy) + BREAKS * (result.within_limits is False)


def delay_distribution(comparison: ComparisonData) -> Figure | None:
    """With traffic, the share of each policy's delivered bits that waited at least each delay.

    A curve ends in an arrow if it goes on to delays that the run was too short to measure.
    """
    if any(tally.streams is None for tally in comparison._tallies.values()):
        return None
    figure, grid = new_figure(1, 1, (8, 4.4))
    axes, frames = grid[0, 0], bin_delays()
    longest = longest_timed(comparison.warm_up, comparison.frames // comparison.replicas)
    for index, (name, tally) in enumerate(comparison._tallies.items()):
        bits, result = tally.totals.delays.sum(axis=0), comparison[name]
        if bits.any():
            later = np.cumsum(bits[::-1])[::-1] / bits.sum()
            bins = int(np.count_nonzero((later >= _RAREST) & (frames <= longest)))
            shown = slice(1, max(bins, 1) + 1)
            is_cut = later[shown][-1] >= _RAREST
            style = line_style(index) | {"marker": ">" if is_cut else "", "markevery": [-1]}
            caveats = [drops_text(result.dropped), "" if result.delay_settled else "not settled"]
            label = ", ".join(filter(None, [literal(name), *caveats]))
            axes.step(frames[shown], later[shown], where="pre", label=label, **style)
    axes.axhline(0.01, color="0.5", linewidth=0.8, label="99th percentile")
    axes.set(xscale="log", yscale="log", ylim=(_RAREST, 1.2), xlabel="Delay (frames)")
    axes.set_ylabel("Share of bits that wait at least this long")
    axes.xaxis.set_major_formatter("{x:g}")
    shared_legend(figure, 3)
    return figure


def level_label(buffer_name: str) -> str:
    return f"{literal(buffer_name)} level (bits per symbol)"


def level_ticks(size: float) -> tuple[list[float], list[str]]:
    """Ticks for an axis that runs from 0 to 1, as a level does in the observation."""
    if size == np.inf:
        return [0, 0.5, 1], ["0", f"{HALF_LEVEL:g}", "∞"]
    return [0, 0.5, 1], [f"{share * size:g}" for share in (0, 0.5, 1)]
