"""A value function on a grid of buffer levels, with bilinear interpolation."""

from typing import Any, NamedTuple

import numpy as np

from relay_env.numerics import Floats, Ints, inlined

Cell = tuple[int, int, float]  # the grid points around a level, and the upper one's weight


class ValueGrid(NamedTuple):
    points: Ints  # (subproblems, 2): how many grid levels are in use
    levels: Floats  # (subproblems, 2, most points)
    table: Floats  # (subproblems, most points, most points): W


@inlined
def locate(levels: Floats, points: int, level: float) -> Cell:
    if points == 1:
        return 0, 0, 0.0
    below, span = 0, points - 1
    while span > 1:
        half = span >> 1
        below += half * (levels[below + half] <= level)
        span -= half
    return below, below + 1, (level - levels[below]) / (levels[below + 1] - levels[below])


def locate_all(levels: Floats, wanted: Floats) -> tuple[Ints, Ints, Floats]:
    """`locate` for arrays, from Python."""
    below = np.searchsorted(levels[1:-1], wanted, side="right")
    if len(levels) == 1:
        return below, below, np.zeros(np.shape(wanted))
    return below, below + 1, (wanted - levels[below]) / (levels[below + 1] - levels[below])


@inlined
def interpolate(table: Floats, ul: tuple, dl: tuple) -> Any:
    (low, high, weight), (left, right, share) = ul, dl
    below = table[low, left] + share * (table[low, right] - table[low, left])
    above = table[high, left] + share * (table[high, right] - table[high, left])
    return below + weight * (above - below)


@inlined
def cell_of(values: ValueGrid | None, subproblem: int, buffer: int, level: float) -> Cell:
    if values is None:  # settled at compile time
        return 0, 0, 0.0
    return locate(values.levels[subproblem, buffer], values.points[subproblem, buffer], level)


@inlined
def worth_at(values: ValueGrid | None, subproblem: int, ul: Cell, dl: Cell) -> float:
    if values is None:
        return 0.0
    return interpolate(values.table[subproblem], ul, dl)
