"""The linear equations of one Markov chain: its mean reward, its values and its occupancy."""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from relay_env.numerics import Floats, kernel

_ALWAYS_DIRECT = 2500  # states
_MOST_DIRECT_WORK = 2e9  # states × bandwidth², which is about a second of factorising
_MOST_ITERATIONS = 400


class Equations:
    """(I − P + ε·I)·change + gain = right, where the change is 0 in state 0.

    The damping ε keeps the equations regular even if the chain has several closed classes. A
    small or narrow system is factorised. Any other is solved by BiCGSTAB, with symmetric
    Gauss–Seidel sweeps as its preconditioner. Those work best if states that are near one another
    have near numbers.

    Args:
        moves: P, the chances (states, states) of going from each state to each other one.
        damping: ε, as a share of the largest chance of leaving a state.
    """

    def __init__(self, moves: sparse.csr_array, damping: float) -> None:
        moves = moves - sparse.diags_array(moves.diagonal())
        leaving = moves.sum(axis=1)  # exact even where 1 − P(stay) would round to 0
        self.damping = damping * (leaving.max() or 1.0)
        self._diagonal = leaving + self.damping
        self._moves = sparse.csr_array(moves)
        self._moves.sort_indices()
        self.is_direct = _is_narrow(self._moves)

    def solve(self, right: Floats, tolerance: float) -> tuple[float, Floats]:
        """The gain and the change. An iteration cuts the residual by the factor `tolerance`."""
        found = self._solved(right, tolerance, False)
        return float(found[0] * (1 + self.damping)), found - found[0]

    def occupancy(self, tolerance: float = 1e-10) -> tuple[Floats, Floats]:
        """The long-run share of each state, from state 0, and the same with the damping left in.

        The second is within about ε of the first, and also ranks the states that are only passed.
        """
        start = np.eye(1, len(self._diagonal))[0]
        shares = damped = self._solved(start, tolerance, True)
        for _ in range(2 if self.is_direct else 0):  # Each takes out all but ε of what is left.
            shares = self._solved(start + self.damping * shares, 0, True)
        return shares.clip(0) / shares.clip(0).sum(), damped.clip(0) / damped.clip(0).sum()

    @functools.cached_property
    def _factors(self) -> linalg.SuperLU:
        count = len(self._diagonal)
        ones = sparse.csc_array((np.ones(count), np.arange(count), [0] + [count] * count))
        return linalg.splu(
            sparse.csc_array(sparse.diags_array(self._diagonal) - self._moves + ones)
        )

    def _solved(self, right: Floats, tolerance: float, transposed: bool) -> Floats:
        """Adding 1 to the first column puts the gain in the first unknown."""
        if self.is_direct:
            return self._factors.solve(right, "T" if transposed else "N")
        moves = sparse.csr_array(self._moves.T) if transposed else self._moves
        inverses = 1 / (self._diagonal + np.eye(1, len(right))[0])
        middles = _diagonal_places(moves)

        def times(vector: Floats) -> Floats:
            product = self._diagonal * vector
            product -= moves @ vector
            if transposed:
                product[0] += vector.sum()
            else:
                product += vector[0]
            return product

        def roughly(vector: Floats) -> Floats:
            found = np.empty(len(vector))
            _sweep_twice(
                (moves.indptr, middles, moves.indices, moves.data), inverses, vector, found
            )
            return found

        matrix, guide = (
            linalg.LinearOperator(moves.shape, f, dtype=float) for f in (times, roughly)
        )
        size = np.abs(right).max() or 1.0  # BiCGSTAB's tests for a breakdown are absolute.
        found, best = np.zeros(len(right)), np.linalg.norm(right / size)
        for _ in range(3):  # After a breakdown, it can go on from where it got to.
            trial, failed = linalg.bicgstab(
                matrix, right / size, found, rtol=tolerance, maxiter=_MOST_ITERATIONS, M=guide
            )
            if not (residual := np.linalg.norm(times(trial) - right / size)) < best:
                found = found + roughly(right / size - times(found))
                continue
            found, best = trial, residual
            if not failed:
                break
        return found * size


def _is_narrow(moves: sparse.csr_array) -> bool:
    """Whether the chain is so small, or its moves so short, that factorising it is quick."""
    count = moves.shape[0]
    if count <= _ALWAYS_DIRECT:
        return True
    # A move forwards makes fill-in as wide as itself. Moves back to a few states make little.
    rows = np.flatnonzero(np.diff(moves.indptr))
    bandwidth = float((moves.indices[moves.indptr[rows + 1] - 1] - rows).max(initial=0))
    return count * bandwidth**2 <= _MOST_DIRECT_WORK


def _diagonal_places(moves: sparse.csr_array) -> np.ndarray:
    """For each row, with its columns in order: its first entry to the right of the diagonal."""
    rows = np.repeat(np.arange(moves.shape[0], dtype=moves.indices.dtype), np.diff(moves.indptr))
    below = np.bincount(rows[moves.indices < rows], minlength=moves.shape[0])
    return (moves.indptr[:-1] + below).astype(moves.indptr.dtype)


@kernel
def _sweep_twice(
    moves: tuple[np.ndarray, ...], inverses: Floats, right: Floats, found: Floats
) -> None:
    """A Gauss–Seidel sweep forwards from 0, and one backwards. SciPy has no such routine."""
    starts, middles, columns, chances = moves
    # Indices are unsigned, which spares Numba's check for negative ones.
    for row in range(len(found)):
        total = right[row]
        for entry in range(np.uint64(starts[row]), np.uint64(middles[row])):
            total += chances[entry] * found[np.uint64(columns[entry])]
        found[row] = total * inverses[row]
    for row in range(len(found) - 1, -1, -1):
        total = 0.0
        for entry in range(np.uint64(middles[row]), np.uint64(starts[row + 1])):
            total += chances[entry] * found[np.uint64(columns[entry])]
        found[row] += total * inverses[row]
