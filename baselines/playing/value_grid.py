"""A value function on a grid of buffer levels, with bilinear interpolation."""

from typing import Any, NamedTuple

import numpy as np

from relay_env.numerics import Floats, Ints, inlined

Cell = tuple[int, int, float]  # the grid points around a level, and the upper one's weight
_BUCKETS = 4096  # of equal width; enough that few of them hold a grid point


class ValueGrid(NamedTuple):
    """The values of all subproblems, padded to one size. Buckets take the place of a search."""

    points: Ints  # (subproblems, 2): how many grid levels are in use
    levels: Floats  # (subproblems, 2, most points)
    table: Floats  # (subproblems, most points, most points): W
    buckets_per_bit: Floats  # (subproblems, 2)
    first_cells: np.ndarray  # (subproblems, 2, buckets): the grid point below each bucket

    @classmethod
    def of(cls, grids: list[tuple[Floats, Floats]], values: list[Floats]) -> "ValueGrid":
        points = np.array([each.shape for each in values], dtype=np.int64)
        count, most = len(points), points.max()
        buckets = _BUCKETS if most > 1 else 1
        levels, table = np.zeros((count, 2, most)), np.zeros((count, most, most))
        per_bit, first_cells = np.zeros((count, 2)), np.zeros((count, 2, buckets), dtype=np.uint16)
        for number, (grid, own) in enumerate(zip(grids, values, strict=True)):
            table[number, : len(own), : own.shape[1]] = own
            for buffer, marks in enumerate(grid):
                levels[number, buffer, : len(marks)] = marks
                if len(marks) > 1:
                    per_bit[number, buffer] = buckets / marks[-1]
                    starts = np.arange(buckets) / per_bit[number, buffer]
                    first_cells[number, buffer] = locate_all(marks, starts)[0]
        return cls(points, levels, table, per_bit, first_cells)

    @classmethod
    def of_zeros(cls, subproblems: int) -> "ValueGrid":
        return cls.of([(np.zeros(1),) * 2] * subproblems, [np.zeros((1, 1))] * subproblems)  # type: ignore[list-item]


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
def cell_of(values: ValueGrid, subproblem: int, buffer: int, level: float) -> tuple:
    """`locate`, by the buckets. Indices are unsigned, which spares a check for negative ones."""
    levels, first_cells = values.levels[subproblem, buffer], values.first_cells[subproblem, buffer]
    last, one = np.uint32(values.points[subproblem, buffer] - 1), np.uint32(1)
    if not last:
        return np.uint64(0), np.uint64(0), 0.0
    bucket = min(level * values.buckets_per_bit[subproblem, buffer], len(first_cells) - 1)
    below = np.uint64(first_cells[np.uint32(np.int32(bucket))])
    while below + one < last and levels[below + one] <= level:
        below += one
    return below, below + one, (level - levels[below]) / (levels[below + one] - levels[below])
