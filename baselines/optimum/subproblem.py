"""One subproblem's optimum, corrected for the grid and the sample, and the error that is left."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.optimum.backups import Grid
from relay_baselines.optimum.bellman import GridSolution, regrid, solve_on_grid, sweep
from relay_baselines.optimum.pruning import pruned
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.offers import at_prices, buffer_flows, offer_table, subproblem_buffers
from relay_baselines.sampling.threads import thread_map
from relay_env import Network
from relay_env.numerics import Floats

_POINTS = {0: 1, 1: 41, 2: 17}  # on the coarse grid, by the number of buffers that need one
_SAMPLING_GOAL = 2e-4  # relative half-width at which fresh samples stop
_GRID_GOAL = 1e-3  # relative change at which refining stops
# A grid spans at most this many of its buffer's typical rates. The gap to the ceiling falls
# as 1 / size², and is then about this share of the rate.
_LONGEST_GRID, _CAP_LOSS = 1000, 1e-5
_MANY_TURNS = 4
_SWEEP_WORK = 2**26  # grid points × choices × frames: a fraction of a second
_OFFERS_HELD = 2**22  # choices × frames
_FEWEST_FRAMES = 2**11
_MOST_FRAMES = {False: 2**13, True: 2**15}  # a price is more sensitive to the sample than a grid
_FIRST_PART = 16  # one frame in this many gives the first guess
_FRESH_SAMPLES = (8, 32)  # fewest, most
_FRESH_AT_ONCE = 2  # after the fewest; fixed, so that results do not depend on the number of cores


class SubproblemOptimum(NamedTuple):
    rate: float  # per turn of this subproblem
    error: float
    prices: Floats  # [UL, DL]; 0 except in a buffer that is priced in place of a grid
    solution: GridSolution


def priced_buffers(network: Network) -> tuple[bool, bool]:
    """An infinite buffer with no penalty needs no grid: each bit in it has the same worth."""
    scenario = network.scenario
    free = not scenario.delay_penalty
    return free and scenario.ul_buffer == math.inf, free and scenario.dl_buffer == math.inf


def solve_subproblem(
    network: Network, subproblem: int, ceiling_prices: Floats, draw: Callable[[int, int], Floats]
) -> SubproblemOptimum:
    """`draw(frames, batch)` gives gains, as `sample_gains` does."""
    protocol, scenario = network.protocol, network.scenario
    used = np.array(subproblem_buffers(protocol, subproblem))
    priced = used & priced_buffers(network)
    sizes = np.where(used & ~priced, [scenario.ul_buffer, scenario.dl_buffer], 0.0)
    dimensions = int(np.count_nonzero(sizes))
    points = _POINTS[dimensions]
    if (
        protocol.turns > _MANY_TURNS
    ):  # many subproblems: each gets less work, and their errors are averaged
        points = 2 * (3 * points // 8) + 1
    work = (2 * points) ** dimensions * protocol.shortlist_size
    budget = min(_SWEEP_WORK / work, _OFFERS_HELD / protocol.shortlist_size) / math.sqrt(
        protocol.turns
    )
    frames = power_of_two(budget, _FEWEST_FRAMES, _MOST_FRAMES[bool(priced.any())])
    penalty = (
        scenario.delay_penalty * protocol.turns
    )  # levels stand until the subproblem's next turn

    def sample(batch: int) -> Floats:
        return offer_table(protocol, draw(frames, batch), subproblem)

    table = sample(1)
    grids = [_grid(table, sizes, penalty, (points - 1) * finer + 1) for finer in (1, 2, 4)]
    coarse_grid = grids[0]
    guess = np.add.outer(*(p * q for p, q in zip(ceiling_prices, coarse_grid, strict=True)))
    prices = ceiling_prices * priced
    if priced.any() and (used & ~priced).any():
        prices = priced * _best_price(table, priced, coarse_grid, guess)

    def prepared(offers: Floats) -> Floats:
        return pruned(at_prices(offers, priced, prices), penalty > 0)

    table = prepared(table)
    guess = solve_on_grid(
        table[: len(table) // _FIRST_PART + 1], coarse_grid, penalty, guess
    ).values
    coarse = solve_on_grid(table, coarse_grid, penalty, guess)

    def rate_on(offers: Floats) -> float:
        """To first order, how the rate moves with the sample."""
        return float(np.vdot(coarse.occupancy, sweep(offers, coarse_grid, coarse.values)[0]))

    def fresh_rate(batch: int) -> float:
        return rate_on(prepared(sample(2 + batch)))

    # Each job has steps that run on one core, so they run side by side.
    jobs: list[Callable[[], Any]] = [lambda: _refine(table, grids[1:], penalty, coarse)]
    jobs += [functools.partial(fresh_rate, batch) for batch in range(_FRESH_SAMPLES[0])]
    (fine, rate, grid_error), *fresh = thread_map(operator.call, jobs)
    goal = _SAMPLING_GOAL * abs(fine.rate) * math.sqrt(protocol.turns)
    while len(fresh) < _FRESH_SAMPLES[1] and half_width(np.array(fresh)) > goal:
        fresh += thread_map(fresh_rate, range(len(fresh), len(fresh) + _FRESH_AT_ONCE))
    rate += float(np.mean(fresh)) - rate_on(table)
    return SubproblemOptimum(rate, grid_error + half_width(np.array(fresh)), prices, fine)


def _refine(
    table: Floats, grids: list[Grid], penalty: float, solution: GridSolution
) -> tuple[GridSolution, float, float]:
    """Halve the spacing, and again if that changed much. Returns the last solution, the rate
    extrapolated to a spacing of 0, and its error.

    The error falls as spacing² where rates span several cells, and as the spacing where they
    do not. So what is left lies between a third of the last change and all of it.
    """
    changes = []
    for grid in grids:
        finer = solve_on_grid(table, grid, penalty, regrid(solution.values, solution.grid, grid))
        changes.append(finer.rate - solution.rate)
        solution = finer
        if abs(changes[-1]) <= _GRID_GOAL * abs(solution.rate):
            break
    shrinking = np.clip(abs(changes[0] / changes[1]), 2, 4) if any(changes[1:]) else 4
    left = float(1 / (shrinking - 1))
    error = abs(changes[-1]) * max(left - 1 / 3, 1 - left) + solution.slack
    return solution, solution.rate + left * changes[-1], error + _CAP_LOSS * abs(solution.rate)


def _grid(table: Floats, sizes: Floats, penalty: float, points: int) -> Grid:
    """Levels that crowd towards the ends of a long buffer, where W bends."""
    best_offers = table.max(axis=1)
    levels = []
    for buffer, size in enumerate(sizes):
        flows = buffer_flows(best_offers, buffer)
        scale = max(flows.mean(axis=0).max() / 2, 1e-12)
        # Above `useful`, the penalty of one frame is twice what a frame can earn.
        useful = 2 * best_offers.mean(axis=0).sum() / penalty + 2 * flows.max() if penalty else size
        if size == 0:
            levels.append(np.zeros(1))
        elif penalty and useful < size:
            top = max(useful, scale)
            levels.append(scale * np.sinh(np.linspace(0, math.asinh(top / scale), points)))
        else:
            size = size if penalty else min(size, _LONGEST_GRID * scale)
            half = scale * np.sinh(np.linspace(0, math.asinh(size / 2 / scale), points // 2 + 1))
            levels.append(np.r_[half, size - half[-2::-1]])
    return levels[0], levels[1]


def _best_price(table: Floats, priced: np.ndarray, grid: Grid, guess: Floats) -> float:
    """With one buffer infinite, the optimum is the least rate over its price in [0, 1]."""
    from scipy import optimize  # slow to import, and seldom needed

    def rate(price: float) -> float:
        nonlocal guess
        solution = solve_on_grid(
            pruned(at_prices(table, priced, priced * price), False), grid, 0.0, guess
        )
        guess = solution.values
        return solution.rate

    return float(optimize.minimize_scalar(rate, bounds=(0, 1), options={"xatol": 1e-5}).x)
