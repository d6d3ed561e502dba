"""One frame's Bellman backup at every point of a grid of levels, for many frames of gains.

Values are (…, UL points, DL points). The planner's are in single precision, for speed.
Loops run over a grid as one flat row where they can, since that vectorises.
"""

from typing import Any, NamedTuple

import numpy as np

from relay_baselines.sampling.offers import DIRECT
from relay_env.frame import DL_IN, DL_OUT, UL_IN, UL_OUT, move
from relay_env.numerics import Floats, Ints, Singles, inlined, kernel

Grid = tuple[Floats, Floats]  # UL and DL levels; the last of each is the buffer's size


class Levels(NamedTuple):
    """A grid, with one thread's scratch space for working on it."""

    ul: Floats
    dl: Floats
    cells: Ints  # for each DL level, the grid point below its next level
    shares: Singles  # the weight of the one above
    drained: Singles  # the bits that it delivers
    row: Singles
    after: Singles  # (UL points, DL points), and the next likewise
    other: Singles

    @classmethod
    def on(cls, grid: Grid, precision: Any = np.float32) -> "Levels":
        shape = tuple(map(len, grid))
        rows, planes = np.empty((3, shape[1]), precision), np.empty((2, *shape), precision)
        return cls(*grid, np.empty(shape[1], np.int64), *rows, *planes)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ul), len(self.dl)


def best_values(offers: Floats, levels: Levels, values: Singles) -> Singles:
    """For each frame, the most of delivered + value(next levels) over its offers."""
    best = np.empty_like(values)
    _best_values(offers, levels, values, best)
    return best


def mean_choice_values(offers: Floats, levels: Levels, values: Singles, group: int) -> Singles:
    """Each offer's delivered + value(next levels), averaged over each `group` frames in turn."""
    totals = np.zeros((len(offers) // group, offers.shape[1], *levels.shape), dtype=np.float32)
    _add_choice_values(offers, levels, values, totals)
    totals /= group
    return totals


@inlined
def value_after(rates: Floats, levels: Levels, values: Any, paid: float, out: Any) -> None:
    """Fill `out` with paid × the bits delivered + `values` at the next levels."""
    (rows, columns), number = values.shape, values.dtype.type
    moves_dl = columns > 1 and rates[DL_IN] + rates[DL_OUT] > 0
    if moves_dl:
        below = 0
        for j in range(columns):
            _, sent, level = move(levels.dl[j], levels.dl[-1], rates[DL_IN], rates[DL_OUT])
            while below < columns - 2 and levels.dl[below + 1] <= level:
                below += 1
            levels.cells[j], levels.drained[j] = below, paid * sent
            levels.shares[j] = (level - levels.dl[below]) / (
                levels.dl[below + 1] - levels.dl[below]
            )
    moves_ul, low = rows > 1 and rates[UL_IN] + rates[UL_OUT] > 0, 0
    for i in range(rows):
        now, source, target = number(paid * rates[DIRECT]), values[i], out[i]
        if moves_ul:
            _, sent, level = move(levels.ul[i], levels.ul[-1], rates[UL_IN], rates[UL_OUT])
            while low < rows - 2 and levels.ul[low + 1] <= level:
                low += 1
            weight = number((level - levels.ul[low]) / (levels.ul[low + 1] - levels.ul[low]))
            now += number(paid * sent)
            lower, upper, source = values[low], values[low + 1], levels.row
            for j in range(columns):
                source[j] = lower[j] + weight * (upper[j] - lower[j])
        if moves_dl:
            for j in range(columns):
                cell = np.uint64(levels.cells[j])  # unsigned, so no check for a negative index
                left, right = source[cell], source[cell + np.uint64(1)]
                target[j] = now + levels.drained[j] + left + levels.shares[j] * (right - left)
        else:
            for j in range(columns):
                target[j] = now + source[j]


@inlined
def keep_larger(best: Singles, candidate: Singles) -> None:
    ours, theirs = best.reshape(-1), candidate.reshape(-1)
    for point in range(len(ours)):
        ours[point] = max(ours[point], theirs[point])


@inlined
def best_after(offers: Floats, levels: Levels, values: Singles, best: Singles) -> None:
    best.reshape(-1)[:] = -np.inf
    for rank in range(len(offers)):
        value_after(offers[rank], levels, values, 1.0, levels.after)
        keep_larger(best, levels.after)


@kernel
def _best_values(offers: Floats, levels: Levels, values: Singles, best: Singles) -> None:
    for frame in range(len(offers)):
        best_after(offers[frame], levels, values[frame], best[frame])


@kernel
def _add_choice_values(offers: Floats, levels: Levels, values: Singles, totals: Singles) -> None:
    group, after = len(offers) // len(totals), levels.after.reshape(-1)
    for frame in range(len(offers)):
        for rank in range(offers.shape[1]):
            value_after(offers[frame, rank], levels, values[frame], 1.0, levels.after)
            total = totals[frame // group, rank].reshape(-1)
            for point in range(len(total)):
                total[point] += after[point]
