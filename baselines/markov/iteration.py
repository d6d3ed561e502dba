"""Policy iteration for the best long-run mean reward, on sparse matrices.

In each step the process is in a *state*, and a *frame* is drawn and shown. A *choice* then earns a
reward, and leads by chance to an *afterstate*. That earns another, and leads by chance to the next
state. State 0 is the start.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from threadpoolctl import threadpool_limits

from relay_baselines.markov.equations import Equations
from relay_baselines.sampling.progress import report
from relay_env.numerics import Floats, Ints, kernel

# The damping acts only on the change in the values, so it leaves no bias once they have converged.
# While a large problem's policy is poor, more of it keeps each round short.
DAMPING, _FIRST_DAMPING, _EASING = 1e-8, 1e-2, 4
_MANY_STATES = 2500  # With fewer, even a poor policy's equations are quick to solve.
_MOST_ROUNDS = 200
_RESIDUAL = 0.03  # the factor by which an iterative solve cuts its residual, in each round
_ITERATIVE_TOLERANCE = 1e-4  # of the gain
_ROUNDING = 1e-14  # relative, on a value
_SLOW_ENTRIES = 2**20  # With this many rewards, each round is reported.


class Problem(NamedTuple):
    rewards: Floats  # (states, frames, choices); −inf where a choice is not allowed
    weights: Floats  # (frames,): their chances, which add up to 1
    to_after: sparse.csr_array  # (states × frames × choices, afterstates): chances
    after_rewards: Floats  # (afterstates,)
    to_next: sparse.csr_array  # (afterstates, states): chances


class Solution(NamedTuple):
    gain: float  # the best long-run mean reward from the start
    error: float  # a bound on the error of the gain, and on what the policy loses
    values: Floats  # (states,): how much more each earns in all than the start does
    after_values: Floats  # (afterstates,): the same
    chosen: Ints  # (states, frames): the policy, which is `first_best` of reward + after value
    tie: float  # the margin within which it takes scores to be equal


@threadpool_limits.wrap(1, "blas")  # Threads would round differently for each number of cores.
def solve(problem: Problem, tolerance: float, guess: Floats | None = None) -> Solution:
    """Solve gain + V(s) = E[max over choices (reward + E[after reward + V(next s)])].

    Each round evaluates the policy that is best under V, by a linear solve for the change in V.
    So a periodic chain converges like any other. It stops when the two sides of the equation
    differ by nearly the same in all states, since the gain lies within those differences. If the
    gain depends on the state, it stops when no change of policy helps, and gives the start's.

    Args:
        problem: The arrays.
        tolerance: On the gain, as a share of a typical reward. A problem that is too large to
            factorise stops at a part in 10,000 of its gain.
        guess: A first guess at V.
    """
    states = len(problem.rewards)
    values = np.zeros(states) if guess is None else guess
    damping = _FIRST_DAMPING if guess is None and states > _MANY_STATES else DAMPING
    typical = _typical_reward(problem)
    tie, goal = _ROUNDING * typical, tolerance * typical
    gain = earlier_gain = np.inf
    expected: Floats | float = np.inf  # each state's gain, by the last evaluation
    for number in range(1, _MOST_ROUNDS + 1):
        after_values = problem.after_rewards + problem.to_next @ values
        best, chosen = first_best(scores_of(problem, after_values), tie)
        rises = best @ problem.weights - values
        rounding = 4 * _ROUNDING * np.abs(values)
        low, high = (rises + rounding).min(), (rises - rounding).max()
        if high - low <= 2 * goal or (number == _MOST_ROUNDS and not np.isfinite(gain)):
            middle = float(rises[0] if high < low else (low + high) / 2)
            return Solution(middle, abs(high - low) + tie, values, after_values, chosen, tie)
        slack = float((np.abs(rises - expected) - rounding).max())
        error = max(slack, abs(gain - earlier_gain)) if np.isfinite(earlier_gain) else np.inf
        if error <= goal or number == _MOST_ROUNDS:
            break
        if problem.rewards.size >= _SLOW_ENTRIES:
            report(f"solving {states:,} states, round {number}, error {min(high - low, error):.2g}")
        equations = Equations(moves_under(problem, taking(problem, chosen)), damping)
        centre = float(rises[0])  # Taking it out keeps the residual's size a fair measure.
        found, change = equations.solve(rises - centre, _RESIDUAL)
        if not equations.is_direct:
            goal = max(goal, _ITERATIVE_TOLERANCE * abs(found + centre))
        if damping == DAMPING:
            earlier_gain, gain = gain, found + centre
            expected = gain + equations.damping * change
        values = values + change
        damping = DAMPING if equations.is_direct else max(damping / _EASING, DAMPING)
    return Solution(gain, min(error, high - low) + tie, values, after_values, chosen, tie)


def scores_of(problem: Problem, after_values: Floats) -> Floats:
    """(states, frames, choices): each choice's reward, plus the mean value of where it leads."""
    scores = (problem.to_after @ after_values).reshape(problem.rewards.shape)
    scores += problem.rewards
    return scores


def first_best(scores: Floats, tie: float) -> tuple[Floats, Ints]:
    """The best of `scores` along the last axis, and the first choice that is within `tie` of it.

    A tie is never left to rounding, so a policy makes the same choices in play as in its solver.
    """
    best, chosen = np.empty(scores.shape[:-1]), np.empty(scores.shape[:-1], dtype=np.int64)
    rows = np.ascontiguousarray(scores).reshape(best.size, -1)
    _first_best(rows, tie, best.reshape(-1), chosen.reshape(-1))
    return best, chosen


def taking(problem: Problem, chosen: Ints) -> sparse.csr_array:
    """A policy as a matrix (states, states × frames × choices), from its choices (states, frames).

    An entry is the chance, in a state, that a frame is drawn and a choice is made.
    """
    states, frames, choices = problem.rewards.shape
    kind = problem.to_after.indices.dtype  # With another type, SciPy would copy that matrix.
    columns = np.arange(0, problem.rewards.size, choices, dtype=kind) + chosen.ravel().astype(kind)
    starts = np.arange(0, chosen.size + 1, frames, dtype=kind)
    entries = np.tile(problem.weights, states), columns, starts
    return sparse.csr_array(entries, shape=(states, problem.rewards.size))


def taking_any(problem: Problem) -> sparse.csr_array:
    """`taking`, for the policy that chooses evenly among all that is allowed."""
    allowed = np.isfinite(problem.rewards)
    chances = allowed * (problem.weights / allowed.sum(axis=2))[..., None]
    columns = np.flatnonzero(allowed)
    starts = np.r_[0, allowed.sum(axis=(1, 2)).cumsum()]
    entries = chances.ravel()[columns], columns, starts
    return sparse.csr_array(entries, shape=(len(allowed), allowed.size))


def moves_under(problem: Problem, policy: sparse.csr_array) -> sparse.csr_array:
    """The chances (states, states) of a policy's Markov chain. `policy` is as from `taking`."""
    return (policy @ problem.to_after) @ problem.to_next


def lasting_classes(moves: sparse.csr_array) -> tuple[Ints, Ints, Ints]:
    """Each state's communicating class, the classes that hold a cycle, and the closed ones."""
    count, classes = csgraph.connected_components(moves, connection="strong")
    sources, targets = (classes[ends] for ends in moves.nonzero())
    inside = sources == targets
    has_cycle, is_left = (np.bincount(sources[own], minlength=count) for own in (inside, ~inside))
    return classes, np.flatnonzero(has_cycle), np.flatnonzero(is_left == 0)


def _typical_reward(problem: Problem) -> float:
    """The median size of the rewards that are not 0. A few huge penalties must not set it."""
    sample = problem.rewards.ravel()[:: problem.rewards.size // 2**16 * 2 + 1]
    sizes = np.abs(np.r_[sample, problem.after_rewards[:: len(problem.after_rewards) // 2**12 + 1]])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.median(sizes)) if len(sizes) else 0.0


@kernel
def _first_best(scores: Floats, tie: float, best: Floats, chosen: Ints) -> None:
    for row in range(len(scores)):
        most = -np.inf
        for score in scores[row]:
            most = max(most, score)
        enough, first = most - tie - _ROUNDING * abs(most), 0
        for choice in range(scores.shape[1] - 1, -1, -1):
            first = choice if scores[row, choice] >= enough else first
        best[row], chosen[row] = most, first
