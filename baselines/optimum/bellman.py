"""Policy iteration for one subproblem, on a grid of buffer levels and a fixed sample of frames."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from relay_baselines.optimum.backups import Workspace, back_up, step_from, workspace
from relay_baselines.optimum.pruning import useful_offers
from relay_baselines.sampling.grid import Grid
from relay_baselines.sampling.offers import Offers
from relay_baselines.sampling.progress import report
from relay_baselines.sampling.threads import thread_map
from relay_baselines.sampling.weighted import has_rare_frames
from relay_env.numerics import Bools, Floats, kernel

# If a policy never touches a buffer, its equations are singular. A slight damping mends that. It
# acts only on the change in W, so it leaves no bias once W has converged.
_DAMPING = 1e-10
_TOLERANCE = 1e-6  # relative, on the rate; a sample with rare frames gets a tighter one
_ROUNDING = 1e-15  # relative, on W
# At a very high SNR, most levels are equally good to within W's rounding, and noise would choose
# among them. This cost, for each bit that a buffer is from half full, chooses instead.
_CENTRING = 1e-13
# With this many points × frames, a round takes a second or more. After some such rounds, each one
# makes the tolerance ten times looser, up to `_TOLERANCE`.
_SLOW_WORK, _PATIENT_ROUNDS = 2**22, 6
_SLOW_GRID = 2000  # points; on a larger grid, each round is reported
_MOST_ITERATIONS = 60
_SPARSE_SHARE = 0.03  # a matrix with a smaller share of non-zero entries is solved as sparse
_QUICK_LU = (
    1500  # grid points; past that, LU factors for three or more buffers fill up and are slow
)
_PIECES = 8  # of a sample; fixed, so that results do not depend on the number of cores
_NOT_COUNTED = -1  # stands for the choice before any policy has been counted
_BLOCK = 32  # rows of the transition matrix that are filled together; they fit the cache


class Sample(NamedTuple):
    """The offers in a weighted sample of frames."""

    offers: Offers
    weights: Floats  # (frames,): the chance that each frame stands for; they add up to 1
    useful: Bools  # (frames, choices): False for an offer that cannot be best

    @classmethod
    def of(
        cls, offers: Offers, weights: Floats, penalty: float, price_range: tuple[float, float]
    ) -> Self:
        return cls(offers, weights / weights.sum(), useful_offers(offers, penalty > 0, price_range))

    def of_frames(self, frames: slice) -> "Sample":
        return Sample(self.offers.of_frames(frames), self.weights[frames], self.useful[frames])


class GridSolution(NamedTuple):
    """The optimum of one subproblem, on one grid and one sample."""

    grid: Grid
    rate: float  # the best mean reward for each decision
    values: Floats  # (points,): W, the worth of the levels after a choice, over empty buffers
    occupancy: Floats  # (points,): the long-run distribution of the levels
    slack: float  # the grid problem's optimum lies in [rate, rate + slack]
    gained: float  # how much more its policy earns than the one that was greedy in the first guess

    def values_on(self, grid: Grid) -> Floats:
        """W, interpolated at the points of another grid."""
        return np.array(self.grid.interpolate(self.values, grid.points))


def solve_on_grid(sample: Sample, grid: Grid, penalty: float, values: Floats) -> GridSolution:
    """Solve rate + W(q) = −penalty·|q| + E[max over choices (delivered + W(next q))].

    q is the levels, and |q| their sum. `values` is a first guess at W. Each round evaluates the
    greedy policy, by one linear solve for the change in W. The iteration stops when a change of
    policy would gain less than the tolerance in one frame at every point, or after
    `_MOST_ITERATIONS` rounds. The largest such gain is returned as `slack`, and bounds the distance
    to the optimum.
    """
    costs, chain = penalty * grid.points.sum(axis=1), _Chain(sample, grid)
    costs += (centring := _centring_costs(sample, grid))
    relative = _TOLERANCE * sample.weights.min() / sample.weights.max()
    values, rates, was_stable = values - values[0], [], False
    rises, chosen = sweep(sample, grid, values)
    for number in range(1, _MOST_ITERATIONS + 1):
        if len(costs) > _SLOW_GRID:
            report(f"solving {len(costs):,} states, round {number}")
        rewards, moves = chain.under(chosen)
        np.fill_diagonal(moves, 0)
        pace = moves.sum(axis=1).max() or 1.0  # the chance of a move, which may be far below 1
        damping = _DAMPING * pace
        solve = _solver(moves, damping, int(np.count_nonzero(grid.counts > 1)))
        unknowns = solve(rises - costs, False)
        rate, change = float(unknowns[0]), np.r_[0, unknowns[1:]]
        rates.append(rate)
        values = values + change
        rises, chosen = sweep(sample, grid, values)
        slack = max(float(np.max(rises - costs - damping * change)) - rate, 0)
        if chosen.size >= _SLOW_WORK and number > _PATIENT_ROUNDS:
            relative = min(10 * (relative + _ROUNDING), _TOLERANCE)
        rounding = _ROUNDING * np.abs(values).max() * pace
        tolerance = max((relative + _ROUNDING) * np.abs(rewards).max(), rounding)
        # A large change leaves a trace of the damping in W, which one more round takes out.
        if slack <= tolerance and (was_stable or damping * np.abs(change).max() <= tolerance):
            break
        was_stable = slack <= tolerance
    occupancy = solve(np.eye(1, len(costs))[0], True).clip(0)
    occupancy /= occupancy.sum()
    gained, rate = max(rate - rates[0], 0), rate + float(occupancy @ centring)
    return GridSolution(grid, rate, values, occupancy, slack, gained)


def _centring_costs(sample: Sample, grid: Grid) -> Floats:
    """`_CENTRING` at each grid point. Only a sample with rare frames needs it."""
    if not has_rare_frames(sample.weights):
        return np.zeros(grid.counts.prod())
    centres = grid.sizes / 2 - grid.sizes / grid.counts / 4  # Of two middle levels, the lower.
    works = sample.weights @ (sample.offers.rates > 0).any(axis=(1, 2))  # tiny at a low SNR
    return _CENTRING * works * np.abs(grid.points - centres).sum(axis=1)


def sweep(sample: Sample, grid: Grid, values: Floats) -> tuple[Floats, np.ndarray]:
    """Follow the policy that is greedy in `values`, for one frame from each grid point.

    Returns the mean of delivered + W(next) − W(here) at each point, and the choices
    (frames, points) that the policy takes.
    """
    frames = len(sample.useful)
    chosen = np.empty((frames, len(values)), dtype=np.int16)

    def total(piece: int) -> Floats:
        own = slice(frames * piece // _PIECES, frames * (piece + 1) // _PIECES)
        work, (best, rises) = workspace(grid, sample.offers, float), np.zeros((2, len(values)))
        _sweep(sample.of_frames(own), work, values, best, rises, chosen[own])
        return rises

    return np.sum(thread_map(total, range(_PIECES)), axis=0), chosen


class _Chain:
    """The Markov chain of the levels under a policy.

    Successive policies mostly agree, so only the choices that changed are counted again.
    """

    def __init__(self, sample: Sample, grid: Grid) -> None:
        self._sample, self._grid, self._points = sample, grid, grid.points
        frames, points = len(sample.weights), len(self._points)
        self._rewards, self._moves = np.zeros(points), np.zeros((points, points))
        self._chosen = np.full((frames, points), _NOT_COUNTED, dtype=np.int16)

    def under(self, chosen: np.ndarray) -> tuple[Floats, Floats]:
        """The mean bits delivered at each grid point, and the transition matrix."""

        def update(first: int) -> None:
            flows = self._sample.offers.routes.shape[1]
            work = Workspace.on(self._grid, self._points, flows, float)
            sums = self._rewards[first : first + _BLOCK], self._moves[first : first + _BLOCK]
            _recount(self._sample, work, self._chosen, chosen, first, *sums)

        thread_map(update, range(0, len(self._points), _BLOCK))
        self._chosen = chosen
        return self._rewards, self._moves.copy()


def _solver(moves: Floats, damping: float, buffers: int) -> Callable[[Floats, bool], np.ndarray]:
    """A solver for a policy's equations, or for their transpose.

    `moves` holds the chances of going from each point to each other one. It is overwritten.
    """
    leaving = moves.sum(axis=1)  # exact even where 1 − P(stay) would round to 0
    system = np.negative(moves, out=moves)
    np.fill_diagonal(system, leaving + damping)
    system[:, 0] = 1  # W is 0 at empty buffers, and the rate takes its place among the unknowns
    if buffers > 2 and len(system) > _QUICK_LU:
        return functools.partial(_iterate, sparse.csr_array(system))
    if np.count_nonzero(system) < _SPARSE_SHARE * system.size:
        sparse_lu = sparse.linalg.splu(sparse.csc_array(system))
        return lambda right, transposed: sparse_lu.solve(right, "T" if transposed else "N")
    dense_lu = linalg.lu_factor(system)
    return lambda right, transposed: linalg.lu_solve(dense_lu, right, int(transposed))


def _iterate(system: sparse.csr_array, right: Floats, transposed: bool) -> Floats:
    """Solve by GMRES, or by LU after all if the levels mix too slowly for that."""
    matrix = system.T if transposed else system
    found, has_failed = sparse.linalg.gmres(matrix, right, rtol=1e-11, restart=300, maxiter=3)
    return linalg.solve(matrix.toarray(), right) if has_failed else found


@kernel
def _sweep(
    sample: Sample, work: Workspace, values: Floats, best: Floats, rises: Floats, chosen: np.ndarray
) -> None:
    rates, routes = sample.offers
    for frame in range(len(rates)):
        choices = chosen[frame]
        for point in range(len(best)):
            best[point] = -np.inf
        for choice in range(len(routes)):
            if sample.useful[frame, choice]:
                after, now = back_up(rates[frame, choice], routes[choice], work, values, 1.0)
                for point in range(len(best)):
                    wins = now + after[point] > best[point]
                    choices[point] = choice if wins else choices[point]
                    best[point] = now + after[point] if wins else best[point]
        weight = sample.weights[frame]
        for point in range(len(best)):
            rises[point] += weight * (best[point] - values[point])


@kernel
def _recount(
    sample: Sample,
    work: Workspace,
    old: np.ndarray,
    new: np.ndarray,
    first: int,
    rewards: Floats,
    moves: Floats,
) -> None:
    """For the grid points from `first` on, take the `old` choices out of the sums, put `new` in."""
    offers = sample.offers
    for frame in range(len(new)):
        chance = sample.weights[frame]
        for row in range(len(rewards)):
            was, now = old[frame, first + row], new[frame, first + row]
            if was == now:
                continue
            for choice, signed in ((was, -chance), (now, chance)):
                if choice != _NOT_COUNTED:
                    rates, routes = offers.rates[frame, choice], offers.routes[choice]
                    delivered, corners = step_from(first + row, rates, routes, work)
                    rewards[row] += signed * delivered
                    for corner in range(corners):
                        point, weight = work.corners.points[corner], work.corners.weights[corner]
                        moves[row, point] += signed * weight
