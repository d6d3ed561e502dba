"""The Bellman backup: an offer's delivered bits, plus the value of the levels that it leaves.

An *offer* is the rates that the channel allows one choice in one frame. The backup is worked out
at every point of a grid at once, so values have the shape (…, points). The planner keeps its
values in single precision, for speed.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from relay_baselines.sampling.grid import Corners, Grid, find_corners, locate
from relay_baselines.sampling.offers import Offers
from relay_env.frame import DESTINATION, ORIGIN, SOURCE, TARGET, cut_flows, move, move_bits
from relay_env.numerics import Floats, Ints, Singles, inlined, kernel


class Workspace(NamedTuple):
    """A grid, with one thread's scratch space for working on it."""

    grid: Grid
    points: Floats  # (points, buffers): the levels at each
    planes: np.ndarray  # (2, points): values, before and after one buffer's move
    # These three have an entry for each grid level of the buffer that is being moved.
    below: Ints  # the index of the grid level just below the level after the move
    shares: np.ndarray  # the share of the way from that grid level to the next
    delivered: np.ndarray  # the bits that leave the buffer
    sent: Floats  # (flows,)
    after: Floats  # (buffers,)
    corners: Corners

    @classmethod
    def on(cls, grid: Grid, points: Floats, flows: int, precision: DTypeLike) -> Self:
        most = grid.counts.max(initial=1)
        planes, rows = np.empty((2, len(points)), precision), np.empty((2, most), precision)
        for_one_point = np.empty(flows), np.empty(len(grid.counts)), Corners.for_grid(grid)
        return cls._make((grid, points, planes, np.empty(most, np.int64), *rows, *for_one_point))


def workspace(grid: Grid, offers: Offers, precision: DTypeLike = np.float32) -> Workspace:
    return Workspace.on(grid, grid.points, offers.routes.shape[1], precision)


def best_values(offers: Offers, grid: Grid, values: Singles) -> Singles:
    """For each frame and grid point, the best backup of that frame's `values` over its offers."""
    best = np.empty_like(values)
    _best_values(offers, workspace(grid, offers), values, best)
    return best


def mean_choice_values(offers: Offers, grid: Grid, values: Singles, group: int) -> Singles:
    """(frames / group, choices, points): each offer's backup, averaged over `group` frames."""
    shape = len(values) // group, len(offers.routes), values.shape[1]
    totals = np.zeros(shape, dtype=np.float32)
    _add_choice_values(offers, workspace(grid, offers), values, totals)
    totals /= group
    return totals


@inlined
def step_from(point: int, rates: Floats, routes: Ints, work: Workspace) -> tuple[float, int]:
    """Play one offer from one grid point.

    Returns the bits delivered, and how many corners of the next levels are in `work.corners`.
    """
    levels, sizes = work.points[point], work.grid.sizes
    cut_flows(routes, rates, levels, sizes, work.sent)
    for buffer in range(len(levels)):
        work.after[buffer] = levels[buffer]
    delivered = move_bits(routes, work.sent, sizes, work.after)
    return delivered, find_corners(work.grid, work.after, work.corners)


@inlined
def back_up(
    rates: Floats, routes: Ints, work: Workspace, values: np.ndarray, pay: float
) -> tuple[np.ndarray, float]:
    """At each grid point: `pay` × the bits that one offer delivers + `values` at the next levels.

    The result is the returned array plus the returned number. The array is `values` itself or
    scratch space, so use it before the next call, and do not change it.
    """
    direct, has_transfer = 0.0, False
    for flow in range(len(routes)):
        source, target = routes[flow, SOURCE], routes[flow, TARGET]
        direct += rates[flow] * ((source == ORIGIN) & (target == DESTINATION))
        has_transfer |= (source != ORIGIN) & (target != DESTINATION)
    if has_transfer:  # one buffer's next level depends on another's, so take each point by itself
        out, (points, weights) = work.planes[0], work.corners
        for point in range(len(values)):
            delivered, corners = step_from(point, rates, routes, work)
            out[point] = pay * delivered
            for corner in range(corners):
                out[point] += weights[corner] * values[points[corner]]
        return out, values.dtype.type(0)
    plane = 0
    for buffer in range(len(work.grid.counts)):  # one buffer at a time, which is far quicker
        inflow = outflow = 0.0
        for flow in range(len(routes)):
            inflow += rates[flow] * (routes[flow, TARGET] == buffer)
            outflow += rates[flow] * (routes[flow, SOURCE] == buffer)
        if inflow + outflow > 0 and work.grid.counts[buffer] > 1:
            _move_buffer(work, buffer, inflow, outflow, pay, values, work.planes[plane])
            values, plane = work.planes[plane], 1 - plane
    return values, values.dtype.type(pay * direct)


@inlined
def _move_buffer(
    work: Workspace,
    buffer: int,
    inflow: float,
    outflow: float,
    pay: float,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the backup of `values` for the flows of one buffer."""
    grid = work.grid
    levels, count, stride = grid.levels[buffer], grid.counts[buffer], grid.strides[buffer]
    for place in range(count):
        _, sent, level = move(levels[place], grid.sizes[buffer], inflow, outflow)
        work.below[place], work.shares[place] = locate(grid, buffer, level)
        work.delivered[place] = pay * sent
    for first in range(0, len(values), count * stride):
        source, target = values[first:], out[first:]
        if stride == 1:  # the same as below, without an inner loop of length 1
            for place in range(count):
                index = np.uint64(work.below[place])  # unsigned: no check for a negative index
                low, high = source[index], source[index + np.uint64(1)]
                target[place] = work.delivered[place] + low + work.shares[place] * (high - low)
            continue
        for place in range(count):
            lows, row = source[work.below[place] * stride :], target[place * stride :]
            highs, share, delivered = lows[stride:], work.shares[place], work.delivered[place]
            for other in range(stride):
                row[other] = delivered + lows[other] + share * (highs[other] - lows[other])


@inlined
def best_backup(offers: Offers, frame: int, work: Workspace, values: Singles, out: Singles) -> None:
    """Fill `out` (points,) with the best backup of `values` over one frame's offers."""
    for point in range(len(out)):
        out[point] = -np.inf
    for choice in range(len(offers.routes)):
        after, now = back_up(offers.rates[frame, choice], offers.routes[choice], work, values, 1.0)
        for point in range(len(out)):
            out[point] = max(out[point], now + after[point])


@kernel
def _best_values(offers: Offers, work: Workspace, values: Singles, best: Singles) -> None:
    for frame in range(len(values)):
        best_backup(offers, frame, work, values[frame], best[frame])


@kernel
def _add_choice_values(offers: Offers, work: Workspace, values: Singles, totals: Singles) -> None:
    group = len(values) // len(totals)
    for frame in range(len(values)):
        for choice, routes in enumerate(offers.routes):
            after, now = back_up(offers.rates[frame, choice], routes, work, values[frame], 1.0)
            total = totals[frame // group, choice]
            for point in range(len(total)):
                total[point] += now + after[point]
