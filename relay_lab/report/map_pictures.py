"""Pictures of a policy's map, which read as well in grey as in colour."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_env.numerics import Bools, Floats
from relay_lab.report.mpl import (
    Axes,
    Figure,
    LinearSegmentedColormap,
    MaxNLocator,
    Path,
    PathPatch,
    rc_context,
)
from relay_lab.report.plotting import literal, new_figure
from relay_lab.report.quantities import Quantity

_WIDTH = 3.5  # inches
_STYLE: Any = {"font.size": 8, "axes.titlesize": 8, "axes.titlepad": 3, "hatch.linewidth": 0.5}
# No fill is white, which stands for a state that cannot be. Neighbours differ in lightness.
_SHADES = LinearSegmentedColormap.from_list("shares", ["#D3E3F0", "#3B8BC2", "#071F45"])
_FILLS = "#56B4E9", "#F6EDA0", "#D55E00", "#D9D9D9", "#009E73", "#F2C9E0", "#E69F00"
_HATCHES = "////", "", "\\\\\\\\", "....", "xxxx", "----", "||||", "oo"
_MOST_REGIONS, _MOST_PANELS = 24, 12


class Plane(NamedTuple):
    """The axes of a map."""

    x: Quantity
    y: Quantity
    x_values: Floats
    y_values: Floats

    @property
    def edges(self) -> tuple[Floats, Floats]:
        return _edges(self.x, self.x_values), _edges(self.y, self.y_values)

    def frame(self, axes: Axes, ticks: int) -> None:
        """Set a panel's limits, and at most so many ticks on each axis."""
        across, up = self.edges
        axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
        axes.grid(False)
        axes.spines[:].set_visible(True)
        for axis, own, values in (
            (axes.xaxis, self.x, self.x_values),
            (axes.yaxis, self.y, self.y_values),
        ):
            if own.listed is not None and len(values) <= 2 * ticks:
                axis.set_ticks(values[:: math.ceil(len(values) / ticks)])
            else:
                axis.set_major_locator(MaxNLocator(ticks - 1, steps=[1, 2, 5, 10], integer=True))

    def label(self, figure: Figure, size: float) -> None:
        """Name the axes that all of a figure's panels share."""
        figure.supxlabel(literal(self.x.label), fontsize=size)
        figure.supylabel(literal(self.y.label), fontsize=size)


def _edges(quantity: Quantity, values: Floats) -> Floats:
    """Where an axis's cells meet. One of a listed value is centred on it."""
    middles = (values[1:] + values[:-1]) / 2
    if not len(middles):
        return values[0] + np.array([-0.5, 0.5])
    if quantity.listed is None:
        return np.r_[values[0], middles, values[-1]]
    return np.r_[2 * values[0] - middles[0], middles, 2 * values[-1] - middles[-1]]


def most_chosen(maps: Sequence[Mapping[str, Floats]], most: int) -> list[str]:
    """The choices that occur in these maps' shares, in order, less the rarest past `most`."""
    totals = {name: sum(np.nansum(each[name]) for each in maps) for name in maps[0]}
    kept = sorted(totals, key=lambda name: -totals[name])[:most]
    return [name for name in totals if name in kept and totals[name]]


def draw_shares(plane: Plane, panels: Sequence[Axes], shares: Sequence[Floats]) -> None:
    """Shade each panel by its shares, and give their figure a scale."""
    for axes, own in zip(panels, shares, strict=True):
        shading = axes.pcolormesh(*plane.edges, 100 * own, cmap=_SHADES, vmin=0, vmax=100)
        shading.set_rasterized(True)  # A PDF viewer would draw lines between the cells.
        plane.frame(axes, 5)
    figure: Any = panels[0].figure
    scale = {"location": "top", "shrink": 0.6, "aspect": 30, "pad": 0.04}
    figure.colorbar(shading, ax=figure.axes, label="Share of frames (%)", **scale)


def map_figure(plane: Plane, shares: Mapping[str, Floats]) -> Figure:
    """Regions if each cell has one choice, and otherwise a panel for each choice."""
    made = most_chosen([shares], len(shares))
    stacked = np.nan_to_num([shares[name] for name in made])
    with rc_context(_STYLE):
        if (np.count_nonzero(stacked, axis=0) <= 1).all() and len(made) <= _MOST_REGIONS:
            return _regions(plane, dict(zip(made, stacked > 0, strict=True)))
        names = most_chosen([shares], _MOST_PANELS)
        columns = 2 if len(names) <= 4 else 3
        rows = math.ceil(len(names) / columns)
        size = _WIDTH, 1 + rows * 2.8 / columns
        figure, grid = new_figure(rows, columns, size, sharex=True, sharey=True)
        panels = list(grid.flat)
        for place in range(len(names), len(panels)):
            panels[place].remove()
            panels[place - columns].tick_params(labelbottom=True)
        draw_shares(plane, panels[: len(names)], [shares[name] for name in names])
        for axes, name in zip(panels, names, strict=False):
            axes.set_title(literal(name, 48 // columns))
        if len(names) < len(made):
            figure.suptitle(f"The {len(names)} commonest of {len(made)} choices")
        plane.label(figure, _STYLE["font.size"])
        return figure


def _regions(plane: Plane, regions: Mapping[str, Bools]) -> Figure:
    labels = [literal(name, 40) for name in regions]
    columns = min(max(48 // (8 + max(map(len, labels))), 1), 4, len(labels))
    figure, grid = new_figure(1, 1, (_WIDTH, 2.7 + 0.19 * math.ceil(len(labels) / columns)))
    axes = grid[0, 0]
    for number, (label, cells) in enumerate(zip(labels, regions.values(), strict=True)):
        fill, hatch = _FILLS[number % len(_FILLS)], _HATCHES[number % len(_HATCHES)]
        style: Any = {"facecolor": fill, "hatch": hatch, "edgecolor": "0.15", "linewidth": 0}
        axes.add_patch(PathPatch(_covering(plane, cells), label=label, **style))
        axes.add_patch(PathPatch(_outline(plane, cells), fill=False, linewidth=0.7))
    plane.frame(axes, 9)
    axes.set(xlabel=literal(plane.x.label), ylabel=literal(plane.y.label))
    place: Any = "outside lower center"
    figure.legend(loc=place, ncols=columns, frameon=False, handleheight=1.2, columnspacing=1)
    return figure


def _covering(plane: Plane, cells: Bools) -> Path:
    """A rectangle for each run of cells in a row."""
    across, up = plane.edges
    rows, ends = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
    left, right, low, high = across[ends[::2]], across[ends[1::2]], up[rows[::2]], up[rows[::2] + 1]
    corners = np.array([[left, low], [right, low], [right, high], [left, high]])
    return Path.make_compound_path_from_polys(np.moveaxis(corners, 2, 0))


def _outline(plane: Plane, cells: Bools) -> Path:
    """The borders between these cells and the others."""
    across, up = plane.edges
    y, x = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
    upright = np.c_[across[x], up[y], across[x], up[y + 1]]
    y, x = np.nonzero(np.diff(cells, axis=0, prepend=False, append=False))
    ends = np.r_[upright, np.c_[across[x], up[y], across[x + 1], up[y]]].reshape(-1, 2)
    return Path(ends, np.resize([Path.MOVETO, Path.LINETO], len(ends)))
