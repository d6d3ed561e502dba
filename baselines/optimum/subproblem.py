"""One subproblem's optimum, corrected for the grid and the sample, and the error that is left."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from relay_baselines.optimum.bellman import GridSolution, Sample, solve_on_grid, sweep
from relay_baselines.optimum.limits import COARSE_LEVELS, exact_axes, priced_buffers
from relay_baselines.playing.rule import target_level
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.grid import Grid, crowded, extrapolated
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.offers import Offers, shortlisted_offers
from relay_baselines.sampling.threads import thread_map
from relay_baselines.sampling.weighted import Frames, has_rare_frames
from relay_env import Network
from relay_env.numerics import Floats

_SAMPLING_GOAL = 2e-4  # relative half-width at which fresh samples stop
_GRID_GOAL = 1e-3  # relative change at which refining stops
# A grid spans at most this many frames' worth of its buffer's typical rate. The gap to the ceiling
# falls as 1 / size², so cutting a longer buffer short loses about `_CAP_LOSS` of the rate.
_LONGEST_GRID, _CAP_LOSS = 1000, 1e-5
_MANY_TURNS = 4  # with more turns than this, each gets a coarser grid
_SWEEP_WORK = 2**26  # grid points × choices × frames: a fraction of a second
_OFFERS_HELD = 2**22  # choices × frames
_FEWEST_FRAMES = 2**11
# The key is whether some buffer has a price. A price needs a larger sample than a grid does.
_MOST_FRAMES = {False: 2**12, True: 2**15}
_FIRST_PART = 16  # one frame in this many gives the first guess
_FRESH_SAMPLES = (8, 32)  # fewest, most
_PRICE_STEP = 1e-3  # far more than the error of the best price, and too little to lose any rate
_FRESH_AT_ONCE = 2  # after the fewest; fixed, so that results do not depend on the number of cores


class SubproblemOptimum(NamedTuple):
    rate: float  # per turn of this subproblem
    error: float
    prices: Floats  # (buffers,): 0 except in a buffer that has a price in place of a grid
    solution: GridSolution
    loss: float  # an estimate of the most that the policy earns below the optimum
    policy: tuple[Grid, Floats]  # the W that the policy follows, which is mostly the solution's


def solve_subproblem(
    network: Network, subproblem: int, ceiling_prices: Floats, draw: Callable[[int, int], Frames]
) -> SubproblemOptimum:
    """Solve on a coarse grid, then on finer ones, then correct the rate on fresh samples.

    `draw(frames, batch)` gives a sample, as `weighted_frames` does.
    """
    protocol = network.flows
    used = protocol.buffers_of(subproblem % protocol.slots)
    priced = used & priced_buffers(network)
    sizes = np.where(used & ~priced, protocol.buffer_sizes, 0.0)
    dimensions = int(np.count_nonzero(sizes))
    exact = exact_axes(protocol, sizes)
    points = COARSE_LEVELS.get(dimensions, 1)  # with more buffers than that, the grid is exact
    if protocol.turns > _MANY_TURNS:  # each subproblem gets less work, since errors are averaged
        points = 2 * (3 * points // 8) + 1
    affordable = min(_SWEEP_WORK / (2 * points) ** dimensions, _OFFERS_HELD)
    affordable /= protocol.shortlist_size * math.sqrt(protocol.turns)
    frames = power_of_two(affordable, _FEWEST_FRAMES, _MOST_FRAMES[bool(priced.any())])
    # The levels stay put until the subproblem's next turn, and pay the penalty in each frame.
    penalty = protocol.delay_penalty * protocol.turns

    def offers(batch: int) -> tuple[Offers, Floats]:
        gains, weights = draw(frames, batch)
        return shortlisted_offers(protocol, gains, subproblem), weights

    def sample_at(prices: Floats, offers: Offers, weights: Floats) -> Sample:
        return Sample.of(offers.at_prices(priced, prices), weights, penalty, protocol.price_range)

    def solved_at(price: float, grid: Grid, guess: Floats) -> GridSolution:
        return solve_on_grid(sample_at(np.where(priced, price, 0.0), *first), grid, penalty, guess)

    first, step = offers(1), protocol.rate_step
    counts = [(points - 1) * finer + 1 for finer in (1, 2, 4)]
    grids = [Grid.of(exact)] if exact else [_grid(*first, sizes, penalty, n, step) for n in counts]
    guess, prices = grids[0].points @ ceiling_prices, ceiling_prices * priced
    is_mixed = priced.any() and (used & ~priced).any()
    if is_mixed:
        prices = np.where(priced, _best_price(solved_at, protocol.price_range, grids[0], guess), 0)
    sample = sample_at(prices, *first)
    if not has_rare_frames(sample.weights):  # The start of a sample would hold none of those.
        part = sample.of_frames(slice(len(sample.weights) // _FIRST_PART + 1))
        part = part._replace(weights=part.weights / part.weights.sum())
        guess = solve_on_grid(part, grids[0], penalty, guess).values
    coarse = solve_on_grid(sample, grids[0], penalty, guess)

    def rate_on(other: Sample) -> float:
        """The coarse solution's rate on another sample of frames, to first order."""
        return float(np.vdot(coarse.occupancy, sweep(other, coarse.grid, coarse.values)[0]))

    def fresh_rate(batch: int) -> float:
        return rate_on(sample_at(prices, *offers(2 + batch)))

    # Refining and the fresh samples each have serial steps, so they are run side by side.
    jobs: list[Callable[[], Any]] = [lambda: _refine(sample, grids[1:], penalty, coarse)]
    jobs += [functools.partial(fresh_rate, batch) for batch in range(_FRESH_SAMPLES[0])]
    (fine, rate, grid_error), *fresh = thread_map(operator.call, jobs)
    goal = _SAMPLING_GOAL * abs(fine.rate) * math.sqrt(protocol.turns)
    while len(fresh) < _FRESH_SAMPLES[1] and half_width(np.array(fresh)) > goal:
        fresh += thread_map(fresh_rate, range(len(fresh), len(fresh) + _FRESH_AT_ONCE))
    rate += float(np.mean(fresh)) - rate_on(sample)
    noise, policy = half_width(np.array(fresh)), (fine.grid, fine.values)
    # What the last refinement of the grid, and of the sample, gained is more than a next one would.
    loss = (fine.gained if grids[1:] else 0) + min(2 * coarse.gained / _FIRST_PART, noise)
    if has_rare_frames(sample.weights):  # Rates jump, so a finer grid may gain more than the last.
        loss = max(loss, grid_error)
    if is_mixed and step:
        # The lower price stays above 0, so that packets are never refused for nothing.
        shift = min(_PRICE_STEP, prices.max() / 2)
        filling, draining = (
            solved_at(prices.max() + by, fine.grid, fine.values) for by in (shift, -shift)
        )
        policy = _steering(filling, draining, shift, int(priced.argmax()), target_level(protocol))
    return SubproblemOptimum(rate, grid_error + noise, prices, fine, loss + fine.slack, policy)


def _steering(
    filling: GridSolution, draining: GridSolution, shift: float, buffer: int, target: float
) -> tuple[Grid, Floats]:
    """A W that keeps an infinite buffer near its `target` level, beside finite ones.

    At fixed rates, the best price ties two whole policies. One fills the buffer and the other
    drains it, and the optimum shares time between them. So the buffer gets an axis. Well below the
    target, W is that of a price higher by `shift`, and well above it, that of one lower by that.
    """
    axes, shape = filling.grid.axes, filling.grid.counts
    axes[buffer] = target * np.array([0, 0.75, 1.25, 2])
    peak = shift * axes[buffer][1]  # with it, W's slope makes up each of the two prices
    layers = filling.values, filling.values + peak, draining.values + peak, draining.values
    return Grid.of(axes), np.concatenate([each.reshape(shape) for each in layers], buffer).ravel()


def _refine(
    sample: Sample, grids: list[Grid], penalty: float, solution: GridSolution
) -> tuple[GridSolution, float, float]:
    """Halve the grid's spacing, and halve it again if the rate moved by more than `_GRID_GOAL`.

    Returns the last solution, the rate extrapolated to a spacing of 0, and that rate's error.
    """
    if not grids:  # the first grid was exact
        return solution, solution.rate, solution.slack
    changes = []
    for grid in grids:
        finer = solve_on_grid(sample, grid, penalty, solution.values_on(grid))
        changes.append(finer.rate - solution.rate)
        solution = finer
        if abs(changes[-1]) <= _GRID_GOAL * abs(solution.rate):
            break
    left, error = extrapolated(changes)
    error += solution.slack
    if has_rare_frames(sample.weights):  # Rates jump, so the error need not fall steadily.
        error += sum(map(abs, changes))
    return solution, solution.rate + left, error + _CAP_LOSS * abs(solution.rate)


def _grid(
    offers: Offers, weights: Floats, sizes: Floats, penalty: float, points: int, step: float | None
) -> Grid:
    """Levels that crowd towards the ends of a long buffer, where W bends."""
    best_rates = np.abs(offers.by_buffer(np.arange(len(sizes)))).max(axis=1)  # costs are negative
    axes = []
    for buffer, size in enumerate(sizes):
        in_and_out = best_rates[:, 1 + 2 * buffer : 3 + 2 * buffer]
        # Half a typical rate. Where bits come in rare bursts, that is a burst's size.
        means = np.maximum(weights @ in_and_out / len(weights), 1e-300)
        squares = weights @ in_and_out**2 / len(weights)
        scale = max(means.max() / 2, (squares / means).max() / 4, 1e-12)
        # Above the level `useful`, one frame's penalty is twice what a frame can earn.
        useful = math.inf
        if penalty:
            earned = (weights @ best_rates).sum() / len(weights)
            useful = 2 * earned / penalty + 2 * in_and_out.max()
        if size == 0:
            axes.append(np.zeros(1))
        elif useful < size:
            top = max(useful, scale)
            axes.append(crowded(top, scale, points, step))
        else:
            size = size if penalty else min(size, _LONGEST_GRID * scale)
            half = crowded(size / 2, scale, points // 2 + 1, step)
            axes.append(np.r_[half, size - half[-2::-1]])
    return Grid.of(axes)


def _best_price(
    solved_at: Callable[[float, Grid, Floats], GridSolution],
    price_range: tuple[float, float],
    grid: Grid,
    guess: Floats,
) -> float:
    """The price of the infinite buffer. It is the one in its range that makes the rate least."""

    def rate(price: float) -> float:
        nonlocal guess
        solution = solved_at(price, grid, guess)
        guess = solution.values
        return solution.rate

    return float(optimize.minimize_scalar(rate, bounds=price_range, options={"xatol": 1e-5}).x)
