"""Draw one panel of a study's plot: lines with intervals, the optimum, and marks on points."""

import math
from typing import Any, NamedTuple

import numpy as np

from relay_lab.report.mpl import Bbox, Line2D
from relay_lab.report.plotting import literal
from relay_lab.studies.axes import Axis, label_axis
from relay_lab.studies.columns import Column, Row, objective_is_rate, value_text
from relay_lab.studies.plot_specs import Plot
from relay_lab.studies.points import (
    BREAKS_LIMITS,
    Value,
    breaks_limits,
    doubts_of,
    grouped,
)
from relay_lab.studies.spec import Study

_ARROWS = {"x": r"$\leftarrow$", "y": r"$\downarrow$"}
_ARROW_LENGTH = 11  # in typographic points
_REFERENCE = {"color": "0.7", "linewidth": 2.6, "zorder": 1.5}  # broad and pale, under the lines
_REFERENCES = {"optimum": "Optimum", "upper_bound": "Upper bound"}  # The first, if it is known.
_RING: Any = {"marker": "o", "markersize": 9, "fillstyle": "none", "markeredgewidth": 0.6}
_CROSS: Any = {"marker": "x", "markersize": 8, "markeredgewidth": 0.9, "color": "black"}
_TEXT_SIZE = 7
_LETTER = 0.018, 0.07  # about the width and the height of a letter, as shares of a panel's


class _Point(NamedTuple):
    x: Value
    y: Value
    seeds: list[Row]


class Panel:
    """One panel as it is being drawn.

    Attributes:
        legend: The label and the handle of each entry. A key starts with the kind of entry.
        shown: How many points were drawn.
        missing: How many had no value that the axes can show.
    """

    def __init__(self, axes: Any, x: Axis, y: Axis, plot: Plot, study: Study) -> None:
        self._axes, self._x, self._y, self._plot, self._fields = axes, x, y, plot, study.axes
        self._seeds = 1 if plot.along == "seed" else len(study.seeds)  # behind a whole point
        self._along = [plot.along] if plot.along else []
        self._texts: dict[tuple[float, float], list[str]] = {}
        self._lone: list[tuple[_Point, str]] = []  # the lines that are one point, with their names
        self._has_lines = False
        self.legend: dict[tuple, tuple[str, Any]] = {}
        self.shown = self.missing = 0
        axes.set(xscale="log" if x.is_log else "linear", yscale="log" if y.is_log else "linear")

    def add_line(self, rows: list[Row], names: list[str], style: dict[str, Any]) -> None:
        """Draw one policy's rows. `names` are its label, and then those of other settings."""
        found = [self._point(seeds) for seeds in self._in_order(rows)]
        points = [point for point in found if point]
        self.shown, self.missing = self.shown + len(points), self.missing + found.count(None)
        if not points:
            return
        style = style | {"markeredgewidth": 0.8, "markersize": 4.5}
        is_lone = all(_agree(point, points[0]) for point in points)
        if is_lone:
            self._lone.append((points[0], rows[0]["policy"]))
            style |= {"markersize": 6, "markeredgewidth": 1.2}
        self._has_lines |= not is_lone
        if is_lone or self._are_unordered(rows):
            style |= {"linestyle": "none"}
        # A line has a gap at a point that is missing or is only a limit.
        joined = [p if p and not self._limited(p) else None for p in found]
        xs, ys = zip(*(self._place(p) if p else (math.nan,) * 2 for p in joined), strict=True)
        (handle,) = self._axes.plot(xs, ys, **style)
        self.legend["policy", rows[0]["policy"], *names] = ", ".join(names), handle
        for point in points:
            self._add_interval(point, style)
            self._add_marks(point, style["color"])
            if self._plot.labels and self._along and not is_lone:
                self._write(point, value_text(point.seeds[0][self._along[0]]))

    def add_optimum(self, rows: list[Row], names: list[str], dashes: Any) -> None:
        """If an axis shows the objective, draw these rows' optimum, or else their upper bound."""
        scores = ("objective", "sum_rate") if objective_is_rate(rows) else ("objective",)
        letter = next((a for a in "yx" if getattr(self._plot, a) in scores), None)
        counts = {n: sum(row.get(n) is not None for row in rows) for n in _REFERENCES}
        name = max(counts, key=counts.__getitem__)
        if not (letter and counts[name]):
            return
        cells, other = self._in_order(rows), self._x if letter == "y" else self._y
        heights = np.array([_mean(cell, name) for cell in cells])
        style, title = _REFERENCE | {"linestyle": dashes}, _REFERENCES[name]
        if other.column.name == self._plot.along and len(cells) > 1:
            places = np.array([(other.value(cell) or [math.nan])[0] for cell in cells])
            if self._are_unordered(rows):  # Each gets a short line of its own.
                places = np.add.outer(places, [-0.3, 0.3, math.nan]).ravel()
                heights = heights.repeat(3)
            elif np.isnan(heights).any():  # A known one may have no neighbour to be joined to.
                style |= {"marker": "_" if letter == "y" else "|", "markeredgewidth": 2.6}
            pair = (places, heights) if letter == "y" else (heights, places)
            (handle,) = self._axes.plot(*pair, **style)
        else:  # The optimum has no delay or other figure, so it is drawn as a level.
            draw = self._axes.axhline if letter == "y" else self._axes.axvline
            handle = draw(np.nanmax(heights), **style)
            if not np.allclose(heights, heights[0], atol=0):
                setting = Column.of(self._along[0], self._fields, rows)
                title += f" at {setting.phrase(cells[np.nanargmax(heights)][0][setting.name])}"
        self.legend["optimum", "", title, *names] = ", ".join([title, *names]), handle

    def finish(self) -> None:
        """Write the texts beside points, and label the axes."""
        for point, name in self._lone if self._has_lines or self._plot.labels else []:
            self._write(point, name)
        self._axes.margins(0.05, 0.12 if self._axes.texts or self._texts else 0.08)
        self._axes.autoscale_view()
        label_axis(self._axes.xaxis, self._x, self._plot.x_label)
        label_axis(self._axes.yaxis, self._y, self._plot.y_label)
        _annotate(self._axes, self._texts)

    def _in_order(self, rows: list[Row]) -> list[list[Row]]:
        """The rows of each point, in the order in which a line joins them."""
        groups = grouped(rows, self._along)
        has_text = any(isinstance(value, str) for key in groups for value in key)
        keys = list(groups) if has_text else sorted(groups)
        return [groups[key] for key in keys]

    def _are_unordered(self, rows: list[Row]) -> bool:
        """Whether the points differ in a name, so that a line between them would mean nothing."""
        values = (row[field] for row in rows for field in self._along)
        # A list of numbers, such as each link's mean, is held as text too.
        return any(isinstance(value, str) and not value.startswith(("[", "(")) for value in values)

    def _point(self, seeds: list[Row]) -> _Point | None:
        x, y = self._x.value(seeds), self._y.value(seeds)
        return _Point(x, y, seeds) if x and y else None

    def _place(self, point: _Point) -> tuple[float, float]:
        return self._x.place(point.x), self._y.place(point.y)

    def _limited(self, point: _Point) -> list[str]:
        """The letters of the axes on which the point is an upper limit."""
        return ["x"] * self._x.is_limit(point.x) + ["y"] * self._y.is_limit(point.y)

    def _add_interval(self, point: _Point, style: dict[str, Any]) -> None:
        place, limited, colour = self._place(point), self._limited(point), style["color"]
        bars = {
            f"{letter}err": [[max(value.mean - value.low, 0)], [max(value.high - value.mean, 0)]]
            for letter, value in (("x", point.x), ("y", point.y))
            if letter not in limited and value.low < value.high
        }
        if bars:
            look = {"fmt": "none", "elinewidth": 0.6, "capsize": 1.5, "capthick": 0.6}
            self._axes.errorbar(*place, **bars, **look, ecolor=colour)
        for letter in limited:
            self._axes.plot(*place, **style | {"linestyle": "none"})
            tip = (-_ARROW_LENGTH, 0) if letter == "x" else (0, -_ARROW_LENGTH)
            arrow = {"arrowstyle": "<-", "color": colour, "lw": 0.7, "shrinkA": 0, "shrinkB": 2}
            self._axes.annotate("", place, tip, textcoords="offset points", arrowprops=arrow)
            look = {"marker": _ARROWS[letter], "color": "black", "markeredgewidth": 0}
            self._explain("95% upper limit", look | {"markersize": 7})

    def _add_marks(self, point: _Point, colour: str) -> None:
        if breaks_limits(point.seeds):
            self._axes.plot(*self._place(point), **_CROSS)
            self._explain(BREAKS_LIMITS, _CROSS)
        doubts = doubts_of(point.seeds)
        if len(point.seeds) < self._seeds:  # The others failed.
            doubts.append(f"{len(point.seeds)} of {self._seeds} seeds")
        for doubt in doubts:
            self._axes.plot(*self._place(point), color=colour, **_RING)
            self._write(point, doubt)

    def _explain(self, meaning: str, look: dict[str, Any]) -> None:
        self.legend["mark", meaning] = meaning, Line2D([], [], linestyle="none", **look)

    def _write(self, point: _Point, text: str) -> None:
        texts = self._texts.setdefault(self._place(point), [])
        if text not in texts:
            texts.append(text)


def _mean(rows: list[Row], name: str) -> float:
    """The mean of the values that these rows have, or NaN if they have none."""
    known = [row[name] for row in rows if row.get(name) is not None]
    return sum(known) / len(known) if known else math.nan


def _agree(first: _Point, second: _Point) -> bool:
    """Whether two points cannot be told apart, since each lies in the other's intervals."""
    pairs = (first.x, second.x), (first.y, second.y)
    return all(a.low <= b.mean <= a.high and b.low <= a.mean <= b.high for a, b in pairs)


def _annotate(axes: Any, texts: dict[tuple[float, float], list[str]]) -> None:
    """Write each point's texts at the first of its corners that is in the panel and clearest."""
    to_shares = (axes.transScale + axes.transLimits).transform
    marked = [line.get_xydata() for line in axes.lines if line.get_marker() != "None"]
    centres = [to_shares(xy) for points in marked for xy in points if np.isfinite(xy).all()]
    taken = [Bbox([centre, centre]).padded(_LETTER[0]) for centre in centres]
    for place, own in texts.items():
        text, (x, y) = ", ".join(literal(each, 30) for each in own), to_shares(place)
        width, height = (len(text) + 1) * _LETTER[0], _LETTER[1]
        boxes = {
            (right, up): Bbox.from_bounds(x, y, right * width, up * height)
            for up in (1, -1)
            for right in (1, -1)
        }
        faults = {
            corner: (box.xmin < 0 or box.xmax > 1, box.count_overlaps(taken))
            for corner, box in boxes.items()
        }
        right, up = min(faults, key=faults.__getitem__)
        taken.append(boxes[right, up])
        look = {"ha": "left" if right > 0 else "right", "va": "bottom" if up > 0 else "top"}
        offset = 3 * right, 2 * up
        axes.annotate(text, place, offset, textcoords="offset points", size=_TEXT_SIZE, **look)
