"""The best policy on one set of tables: a single one, or under limits a mixture."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from relay_baselines.markov import iteration
from relay_baselines.markov.equations import Equations
from relay_baselines.markov.mixing import Column, Mixer, Mixture, Unkeepable
from relay_baselines.prices.terms import Terms
from relay_baselines.state.rules import ScoringRule, Values
from relay_baselines.state.tables import Tables
from relay_env.numerics import Floats

# On the gain and on the mixture's gap, where the tables are exact and where they are not.
_TOLERANCES = {True: (1e-13, 1e-9), False: (1e-8, 2e-5)}
_OCCUPANCY = {True: 1e-10, False: 1e-7}  # its tolerance, where limits depend on it and where not
_LINKING_SHARE = 0.002  # of the frames, in which a mixture that would fall apart chooses at random
_NUDGE = 1e-5  # of a limit's unit
_NEVER = 1e-6  # A policy with a smaller share of a state's visits is taken not to come there.
SLOW_TO_MIX = (
    "To keep the limits, the best policy must share its time between states that it has no other "
    "reason to move between. So optimal chooses at random in one frame of 500, which costs a "
    "little, and only a very long run shows its means."
)
OVER_RUNS = (
    "A choice that cannot be undone decides which limits a run keeps. The optimum keeps them on "
    "average over runs, and a single run of optimal may not."
)


class Policy(NamedTuple):
    """One column's policy."""

    weights: Floats  # (terms,): what it maximises. They are zeros if it chooses at random.
    solution: iteration.Solution  # Its choices are left out, since they are large.
    occupancy: Floats  # (states,)


class Optimiser:
    """Solves one set of tables, for any bounds on its terms. `guess` is at the states' values."""

    def __init__(self, tables: Tables, terms: Terms, is_exact: bool, guess: Floats | None = None):
        self.tables, self._terms = tables, terms
        self._tolerance, gap = _TOLERANCES[is_exact]
        self._guess = guess
        self._mixer = Mixer(self._respond, terms.units, gap)

    def best(self, bounds: Floats) -> Mixture:
        """The best mixture. Raises `Unkeepable` if none keeps these bounds."""
        return self._mixer.best(bounds)

    def slopes(self, mixture: Mixture, bounds: Floats) -> Floats:
        """(limits, 2): what a unit is worth as each bound is loosened a little, and tightened.

        They differ where the optimum has a corner, as it does wherever a fixed rule just keeps it.
        """
        slopes = mixture.multipliers[:, None].repeat(2, axis=1)
        for limit, side in np.ndindex(len(self._terms.limits), 2):
            moved = bounds.copy()
            moved[limit] += _NUDGE * self._terms.units[1 + limit] * (-1 if side else 1)
            try:
                slopes[limit, side] = self.best(moved).multipliers[limit]
            except Unkeepable:
                slopes[limit, side] = slopes[limit, 0]
        return slopes

    def playable(self, mixture: Mixture, bounds: Floats) -> tuple[Mixture, str]:
        """A mixture that has the same means in every long run, if there is one, and any caveat.

        Policies that keep to different states never hand over to one another. A few random
        choices then carry the process from one's states to the other's.
        """
        if not self._terms.limits or self._is_one_class(mixture):
            return mixture, ""
        if not any(column.least_share for column in self._mixer.columns):
            problem = self.tables.problem(np.zeros(len(self._terms.units)))
            blank = mixture.columns[0].policy.solution
            column = self._column(
                problem, iteration.taking_any(problem), 0 * self._terms.units, blank
            )
            self._mixer.columns.append(column._replace(least_share=_LINKING_SHARE))
        try:
            linked = self.best(bounds)
        except Unkeepable:
            return mixture, OVER_RUNS
        return (linked, SLOW_TO_MIX) if self._is_one_class(linked) else (mixture, OVER_RUNS)

    def rule(self, mixture: Mixture) -> ScoringRule:
        """The mixture as a baseline."""
        policies = [column.policy for column in mixture.columns]
        after_values = np.array([policy.solution.after_values for policy in policies])
        values = Values(self.tables.states, self.tables.afterstates, after_values, visits(mixture))
        weights = np.array([policy.weights for policy in policies])
        tie = max(policy.solution.tie for policy in policies)
        return ScoringRule(self._terms, weights, mixture.shares, values, tie)

    def _respond(self, weights: Floats) -> Column:
        problem = self.tables.problem(weights)
        found = iteration.solve(problem, self._tolerance, self._guess if weights[0] else None)
        self._guess = found.values if weights[0] else self._guess
        policy = iteration.taking(problem, found.chosen)
        column = self._column(
            problem, policy, weights, found._replace(chosen=found.chosen[:0].copy())
        )
        if not len(self._terms.bounds):  # The gain is then more exact than the occupancy is.
            return column._replace(means=np.array([found.gain]))
        return column

    def _column(
        self,
        problem: iteration.Problem,
        policy: sparse.csr_array,
        weights: Floats,
        solution: iteration.Solution,
    ) -> Column:
        equations = Equations(iteration.moves_under(problem, policy), iteration.DAMPING)
        occupancy, damped = equations.occupancy(_OCCUPANCY[len(self._terms.bounds) > 0])
        return Column(self.tables.means(policy, occupancy), Policy(weights, solution, damped))

    def _is_one_class(self, mixture: Mixture) -> bool:
        """Whether the mixture's chain has only one closed class among the states that it visits."""
        each = visits(mixture)
        is_used, moves = each > _NEVER * each.sum(axis=0), 0
        is_used[mixture.shares.argmax()] |= ~is_used.any(axis=0)
        for column, own in zip(mixture.columns, is_used, strict=True):
            weights, solution, _ = column.policy
            problem = self.tables.problem(weights)
            policy = iteration.taking_any(problem)
            if weights.any():
                scores = iteration.scores_of(problem, solution.after_values)
                policy = iteration.taking(problem, iteration.first_best(scores, solution.tie)[1])
            moves = moves + sparse.diags_array(own * 1.0) @ iteration.moves_under(problem, policy)
        classes, _, closed = iteration.lasting_classes(moves)
        return len(np.flatnonzero(np.bincount(classes, each.sum(axis=0))[closed] > _NEVER)) <= 1


def visits(mixture: Mixture) -> Floats:
    """(policies, states): the long-run share of frames in which each policy plays in each state."""
    return mixture.shares[:, None] * [column.policy.occupancy for column in mixture.columns]


def solved_at(tables: Tables, weights: Floats, guess: Floats | None = None) -> iteration.Solution:
    """The solution for this weighted sum of the terms."""
    return iteration.solve(tables.problem(weights), _TOLERANCES[False][0], guess)


def has_ways_of_no_return(tables: Tables) -> bool:
    """Whether the process can stay for long in states that it can also leave for good."""
    problem = tables.problem(np.zeros(len(tables.terms)))
    moves = iteration.moves_under(problem, iteration.taking_any(problem))
    return len(iteration.lasting_classes(moves)[1]) > 1
