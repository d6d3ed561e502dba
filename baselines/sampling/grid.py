"""A grid of levels for any number of buffers, with linear interpolation between its points.

Values on a grid are one flat row, in which the last buffer's level changes fastest.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from relay_env.numerics import Floats, Ints, inlined

_BUCKETS = 4096  # of equal width along a buffer; enough that few of them hold a grid level
_ON_A_POINT = 1e-9  # of a cell: a level this near to a grid level differs from it only by rounding


class Grid(NamedTuple):
    """Each buffer's grid levels.

    A buffer with the single level 0 takes no part: it holds nothing, or has a price instead.
    """

    levels: Floats  # (buffers, most levels): each buffer's, rising from 0, then padding
    counts: Ints  # (buffers,): how many levels each has
    sizes: Floats  # (buffers,): its highest level
    strides: Ints  # (buffers,): how far apart its neighbouring levels lie in the flat row
    # To find a level without a search, each buffer is cut into buckets of equal width.
    # `bucket_starts` holds the index of the last grid level at or below each bucket's start.
    buckets_per_bit: Floats  # (buffers,)
    bucket_starts: np.ndarray  # (buffers, buckets)

    @classmethod
    def of(cls, axes: Sequence[Floats]) -> Self:
        """The grid with these levels for each buffer."""
        counts = np.array([len(axis) for axis in axes], dtype=np.int64)
        sizes = np.array([axis[-1] for axis in axes])
        buckets = _BUCKETS if (counts > 1).any() else 1
        edges = np.outer(sizes, np.arange(buckets) / buckets)
        starts = [np.searchsorted(a[1:-1], e, "right") for a, e in zip(axes, edges, strict=True)]
        strides = counts.prod() // counts.cumprod()
        per_bit = buckets / np.where(sizes, sizes, math.inf)
        levels = stacked(axes) if len(axes) else np.zeros((0, 1))
        kind = np.uint16 if counts.max(initial=0) < 2**16 else np.uint32
        firsts = np.array(starts, kind).reshape(len(axes), buckets)
        return cls(levels, counts, sizes, strides, per_bit, firsts)

    @property
    def axes(self) -> list[Floats]:
        return [levels[:count] for levels, count in zip(self.levels, self.counts, strict=True)]

    @property
    def points(self) -> Floats:
        """(points, buffers): the levels at each point."""
        return np.array(list(itertools.product(*self.axes)))

    def interpolate(self, values: np.ndarray, levels: Floats) -> Floats:
        """`values` (points, …) at `levels` (…, buffers), extrapolated linearly above the grid."""
        used = self.counts > 1
        if not used.any():
            return np.broadcast_to(values[0], levels.shape[:-1] + values.shape[1:])
        table = values.reshape(*self.counts[used], *values.shape[1:]).astype(float)
        axes = list(itertools.compress(self.axes, used))
        between = RegularGridInterpolator(axes, table, bounds_error=False, fill_value=None)
        return between(levels[..., used]).reshape(levels.shape[:-1] + values.shape[1:])

    def resampled(self, counts: Sequence[int] | Ints) -> "Grid":
        """A grid with these numbers of levels, which is dense where this one is dense."""
        return Grid.of(
            [
                np.interp(np.linspace(0, len(axis) - 1, count), np.arange(len(axis)), axis)
                for axis, count in zip(self.axes, counts, strict=True)
            ]
        )

    def halved(self) -> "Grid":
        """A grid of half the spacing."""
        return self.resampled(2 * self.counts - 1)


def crowded(top: float, scale: float, points: int, step: float | None) -> Floats:
    """Levels from 0 to `top`, evenly spaced up to about `scale`, and ever further apart above it.

    At fixed rates they are whole multiples of `step`, since only those are reached.
    """
    levels = scale * np.sinh(np.linspace(0, math.asinh(top / scale), points))
    if not step:
        return levels
    whole = step * np.maximum(np.rint(levels[:-1] / step), np.arange(points - 1))
    return np.r_[whole[whole < top * (1 - 1e-9)], top]


def extrapolated(changes: Sequence[float]) -> tuple[float, float]:
    """What more halvings of a grid's spacing would add to a rate, and the error of that.

    `changes` are what one or two halvings added. The error falls as spacing² where moves span
    several cells, and as the spacing where they do not. So what is left lies between a third of
    the last change and all of it.
    """
    shrinking = np.clip(abs(changes[0] / changes[1]), 2, 4) if any(changes[1:]) else 4
    left = float(1 / (shrinking - 1))
    return left * changes[-1], abs(changes[-1]) * max(left - 1 / 3, 1 - left)


def stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The arrays along a new first axis, padded with zeros to one shape."""
    result = np.zeros((len(arrays), *np.max([a.shape for a in arrays], axis=0)), arrays[0].dtype)
    for row, array in zip(result, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return result


def stacked_grids(grids: Sequence[Grid]) -> Grid:
    """Several grids as one argument for compiled code, which takes each out with `grid_at`."""
    return Grid._make(map(stacked, zip(*grids, strict=True)))


@inlined
def grid_at(stack: Grid, n: int) -> Grid:
    """Grid number `n` of `stacked_grids`."""
    return Grid(stack[0][n], stack[1][n], stack[2][n], stack[3][n], stack[4][n], stack[5][n])


@inlined
def locate(grid: Grid, buffer: int, level: float) -> tuple[int, float]:
    """The place of the grid level below `level`, and the share of the way to the next one."""
    # Indices are unsigned, which spares Numba's check for negative ones.
    levels, starts, one = grid.levels[buffer], grid.bucket_starts[buffer], np.uint64(1)
    bucket = min(level * grid.buckets_per_bit[buffer], len(starts) - 1)
    below, last = np.uint64(starts[np.uint32(np.int32(bucket))]), np.uint64(grid.counts[buffer] - 2)
    while below < last and levels[below + one] <= level:
        below += one
    share = (level - levels[below]) / (levels[below + one] - levels[below])
    return np.int64(below), share  # type: ignore[return-value]


class Corners(NamedTuple):
    """Scratch space for the grid points round some levels, and their weights."""

    points: Ints
    weights: Floats

    @classmethod
    def for_grid(cls, grid: Grid) -> Self:
        """For a grid, or for a stack of them."""
        most = 2 ** np.count_nonzero(grid.counts > 1, axis=-1).max()
        return cls(np.empty(most, dtype=np.int64), np.empty(most))


@inlined
def find_corners(grid: Grid, levels: Floats, out: Corners) -> int:
    """Fill `out` for these levels (buffers,), and return how many corners there are."""
    count, first = 1, 0
    out.points[0], out.weights[0] = 0, 1.0
    for buffer in range(len(grid.counts)):
        if grid.counts[buffer] == 1:
            continue
        below, share = locate(grid, buffer, levels[buffer])
        first += (below + (share == 1)) * grid.strides[buffer]
        if share != 0 and share != 1:  # between two grid levels, each corner splits in two
            for corner in range(count):
                out.points[count + corner] = out.points[corner] + grid.strides[buffer]
                out.weights[count + corner] = out.weights[corner] * share
                out.weights[corner] *= 1 - share
            count *= 2
    for corner in range(count):
        out.points[corner] += first
    return count


class Lookup(NamedTuple):
    """Scratch space for `add_values`."""

    firsts: np.ndarray  # (batch,): the lowest corner
    shares: Floats  # (batch,), along one buffer
    offsets: np.ndarray  # (corners,): from the lowest corner
    weights: Floats  # (corners, batch)

    @classmethod
    def for_grid(cls, grid: Grid, batch: int) -> Self:
        most = len(Corners.for_grid(grid).points)
        firsts, offsets = np.empty(batch, dtype=np.uint64), np.empty(most, dtype=np.uint64)
        return cls(firsts, np.empty(batch), offsets, np.empty((most, batch)))


@inlined
def add_values(grid: Grid, values: Floats, levels: Floats, work: Lookup, out: Floats) -> None:
    """Add to `out` (batch,) the values at `levels` (buffers, batch).

    The method is that of `find_corners`, with the batch in the inner loops so that they vectorise.
    """
    firsts, shares, offsets, weights = work
    corners, offsets[0] = 1, 0
    for item in range(len(out)):
        firsts[item], weights[0, item] = 0, 1.0
    for buffer in range(len(grid.counts)):
        if grid.counts[buffer] == 1:
            continue
        stride, own = np.uint64(grid.strides[buffer]), levels[buffer]
        for item in range(len(out)):
            below, shares[item] = locate(grid, buffer, own[item])
            firsts[item] += np.uint64(below) * stride
        on_points = 0
        while (
            on_points < len(out) and abs(shares[on_points] * (1 - shares[on_points])) < _ON_A_POINT
        ):
            on_points += 1
        if on_points == len(out):  # As at fixed rates. Thirteen buffers would have 8,192 corners.
            for item in range(len(out)):
                firsts[item] += np.uint64(shares[item] > 0.5) * stride
            continue
        for corner in range(corners):
            offsets[corners + corner] = offsets[corner] + stride
            lower, upper = weights[corner], weights[corners + corner]
            for item in range(len(out)):
                upper[item] = lower[item] * shares[item]
                lower[item] -= upper[item]
        corners *= 2
    for corner in range(corners):
        shifted, own = values[offsets[corner] :], weights[corner]
        for item in range(len(out)):
            out[item] += own[item] * shifted[firsts[item]]
