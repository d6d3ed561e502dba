"""Policy iteration for one subproblem, on a grid of buffer levels and a fixed sample of frames."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relay_baselines.optimum.backups import Grid, Levels, value_after
from relay_baselines.playing.value_grid import locate
from relay_baselines.sampling.offers import DIRECT
from relay_baselines.sampling.threads import thread_map
from relay_env.frame import DL_IN, DL_OUT, UL_IN, UL_OUT, move
from relay_env.numerics import Floats, kernel

# A policy may never touch a buffer, and then its undiscounted equations are singular.
# This horizon of 10^10 frames moves the rate by less than the tolerance.
_DISCOUNTING = 1e-10
_TOLERANCE = 1e-6  # relative, on the rate
_MOST_ITERATIONS = 60
_SPARSE_SHARE = 0.03  # of entries in use, below which a sparse solve is the faster
_PIECES = 8  # of a sample; fixed, so that results do not depend on the number of cores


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
    shape, costs = values.shape, penalty * np.add.outer(*grid).ravel()
    chosen = sweep(table, grid, values)[1]
    for _ in range(_MOST_ITERATIONS):
        rewards, moves = _policy(table, grid, chosen)
        solve = _solver(moves)
        unknowns = solve(rewards.ravel() - costs, False)
        rate, values = float(unknowns[0]), np.r_[0, unknowns[1:]].reshape(shape)
        gains, chosen = sweep(table, grid, values)
        slack = max(float(np.max(gains.ravel() - costs - _DISCOUNTING * values.ravel())) - rate, 0)
        if slack <= _TOLERANCE * np.abs(rewards).max():
            break
    occupancy = solve(np.eye(1, len(costs))[0], True).clip(0).reshape(shape)
    return GridSolution(grid, rate, values, occupancy / occupancy.sum(), slack)


def _solver(moves: Floats) -> Callable[[Floats, bool], np.ndarray]:
    """A solver for a policy's equations, or their transpose. It overwrites `moves`."""
    np.fill_diagonal(moves, 0)
    leaving = moves.sum(axis=1)  # exact even where 1 − P(stay) would round to 0
    system = np.negative(moves, out=moves)
    np.fill_diagonal(system, leaving + _DISCOUNTING)
    system[:, 0] = 1  # W(0, 0) = 0, and ρ takes its place among the unknowns
    if np.count_nonzero(system) < _SPARSE_SHARE * system.size:
        from scipy import sparse  # slow to import, and only long buffers need it

        sparse_lu = sparse.linalg.splu(sparse.csc_array(system))
        return lambda right, transposed: sparse_lu.solve(right, "T" if transposed else "N")
    return lambda right, transposed: np.linalg.solve(system.T if transposed else system, right)


def regrid(values: np.ndarray, old: Grid, new: Grid) -> Floats:
    """Values (…, UL points, DL points) on another grid, by bilinear interpolation."""
    ul, dl = (
        np.array([np.interp(there, here, unit) for unit in np.eye(len(here))])
        for here, there in zip(old, new, strict=True)
    )
    return np.ascontiguousarray(ul.T @ values @ dl)


def sweep(table: Floats, grid: Grid, values: Floats) -> tuple[Floats, np.ndarray]:
    """At each grid point, for the greedy policy: the mean of delivered + W(next) − W(here), and
    the offer that it takes in each frame."""
    chosen = np.empty((len(table), values.size), dtype=np.int16)

    def total(piece: tuple[Floats, np.ndarray]) -> Floats:
        levels, gains = Levels.on(grid, np.float64), np.zeros(values.size)
        rows = levels.after.ravel(), levels.other.ravel(), values.ravel(), gains
        _sweep(piece[0], levels, values, rows, piece[1])
        return gains

    pieces = zip(np.array_split(table, _PIECES), np.array_split(chosen, _PIECES), strict=True)
    gains = np.sum(thread_map(total, pieces), axis=0) / len(table)
    return gains.reshape(values.shape), chosen.reshape(-1, *values.shape)


def _policy(table: Floats, grid: Grid, chosen: np.ndarray) -> tuple[Floats, Floats]:
    """The mean bits delivered at each grid point, and the transition matrix."""
    shape = chosen.shape[1:]
    rewards, moves = np.zeros(shape), np.zeros((*shape, *shape))
    rows = range(shape[0])  # a row's part of the matrix fits the processor's cache
    thread_map(lambda row: _add_moves(table, grid, chosen, row, rewards[row], moves[row]), rows)
    moves /= len(table)
    return rewards / len(table), moves.reshape(rewards.size, -1)


@kernel
def _sweep(table: Floats, levels: Levels, values: Floats, rows: tuple, chosen: np.ndarray) -> None:
    after, best, here, totals = rows  # flat views, since reshaping here is slow to compile and load
    for frame in range(len(table)):
        ranks = chosen[frame]
        for point in range(len(best)):
            best[point] = -np.inf
        for rank in range(table.shape[1]):
            if table[frame, rank, DIRECT] == -np.inf:  # the rest were pruned
                break
            value_after(table[frame, rank], levels, values, 1.0, levels.after)
            for point in range(len(best)):
                wins = after[point] > best[point]
                ranks[point] = rank if wins else ranks[point]
                best[point] = after[point] if wins else best[point]
        for point in range(len(best)):
            totals[point] += best[point] - here[point]


@kernel
def _add_moves(
    table: Floats, grid: Grid, chosen: np.ndarray, row: int, rewards: Floats, moves: Floats
) -> None:
    ul_levels, dl_levels = grid
    for frame in range(len(table)):
        rank, low, high, weight, ul_out = -1, 0, 0, 0.0, 0.0
        for j in range(len(dl_levels)):
            rates = table[frame, chosen[frame, row, j]]
            if chosen[frame, row, j] != rank:
                rank = chosen[frame, row, j]
                _, ul_out, level = move(ul_levels[row], ul_levels[-1], rates[UL_IN], rates[UL_OUT])
                low, high, weight = locate(ul_levels, len(ul_levels), level)
            rewards[j] += rates[DIRECT] + ul_out
            if rates[DL_IN] + rates[DL_OUT] == 0:
                moves[j, low, j] += 1 - weight
                moves[j, high, j] += weight
                continue
            _, dl_out, level = move(dl_levels[j], dl_levels[-1], rates[DL_IN], rates[DL_OUT])
            left, right, share = locate(dl_levels, len(dl_levels), level)
            rewards[j] += dl_out
            moves[j, low, left] += (1 - weight) * (1 - share)
            moves[j, high, left] += weight * (1 - share)
            moves[j, low, right] += (1 - weight) * share
            moves[j, high, right] += weight * share
