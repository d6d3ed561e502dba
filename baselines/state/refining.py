"""Choose the grid and the samples for a model with state, solve it, and measure their error."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from relay_baselines.markov.mixing import Mixture, Unkeepable
from relay_baselines.prices.terms import Terms
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.grid import extrapolated
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.weighted import exact_list, has_rare_frames, weighted_frames
from relay_baselines.state.axes import Axes
from relay_baselines.state.events import event_sample
from relay_baselines.state.mixtures import Optimiser, solved_at
from relay_baselines.state.space import Space, TooLarge
from relay_baselines.state.tables import MOST_ENTRIES, Tables, tabulate
from relay_env import Network
from relay_env.models import StateProtocol
from relay_env.numerics import Floats

_QUICK_ENTRIES, _FRESH_ENTRIES = 2**22, 2**20  # aimed for in the main tables, and in each fresh one
_FEWEST_FRAMES, _MOST_FRAMES = 2**8, 2**16
_FEWEST_OUTCOMES, _MOST_OUTCOMES = 2**5, 2**14  # of the events, where they are sampled
_FRESH_SAMPLES, _LARGE_SAMPLE = 4, 2**14
_HALVINGS, _MOST_HALVINGS = 2, 4  # of the first grid's spacing
_GRID_GOAL = 2e-3  # relative; with a larger error, the spacing is halved again if that is quick
_MOST_GRIDDED = 6  # axes
_CHECKED_PAIRS = 2**15  # of a state and a frame, on which an exact list of frames is checked


class Refined(NamedTuple):
    """The optimum on the finest grid, and what it would be with no grid and no samples."""

    optimiser: Optimiser
    mixture: Mixture
    rate: float
    error: float
    is_exact: bool
    is_finer_than_play: bool = False  # whether its means are better known than a short play's


class _Known(NamedTuple):
    """The values of one solution's states, as a first guess for another."""

    states: Space
    values: Floats

    def values_on(self, tables: Tables) -> Floats:
        values = self.states.values_at(self.values, tables.states.points())
        return values - values[0]


@dataclasses.dataclass
class _Plan:
    """Makes the tables of one model, at any fineness."""

    network: Network
    terms: Terms
    axes: Axes
    may_list: bool = True  # whether a frame for each combination of the links' bands will do
    # The sizes of the last tables' samples of frames and of events, where they had any.
    sample_sizes: list[int] = dataclasses.field(default_factory=list)
    last_weights: Floats = dataclasses.field(init=False)  # of their frames
    last_unseen: float = 0.0  # as in their `EventSample`

    @property
    def protocol(self) -> StateProtocol:
        return self.network.protocol_as(StateProtocol)

    @property
    def is_listed(self) -> bool:
        """Whether its frames are an exact list, and no sample."""
        return not self.protocol.links or bool(self.may_list and exact_list(self.network))

    def tables(self, halvings: int, states: float, entries: int, batch: int = 0) -> Tables:
        """Tables whose samples are as large as so many `entries` allow, for about `states`."""
        protocol = self.protocol
        count = power_of_two(entries / states / protocol.choices, _FEWEST_FRAMES, _MOST_FRAMES)
        frames = weighted_frames(self.network, count, batch, self.may_list)
        outcomes = power_of_two(entries / states, _FEWEST_OUTCOMES, _MOST_OUTCOMES)
        most_exact = min(max(MOST_ENTRIES / 2 / states, _FEWEST_OUTCOMES), _MOST_OUTCOMES)
        events = event_sample(protocol, int(most_exact), outcomes, batch)
        self.sample_sizes = [count] * (not self.is_listed) + [outcomes] * (not events.is_exact)
        self.last_weights, self.last_unseen = frames.weights, events.unseen
        return tabulate(protocol, self.terms, self.axes, halvings, frames, events)

    def points(self, halvings: int) -> int:
        return math.prod(map(len, self.axes.grid(halvings)))

    def list_holds(self, tables: Tables) -> bool:
        """Whether the bands, which were found in a few states, decide everything in all of them."""
        if not self.may_list or (listed := exact_list(self.network)) is None:
            return True
        rng = np.random.default_rng(0)
        states = tables.states.points(rng.integers(len(tables.states), size=_CHECKED_PAIRS))
        rows = rng.integers(len(listed.witnesses), size=_CHECKED_PAIRS)
        seen, assumed = (self.protocol.runner.numbers(gains[rows], states) for gains in listed[1:])
        return np.array_equal(seen, assumed)


def refined(network: Network, terms: Terms, reach: float) -> Refined:
    """Solve a model whose unlimited buffers are cut short at `reach` typical moves.

    Raises:
        TooLarge: If even a coarse grid is past the limits of size.
        Unkeepable: If no policy keeps the limits.
    """
    plan, first = _first_tables(network, terms, reach)
    if not (plan.axes.gridded or plan.sample_sizes):
        optimiser = Optimiser(first, terms, True)
        mixture = optimiser.best(terms.bounds)
        return Refined(optimiser, mixture, mixture.reward, _own_error(mixture), True)
    reached = max(len(first.states), len(first.afterstates)) / plan.points(0)
    rough = _Known(first.states, solved_at(first, np.eye(len(terms.units))[0]).values)
    del first

    def fits(halvings: int, entries: float) -> bool:
        return reached * plan.points(halvings) * plan.protocol.choices * _FEWEST_FRAMES <= entries

    halvings = 0
    if plan.axes.gridded:
        halvings = _HALVINGS if fits(_HALVINGS, MOST_ENTRIES / 2) or not plan.protocol.links else 1
    while True:
        can_refine = 0 < halvings < _MOST_HALVINGS and fits(halvings + 1, _QUICK_ENTRIES)
        try:
            found, grid_error = _solved(plan, halvings, reached, rough)
        except Unkeepable:  # A coarse grid may be all that stands in the way.
            if not can_refine:
                raise
        else:
            if not can_refine or grid_error <= _GRID_GOAL * abs(found.rate):
                return found
        halvings += 1


def _first_tables(network: Network, terms: Terms, reach: float) -> tuple[_Plan, Tables]:
    """Small tables, which show how many states there are and what can be listed exactly."""
    protocol = network.protocol_as(StateProtocol)
    plan = _Plan(network, terms, Axes.of(protocol, terms.priced, reach, by_steps=True))
    while True:
        if plan.axes.gridded > _MOST_GRIDDED:
            raise TooLarge(
                f"{plan.axes.gridded} of its buffers and variables need a grid, and the limit is "
                f"{_MOST_GRIDDED}"
            )
        has_steps = plan.axes.unlisted > plan.axes.gridded
        try:
            tables = plan.tables(0, min(plan.points(0), MOST_ENTRIES), 0)
        except TooLarge:
            if not has_steps:
                raise
        else:
            if not plan.list_holds(tables):
                plan.may_list = False
                continue
            is_on_steps = tables.states.is_exact and tables.afterstates.is_exact
            if is_on_steps or plan.axes.gridded or not has_steps:
                return plan, tables
        plan.axes = Axes.of(protocol, terms.priced, reach, by_steps=False)


def _solved(plan: _Plan, halvings: int, reached: float, rough: _Known) -> tuple[Refined, float]:
    """The optimum on one grid, corrected by coarser grids and fresh samples, and the grid's error.

    Those are solved at the multipliers of the first, which is right to first order.
    """
    states, terms = reached * plan.points(halvings), plan.terms
    tables = plan.tables(halvings, states, _QUICK_ENTRIES)
    are_large = all(size >= _LARGE_SAMPLE for size in plan.sample_sizes)
    is_fine = are_large and not (plan.axes.gridded or terms.priced.any())
    optimiser = Optimiser(tables, terms, False, rough.values_on(tables))
    mixture = optimiser.best(terms.bounds)
    weights = np.r_[1, -mixture.multipliers]
    fine = _Known(tables.states, mixture.columns[mixture.shares.argmax()].policy.solution.values)

    def gain_on(other: Tables) -> float:
        return solved_at(other, weights, fine.values_on(other)).gain

    gains = [
        gain_on(plan.tables(coarser, states, _QUICK_ENTRIES))
        for coarser in range(max(halvings - 2, 0), halvings)
    ]
    # Under limits, another policy may be a little better at these multipliers than the mixture is.
    gains.append(gain_on(tables) if len(terms.bounds) else mixture.reward)
    rate, grid_error, noise = mixture.reward, 0.0, 0.0
    if changes := np.diff(gains).tolist():
        left, grid_error = extrapolated(changes)
        if not 1.5 <= changes[0] / (changes[-1] or 1) <= 6:  # The error does not fall steadily.
            grid_error += sum(map(abs, changes))
        rate += left
    if plan.sample_sizes:
        coarsest = max(halvings - 2, 0)
        few = reached * plan.points(coarsest)
        entries = int(max(_FRESH_ENTRIES, _QUICK_ENTRIES * few / states))
        batches = range(1, 1 + _FRESH_SAMPLES)
        fresh = np.array([gain_on(plan.tables(coarsest, few, entries, n)) for n in batches])
        rate, noise = rate + float(fresh.mean()) - gains[0], half_width(fresh)
        noise = max(noise, terms.units[0] * plan.last_unseen / _FRESH_SAMPLES)
        if has_rare_frames(plan.last_weights) and not plan.is_listed:
            # Where rates jump, even samples can all be out by the same one frame.
            noise = max(noise, terms.units[0] * plan.last_weights.max() / plan.last_weights.sum())
    error = grid_error + noise + _own_error(mixture)
    return Refined(optimiser, mixture, rate, error, False, is_fine), grid_error


def _own_error(mixture: Mixture) -> float:
    """What the iterations have left."""
    return mixture.gap + max(column.policy.solution.error for column in mixture.columns)
