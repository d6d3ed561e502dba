"""A benchmark's charts, each with a panel for each tier."""

from typing import Any

import numpy as np

from relay_lab.report.mpl import Axes, Figure
from relay_lab.report.plotting import line_style, literal, new_figure, shared_legend
from relay_lab.scoring.intervals import Interval
from relay_lab.suite.benchmark import Benchmark
from relay_lab.suite.statistics import profile, strata_of

_LOWEST = -0.3  # The axis stops here, or a score of −100 would squeeze the rest together.
_MARGIN, _LEVELS = 0.06, 160
_PANEL = 3.0  # The width of a panel, in inches.


def tier_scores(benchmark: Benchmark) -> Figure:
    """Each policy's score in each tier, with its interval. An arrow marks one off the scale."""
    results, tiers = benchmark.results, benchmark.tiers
    size = 1.5 + _PANEL * len(tiers), 1.2 + 0.3 * len(results)
    figure, grid = new_figure(1, len(tiers), size, sharey=True)
    for axes, tier in zip(grid[0], tiers, strict=True):
        found = {row: each.tiers[tier] for row, each in enumerate(results) if tier in each.tiers}
        low, high = _limits([end for each in found.values() for end in each.ci95])
        for row, each in found.items():
            style = line_style(row) | {"linestyle": "", "markersize": 6}
            _draw_score(axes, (each.score, each.ci95), row, low, style)
        axes.set(title=tier, xlabel="Score", xlim=(low, high), ylim=(len(results) - 0.5, -0.5))
    grid[0, 0].set_yticks(range(len(results)), [literal(result.policy) for result in results])
    return figure


def task_scores(benchmark: Benchmark) -> Figure:
    """The policies side by side on each task, with their intervals."""
    results, tiers = benchmark.results, benchmark.tiers
    figure, grid = new_figure(
        len(tiers),
        1,
        (8, 1 + (0.35 + 0.06 * len(results)) * (len(benchmark.tasks) + 2 * len(tiers))),
    )
    for axes, tier in zip(grid[:, 0], tiers, strict=True):
        own = [[each for each in result.tasks if each.tier == tier] for result in results]
        low, high = _limits([end for tasks in own for each in tasks for end in each.ci95 or ()])
        for number, tasks in enumerate(own):
            style = line_style(number) | {"linestyle": "", "markersize": 6}
            axes.plot([], [], label=literal(results[number].policy), **style)
            for row, each in enumerate(tasks):
                if each.score is not None and each.ci95:
                    height = row + 0.7 * ((number + 0.5) / len(results) - 0.5)
                    _draw_score(axes, (each.score, each.ci95), height, low, style)
        axes.set_yticks(range(len(own[0])), [each.task for each in own[0]])
        axes.set(title=tier, xlim=(low, high), ylim=(len(own[0]) - 0.5, -0.5))
    grid[-1, 0].set_xlabel("Score")
    shared_legend(figure, min(len(results), 3))
    return figure


def _draw_score(
    axes: Axes, estimate: tuple[float, Interval], height: float, low: float, style: dict[str, Any]
) -> None:
    """A score with its interval. One below `low` is drawn there, as an arrow with its value."""
    score, ci95 = estimate
    axes.plot(ci95, [height, height], color=style["color"], linewidth=3, alpha=0.6)
    if score < low:
        style = style | {"marker": "<", "clip_on": False}
        axes.text(low + _MARGIN / 2, height, f"{score:.1f}", va="center", fontsize=8)
    axes.plot(max(score, low), height, **style)


def profiles(benchmark: Benchmark) -> Figure:
    """Performance profiles: the share of each policy's runs that score above each level."""
    results, tiers = benchmark.results, benchmark.tiers
    size = 1.5 + _PANEL * len(tiers), 3.2 + 0.07 * len(results)
    figure, grid = new_figure(1, len(tiers), size, sharey=True)
    for axes, tier in zip(grid[0], tiers, strict=True):
        found = {n: strata_of(benchmark.tasks, each.tasks, tier) for n, each in enumerate(results)}
        scores = [score for strata in found.values() for each in strata for score in each.scores]
        levels = np.linspace(*_limits(scores), _LEVELS)
        for number in filter(found.get, found):
            shares, band = profile(found[number], levels)
            style = line_style(number) | {"markevery": (3 * number % 20, 20)}
            axes.plot(levels, shares, label=literal(results[number].policy), **style)
            axes.fill_between(levels, *band, color=style["color"], alpha=0.15, linewidth=0)
        axes.set(title=tier, xlabel="Score", xlim=levels[[0, -1]])
    grid[0, 0].set(ylabel="Share of runs above it", ylim=(-0.03, 1.03))
    shared_legend(figure, min(len(results), 1 + len(tiers)))
    return figure


def _limits(scores: list[float]) -> tuple[float, float]:
    return max(min([0, *scores]), _LOWEST) - _MARGIN, max([1, *scores]) + _MARGIN
