"""Policy iteration for one subproblem, on a grid of buffer levels and a fixed sample of frames."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from relay_baselines.playing.value_grid import locate
from relay_baselines.sampling.offers import DIRECT
from relay_baselines.sampling.threads import thread_map
from relay_env.frame import DL_IN, DL_OUT, UL_IN, UL_OUT, move
from relay_env.numerics import Floats, Ints, inlined, kernel

Grid = tuple[Floats, Floats]  # UL and DL levels; the last of each is the buffer's size
# A policy may never touch a buffer, and then its undiscounted equations are singular.
# This horizon of 10^10 frames moves the rate by less than the tolerance.
_DISCOUNTING = 1e-10
_TOLERANCE = 1e-6  # relative, on the rate
_MOST_ITERATIONS = 60
_SPARSE_SHARE = 0.03  # of entries in use, below which a sparse solve is the faster


class _Row(NamedTuple):
    """One UL level of the grid: what a sweep adds up for each DL level, and its scratch space."""

    number: int
    gains: Floats
    rewards: Floats
    moves: Floats  # (DL points, UL points, DL points), or empty
    best: Floats
    blended: Floats
    chosen: Ints


class GridSolution(NamedTuple):
    grid: Grid
    rate: float
    values: Floats  # (UL points, DL points): W, the worth of the levels after a choice
    occupancy: Floats  # the same shape: the long-run distribution of the levels
    slack: float  # the grid problem's optimum lies in [rate, rate + slack]


def solve_on_grid(table: Floats, grid: Grid, penalty: float, values: Floats) -> GridSolution:
    """Solve ρ + W(q) = −penalty·|q| + E[max over choices (delivered + W(next q))].

    `values` is a first guess at W. Each round evaluates the greedy policy exactly, by one
    linear solve. It stops when no level can gain more than the tolerance in one frame, which
    bounds the distance to the optimum. If rounding keeps it from that, `slack` says by how much.
    """
    shape = values.shape
    costs = penalty * np.add.outer(*grid).ravel()
    solution = None
    for rounds_left in reversed(range(_MOST_ITERATIONS)):
        gains, rewards, moves = sweep(table, grid, values, True)
        if solution is not None:
            slack = float(np.max(gains.ravel() - costs - _DISCOUNTING * values.ravel()))
            solution = solution._replace(slack=max(slack - solution.rate, 0.0))
            if solution.slack <= _TOLERANCE * np.abs(rewards).max() or not rounds_left:
                break
        solve = _factorised(moves)
        unknowns = solve(rewards.ravel() - costs, False)
        occupancy = solve(np.eye(1, len(costs))[0], True).clip(0)
        values = np.r_[0, unknowns[1:]].reshape(shape)
        occupancy = occupancy.reshape(shape) / occupancy.sum()
        solution = GridSolution(grid, float(unknowns[0]), values, occupancy, np.inf)
    assert solution is not None
    return solution


def _factorised(moves: Floats) -> Callable[[Floats, bool], Floats]:
    """A solver for a policy's equations, or their transpose. It overwrites `moves`."""
    np.fill_diagonal(moves, 0)
    leaving = moves.sum(axis=1)  # exact even where 1 − P(stay) would round to 0
    system = np.negative(moves, out=moves)
    np.fill_diagonal(system, leaving + _DISCOUNTING)
    system[:, 0] = 1  # W(0, 0) = 0, and ρ takes its place among the unknowns
    if np.count_nonzero(system) < _SPARSE_SHARE * system.size:
        sparse_lu = sparse.linalg.splu(sparse.csc_array(system))
        return lambda right, transposed: sparse_lu.solve(right, "T" if transposed else "N")
    factors = linalg.lu_factor(system, overwrite_a=True, check_finite=False)
    return lambda right, transposed: linalg.lu_solve(factors, right, trans=transposed)


def regrid(values: np.ndarray, old: Grid, new: Grid) -> Floats:
    """Values (…, UL points, DL points) on another grid, by bilinear interpolation."""
    ul, dl = (
        np.array([np.interp(there, here, unit) for unit in np.eye(len(here))])
        for here, there in zip(old, new, strict=True)
    )
    return np.ascontiguousarray(ul.T @ values @ dl)


def sweep(
    table: Floats, grid: Grid, values: Floats, with_moves: bool
) -> tuple[Floats, Floats, Floats]:
    """At each grid point, for the greedy policy: the mean of delivered + W(next) − W(here),
    the mean delivered, and (if asked) the transition matrix."""
    if len(grid[1]) == 1 < len(grid[0]):  # the kernel is fastest along its second axis
        swapped = np.ascontiguousarray(table[:, :, [DIRECT, DL_IN, DL_OUT, UL_IN, UL_OUT]])
        gains, rewards, moves = sweep(swapped, grid[::-1], values.T.copy(), with_moves)
        return gains.T, rewards.T, moves
    rows, columns = values.shape
    # Pieces are rows of the grid, or halves of the sample if there is only one row.
    parts = np.array_split(table, 2 if rows == 1 and len(table) > 1 else 1)
    gains, rewards = np.zeros((2, len(parts), rows, columns))
    moves = np.zeros((len(parts), rows, columns, *(values.shape if with_moves else (0, 0))))

    def run(piece: tuple[int, ...]) -> None:
        scratch = np.empty(columns), np.empty(columns), np.empty(columns, dtype=np.int64)
        row = _Row(piece[1], gains[piece], rewards[piece], moves[piece], *scratch)
        _sweep_row(parts[piece[0]], grid, values, row)

    thread_map(run, np.ndindex(len(parts), rows))
    gains, rewards, moves = (total.sum(axis=0) / len(table) for total in (gains, rewards, moves))
    return gains, rewards, moves.reshape(rows * columns, -1)


@kernel
def _sweep_row(table: Floats, grid: Grid, values: Floats, row: _Row) -> None:
    ul_levels, dl_levels = grid
    ul, ul_size, dl_size = ul_levels[row.number], ul_levels[-1], dl_levels[-1]
    rows, columns = values.shape
    best, blended, chosen = row.best, row.blended, row.chosen
    for frame in range(len(table)):
        best[:] = -np.inf
        for rank in range(table.shape[1]):
            rates = table[frame, rank]
            _, ul_out, next_ul = move(ul, ul_size, rates[UL_IN], rates[UL_OUT])
            low, high, weight = locate(ul_levels, rows, next_ul)
            now = rates[DIRECT] + ul_out
            for j in range(columns):
                blended[j] = now + values[low, j] + weight * (values[high, j] - values[low, j])
            if columns > 1 and rates[DL_IN] + rates[DL_OUT] > 0:
                below = 0
                for j in range(columns):
                    _, out, level = move(dl_levels[j], dl_size, rates[DL_IN], rates[DL_OUT])
                    while below < columns - 2 and dl_levels[below + 1] <= level:
                        below += 1
                    share = (level - dl_levels[below]) / (dl_levels[below + 1] - dl_levels[below])
                    score = out + blended[below] + share * (blended[below + 1] - blended[below])
                    chosen[j] = rank if score > best[j] else chosen[j]
                    best[j] = max(best[j], score)
            else:
                for j in range(columns):
                    chosen[j] = rank if blended[j] > best[j] else chosen[j]
                    best[j] = max(best[j], blended[j])
        for j in range(columns):
            row.gains[j] += best[j] - values[row.number, j]
        if row.moves.size:
            _add_moves(table[frame], grid, row)


@inlined
def _add_moves(offers: Floats, grid: Grid, row: _Row) -> None:
    (ul_levels, dl_levels), chosen, moves = grid, row.chosen, row.moves
    rank, low, high, weight, ul_out = -1, 0, 0, 0.0, 0.0
    for j in range(len(dl_levels)):
        rates = offers[chosen[j]]
        if chosen[j] != rank:
            rank = chosen[j]
            _, ul_out, level = move(
                ul_levels[row.number], ul_levels[-1], rates[UL_IN], rates[UL_OUT]
            )
            low, high, weight = locate(ul_levels, len(ul_levels), level)
        _, dl_out, level = move(dl_levels[j], dl_levels[-1], rates[DL_IN], rates[DL_OUT])
        left, right, share = j, j, 0.0
        if rates[DL_IN] + rates[DL_OUT] > 0:
            left, right, share = locate(dl_levels, len(dl_levels), level)
        row.rewards[j] += rates[DIRECT] + ul_out + dl_out
        moves[j, low, left] += (1 - weight) * (1 - share)
        moves[j, high, left] += weight * (1 - share)
        moves[j, low, right] += (1 - weight) * share
        moves[j, high, right] += weight * share
