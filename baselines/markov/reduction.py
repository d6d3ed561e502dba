"""A Markov chain's long run, by the state reduction of Grassmann, Taksar and Heyman (1985).

It is Gaussian elimination in which nothing is subtracted, so even a share of 1e-30 keeps its
digits. `equations.py` is quicker on a large chain, but its small shares are only rounding.
"""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relay_env.numerics import Floats, Ints, kernel

# In each frame the chain stops with this chance. The shares of its time until then are its long
# run from the start, even if it cycles, or can end up in one of several closed classes.
_STOPPING = 1e-150
HORIZON = 1e12  # frames for which a lasting change in a mean counts in a value
_ROUNDING = 1e-9  # relative


class LongRun:
    """The long run of a chain that starts in state 0.

    Args:
        moves: The chances (states, states) of going from each state to each other one.

    Attributes:
        shares: (states,): the long-run share of each state.
        importance: The same, but a state that is only passed has its share of `HORIZON` frames.
    """

    def __init__(self, moves: sparse.csr_array) -> None:
        self._moves = moves = moves.copy()
        moves.eliminate_zeros()
        count = moves.shape[0]
        self._reduced = _Reduced(moves, np.full(count, _STOPPING))
        visits = self._reduced.visits(np.eye(1, count)[0])
        self._classes = csgraph.connected_components(moves, connection="strong")[1]
        sources, targets = (self._classes[ends] for ends in moves.nonzero())
        self._is_closed = ~np.isin(self._classes, sources[sources != targets])
        self.shares = visits * self._is_closed / (visits @ self._is_closed)
        self.importance = np.where(self._is_closed, self.shares, np.minimum(visits / HORIZON, 1))

    @property
    def closed_classes(self) -> int:
        """How many sets of states there are that the chain never leaves, from any start."""
        return len(np.unique(self._classes[self._is_closed]))

    def values(self, rewards: Floats) -> tuple[Floats, Floats]:
        """What starting in each state is worth, for each column of `rewards` (states, columns).

        Returns:
            How much more a state earns in all than the likeliest state of its closed class does.
            Then how much more its long-run mean is than the start's, over `HORIZON` frames.
        """
        means = _STOPPING * self._reduced.totals(rewards)
        stops = np.full(len(rewards), _STOPPING)
        stops[self._likeliest] = 1 / _STOPPING
        changes = means - means[0]
        changes[np.abs(changes) <= _ROUNDING * np.abs(means)] = 0
        return _Reduced(self._moves, stops).totals(rewards - means), HORIZON * changes

    @functools.cached_property
    def _likeliest(self) -> Ints:
        """The likeliest state of each closed class."""
        order = np.argsort(-self._reduced.visits(np.ones(len(self.shares))))
        order = order[self._is_closed[order]]
        return order[np.unique(self._classes[order], return_index=True)[1]]


def work_to_reduce(moves: sparse.csr_array) -> float:
    """About how many multiplications a `LongRun` of these moves takes."""
    width = float(_narrowed(moves)[2])
    return (moves.shape[0] - 2 * width / 3) * width**2


def _narrowed(moves: sparse.csr_array) -> tuple[Ints, sparse.coo_array, int]:
    """An order of the states in which all moves are short, the moves in it, and the longest."""
    order = csgraph.reverse_cuthill_mckee(sparse.csr_array(moves + moves.T), symmetric_mode=True)
    ordered = moves[order][:, order].tocoo()
    return order, ordered, int(np.abs(ordered.row - ordered.col).max(initial=0))


class _Reduced:
    """The factors of a chain that stops in each state at the rate `stops`."""

    def __init__(self, moves: sparse.csr_array, stops: Floats) -> None:
        self._order, ordered, width = _narrowed(moves)
        self._band = np.zeros((len(stops), 2 * width + 1))
        self._band[ordered.row, ordered.col - ordered.row + width] = ordered.data
        _reduce(self._band, stops[self._order])

    def visits(self, starts: Floats) -> Floats:
        """(states,): the frames spent in each until the stop, from these chances of starting."""
        found = starts[self._order]
        _solve_for_visits(self._band, found)
        return found[np.argsort(self._order)]

    def totals(self, rewards: Floats) -> Floats:
        """(states, columns): the sums of `rewards` until the stop, from each state."""
        found = np.ascontiguousarray(rewards[self._order].T)
        for column in found:
            _solve_for_totals(self._band, column)
        return found.T[np.argsort(self._order)]


@kernel
def _reduce(band: Floats, stops: Floats) -> None:
    """Take out the states in turn, and pass each one's moves on to those that led to it.

    The move from i to j is `band[i, width + j − i]`. The middle column ends as each state's rate
    of leaving, which is summed from its moves, and never found as 1 less the chance of staying.
    """
    count, width = len(band), band.shape[1] // 2
    for state in range(count):
        reach, leaving = min(width, count - 1 - state), stops[state]
        onward = band[state, width + 1 : width + 1 + reach]
        for step in range(reach):
            leaving += onward[step]
        band[state, width] = leaving
        for later in range(1, reach + 1):
            share = band[state + later, width - later] / leaving
            if share > 0:
                band[state + later, width - later] = share
                stops[state + later] += share * stops[state]
                own = band[state + later, width - later + 1 :]
                for step in range(reach):
                    own[step] += share * onward[step]


@kernel
def _solve_for_visits(band: Floats, found: Floats) -> None:
    count, width = len(band), band.shape[1] // 2
    for state in range(count):
        found[state] /= band[state, width]
        for step in range(1, min(width, count - 1 - state) + 1):
            found[state + step] += found[state] * band[state, width + step]
    for state in range(count - 1, 0, -1):
        for step in range(1, min(width, state) + 1):
            found[state - step] += found[state] * band[state, width - step]


@kernel
def _solve_for_totals(band: Floats, found: Floats) -> None:
    count, width = len(band), band.shape[1] // 2
    for state in range(count):
        for step in range(1, min(width, state) + 1):
            found[state] += band[state, width - step] * found[state - step]
    for state in range(count - 1, -1, -1):
        for step in range(1, min(width, count - 1 - state) + 1):
            found[state] += band[state, width + step] * found[state + step]
        found[state] /= band[state, width]
