"""The plots of a study that asks for none: one for each field of its grid."""

import collections
import math
from pathlib import Path
from typing import Any

import numpy as np

from relay_baselines.sampling import half_width
from relay_lab.report.mpl import LogFormatter
from relay_lab.report.plotting import (
    line_style,
    literal,
    new_figure,
    save_figure,
    shared_legend,
)
from relay_lab.scoring.figures import Figure, headline
from relay_lab.scoring.intervals import margin_of
from relay_lab.studies.columns import unit_of_setting
from relay_lab.studies.points import (
    LIMITS_MEANING,
    OVER_BUDGET,
    breaks_limits,
    caveat_of,
    grouped,
    is_over_budget,
)
from relay_lab.studies.spec import Study

_MOST_PANELS = 24
_LINE = 9  # The height of a line of text above a marked point, in typographic points.


def plot_fields(axes: list[str]) -> list[str]:
    """The fields that get a plot: those of the grid, or the protocol if there is no grid."""
    return axes or ["protocol"]


def write_plots(out: Path, study: Study, rows: list[dict[str, Any]]) -> None:
    """Save a plot for each field, with a panel for each combination of the other fields."""
    for field in plot_fields(study.axes) if rows else []:
        others = [name for name in ("protocol", *study.axes) if name != field]
        if "protocol" in others and rows[0]["protocol"] == "model":  # which says nothing
            others.remove("protocol")
        panels = grouped(rows, others)
        shown = list(panels.items())[:_MOST_PANELS]
        columns = min(len(shown), 3)
        lines = math.ceil(len(shown) / columns)
        figure, grid = new_figure(lines, columns, (max(4.2 * columns, 6), 3.4 * lines + 0.8))
        policies = list(dict.fromkeys(row["policy"] for row in rows))
        for axes, (values, own) in zip(grid.flat, shown, strict=False):
            _draw_panel(axes, own, field, policies)
            labels = (
                literal(f"{name} {value}", 40) for name, value in zip(others, values, strict=True)
            )
            axes.set_title("\n".join(labels), fontsize=10)
        for axes in grid.flat[len(shown) :]:
            axes.remove()
        cut = f" (first {len(shown)} of {len(panels)} panels)" if panels != dict(shown) else ""
        meaning = f"\n{LIMITS_MEANING}" if breaks_limits(rows) else ""
        figure.suptitle(literal(study.name, 80) + cut + meaning)
        shared_legend(figure, 4)
        save_figure(figure, out / f"by_{field}")


def _draw_panel(axes: Any, rows: list[dict[str, Any]], field: str, policies: list[str]) -> None:
    """Draw a line for each policy against `field`. A policy has the same style in each panel."""
    values = list(dict.fromkeys(row[field] for row in rows))
    numeric = all(not isinstance(value, str) and math.isfinite(value) for value in values)
    places = {value: value if numeric else index for index, value in enumerate(values)}
    figure = headline(rows)
    marks = collections.defaultdict(list)
    for (policy,), own in grouped(rows, ["policy"]).items():
        points = sorted(
            (places[value], *_estimate(seeds, figure), caveat_of(seeds))
            for (value,), seeds in grouped(own, [field]).items()
        )
        style = line_style(policies.index(policy))
        *numbers, _ = zip(*points, strict=True)
        label = literal(policy) + OVER_BUDGET * is_over_budget(own)
        axes.errorbar(*numbers, label=label, capsize=3, **style)
        for place, height, _, caveat in points:
            if caveat:
                marks[place].append((height, caveat, style["color"]))
    _mark(axes, marks)
    if not numeric:
        axes.set_xticks(range(len(values)), [literal(value, 20) for value in values])
    unit = f" ({unit_of_setting(field)})" if unit_of_setting(field) else ""
    axes.set(xlabel=literal(field) + unit, ylabel=figure.label)
    if figure.style == "delay":
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))


def _mark(axes: Any, marks: dict[float, list[tuple[float, str, str]]]) -> None:
    """Ring the points that have caveats, and write the caveats above them in the same order.

    Args:
        axes: The panel.
        marks: For each x value, the height, the caveat and the colour of each point to ring.
    """
    for place, own in marks.items():
        top = max(height for height, _, _ in own)
        for line, (height, caveat, colour) in enumerate(sorted(own), start=1):
            axes.plot(place, height, color=colour, marker="o", markersize=11, fillstyle="none")
            above = {"xytext": (0, _LINE * line), "textcoords": "offset points", "ha": "center"}
            axes.annotate(caveat, (place, top), color=colour, fontsize=_LINE - 1, **above)
    if marks:  # Make room for the text.
        axes.margins(0.12, 0.07 + 0.05 * max(map(len, marks.values())))


def _estimate(seeds: list[dict[str, Any]], figure: Figure) -> tuple[float, float]:
    """The mean and its 95% half-width: over seeds if there are several, else over replicas."""
    values = np.array([row[figure.name] for row in seeds])
    low, high = (seeds[0][f"{figure.interval_name}_{end}"] for end in ("low", "high"))
    margin = half_width(values) if len(values) > 1 else margin_of(values[0], (low, high))
    return float(values.mean()), float(margin)
