"""The report's charts of learning, transmission types, queues and delays."""

import itertools

import numpy as np

from relay_agents.runs.manifest import read_curve
from relay_baselines import Baseline
from relay_baselines.playing.totals import LEVEL_BINS
from relay_baselines.traffic import bin_delays
from relay_env.frame import HALF_LEVEL
from relay_lab.report.formatting import drops_text
from relay_lab.report.mpl import Figure
from relay_lab.report.plotting import (
    COLOURS,
    bar_style,
    line_style,
    literal,
    new_figure,
    shared_legend,
)
from relay_lab.report.tables import MOST_MODES
from relay_lab.scoring.figures import FIGURES, headline
from relay_lab.scoring.percentile import longest_timed
from relay_lab.scoring.results import ComparisonData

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
        axes.plot(curve[:, 0] / 1e6, curve[:, 2], label=literal(name), **style)
    score, near_best = headline([vars(result) for result in comparison.results]), _NEAR_BEST_RATE
    if comparison.headroom is not None:  # The reward is a delay, on which no bound is known.
        score, near_best = FIGURES["objective"], _NEAR_BEST_DELAY
        best = max(result.objective for result in comparison.results)
    else:
        best = comparison.ceiling if comparison.upper_bound is None else comparison.upper_bound
        axes.axhline(best, color="black", label="optimum" if comparison.optimum else "upper bound")
    # A baseline far below the curves is left out, since it would stretch the axis and flatten them.
    lowest_curve = min(curve[len(curve) // 8 :, 2].min() for curve in curves.values())
    lowest_shown = min(lowest_curve, best - near_best * abs(best))
    baselines = [p.name for p in comparison._policies if isinstance(p.player, Baseline)]
    for index, name in enumerate(baselines, start=len(curves)):
        if (objective := comparison[name].objective) > lowest_shown:
            style = line_style(index) | {"marker": "", "linestyle": ("--", "-.", ":")[index % 3]}
            axes.axhline(objective, label=literal(name), linewidth=1.2, **style)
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
    axes.set_yticks(range(len(results)), [literal(result.policy) for result in results])
    axes.invert_yaxis()
    axes.set(xlim=(0, 100), xlabel=f"Share of {'slots' if protocol.slots > 1 else 'frames'} (%)")
    shared_legend(figure, min(len(protocol.modes), _MOST_LEGEND_COLUMNS))
    return figure


def queue_histograms(comparison: ComparisonData) -> Figure | None:
    """Histograms of the buffers' levels: a row for each policy, and a column for each buffer."""
    protocol, count = comparison.network.protocol, len(comparison._tallies)
    buffers = len(protocol.buffer_names)
    if not 0 < buffers <= _MOST_BUFFERS:
        return None
    width = max(8, 2.5 * buffers)
    figure, grid = new_figure(count, buffers, (width, 0.8 + 0.85 * count), sharex="col")
    edges = np.linspace(0, 1, LEVEL_BINS + 1)
    for row, (name, tally) in zip(grid, comparison._tallies.items(), strict=True):
        for axes, frames, colour in zip(row, tally.totals.levels, itertools.cycle(COLOURS)):
            axes.stairs(100 * frames / frames.sum(), edges, fill=True, color=colour)
        row[0].set_title(literal(name), loc="left", fontsize=10)
    for buffer, axes in enumerate(grid[-1]):
        axes.set_xticks(*level_ticks(protocol.buffer_sizes[buffer]))
        axes.set(xlim=(0, 1), xlabel=level_label(protocol.buffer_names[buffer]))
    figure.supylabel("Share of frames (%)", fontsize=10)
    return figure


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
