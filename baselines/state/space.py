"""The states that a solver has met, on a grid with one axis for each buffer and variable."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from relay_baselines.sampling.grid import Corners, Grid, find_corners
from relay_env.numerics import Floats, Ints, inlined, kernel

MOST_STATES = 2**21
_NEGLIGIBLE = 1e-9  # of a cell: a state this near to a grid point is off it only by rounding
_SCATTER = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio, which spreads codes over a hash table


class TooLarge(Exception):
    """A problem is past a limit of size. The message says which."""


class _Index(NamedTuple):
    """A hash table that numbers grid points in the order in which they are met."""

    grid: Grid  # Its levels start at 0.
    lows: Floats  # (state,): where each axis really starts
    slots: np.ndarray  # each holds 1 + a point's number, or 0; their count is a power of two
    codes: Ints  # by number: a point's place in the whole grid
    counts: Ints  # how many points have been met, and how many states lay between points


class Space:
    """The grid points that have been met. A state between points is shared out among them.

    Args:
        axes: Each buffer's or variable's grid values, rising. An axis of one value takes no part.
        between: How many of the axes a state can lie between points on.
    """

    def __init__(self, axes: Sequence[Floats], between: int) -> None:
        if (points := math.prod(map(len, axes))) >= 2**62:
            raise TooLarge(f"its variables have about 10^{math.log10(points):.0f} combinations")
        self.axes, self._corners, room = axes, 2**between, min(points, MOST_STATES)
        lows = np.array([axis[0] for axis in axes], dtype=float)
        slots = np.zeros(2 ** (2 * room).bit_length(), dtype=np.int32)
        grid = Grid.of([axis - axis[0] for axis in axes])
        self._index = _Index(grid, lows, slots, np.empty(room, np.int64), np.zeros(2, np.int64))
        self._tree: spatial.KDTree | None = None

    def __len__(self) -> int:
        return int(self._index.counts[0])

    @property
    def is_exact(self) -> bool:
        """Whether every state that was added lay on a grid point."""
        return not self._index.counts[1]

    def points(self, numbers: slice | Ints = slice(None)) -> Floats:
        """(points, state): the states with these numbers."""
        codes, grid = self._index.codes[: len(self)][numbers], self._index.grid
        points = np.empty((len(codes), len(self.axes)))
        for place, axis in enumerate(self.axes):
            points[:, place] = axis[codes // grid.strides[place] % len(axis)]
        return points

    def add(self, chances: Floats, states: Floats) -> sparse.csr_array:
        """Meet `states` (branches, rows, state), and return each row's chances of each point.

        The matrix has `MOST_STATES` columns. A branch with `chances` of 0 is skipped.

        Raises:
            TooLarge: If the points come to more than `MOST_STATES`.
        """
        most, rows = np.count_nonzero(chances) * self._corners, chances.shape[1]
        parts = np.empty(most), np.empty(most, np.int32), np.zeros(rows + 1, np.int32)
        if not _add(self._index, chances, states, self._scratch(), *parts):
            raise TooLarge(f"it can reach more than {MOST_STATES:,} states")
        (shares, points, starts), end = parts, parts[2][-1]
        entries = shares[:end].copy(), points[:end].copy(), starts
        return sparse.csr_array(entries, shape=(rows, MOST_STATES))

    def mean_of(self, tables: Floats, which: Ints, chances: Floats, states: Floats) -> Floats:
        """(rows,): the mean over branches of `tables[which[row]]`, which has a value at each point.

        Past the top of an axis the values go on in a line. A state that was never met, as after a
        reset to an odd start, has the value of the nearest point that was.
        """
        values = np.zeros(chances.shape)
        _look_up(self._index, tables, which, chances, states, self._scratch(), values)
        if math.isnan(values.sum()):
            unknown, spans = (
                np.isnan(values),
                np.array([np.ptp(axis) or np.inf for axis in self.axes]),
            )
            self._tree = self._tree or spatial.KDTree(self.points() / spans)
            nearest = self._tree.query(states[unknown] / spans)[1]
            values[unknown] = tables[which[unknown.nonzero()[1]], nearest] * chances[unknown]
        return values[0] if len(values) == 1 else values.sum(axis=0)

    def values_at(self, values: Floats, states: Floats) -> Floats:
        """`mean_of` for one table of `values`, at sure states (rows, state)."""
        which, chances = np.zeros(len(states), dtype=np.int64), np.ones((1, len(states)))
        return self.mean_of(values[None], which, chances, np.ascontiguousarray(states)[None])

    def _scratch(self) -> tuple[Corners, Floats]:
        corners = Corners(np.empty(self._corners, np.int64), np.empty(self._corners))
        return corners, np.empty(len(self.axes))


@inlined
def _corners_of(index: _Index, state: Floats, scratch: tuple[Corners, Floats]) -> int:
    corners, shifted = scratch
    for place in range(len(state)):
        shifted[place] = state[place] - index.lows[place]
    return find_corners(index.grid, shifted, corners)


@inlined
def _slot_of(index: _Index, code: int) -> int:
    """The slot that holds this code, or else the empty one that would."""
    last = len(index.slots) - 1
    slot = np.int64((np.uint64(code) * np.uint64(_SCATTER)) >> np.uint64(32)) & last
    while index.slots[slot] and index.codes[index.slots[slot] - 1] != code:
        slot = (slot + 1) & last
    return slot  # type: ignore[return-value]


@kernel
def _add(
    index: _Index,
    chances: Floats,
    states: Floats,
    scratch: tuple[Corners, Floats],
    shares: Floats,
    points: np.ndarray,
    starts: np.ndarray,
) -> bool:
    (codes, weights), end = scratch[0], 0
    for row in range(chances.shape[1]):
        for branch in range(len(chances)):
            if not chances[branch, row]:
                continue
            first, total = end, 0.0
            for corner in range(_corners_of(index, states[branch, row], scratch)):
                if weights[corner] > _NEGLIGIBLE:
                    slot = _slot_of(index, codes[corner])
                    if not index.slots[slot]:
                        if index.counts[0] == len(index.codes):
                            return False
                        index.codes[index.counts[0]] = codes[corner]
                        index.counts[0] += 1
                        index.slots[slot] = index.counts[0]
                    points[end], shares[end] = index.slots[slot] - 1, weights[corner]
                    end, total = end + 1, total + weights[corner]
            index.counts[1] += end - first > 1
            for entry in range(first, end):
                shares[entry] *= chances[branch, row] / total
        starts[row + 1] = end
    return True


@kernel
def _look_up(
    index: _Index,
    tables: Floats,
    which: Ints,
    chances: Floats,
    states: Floats,
    scratch: tuple[Corners, Floats],
    values: Floats,
) -> None:
    """Corners that were never met are left out. If all are, the value is NaN."""
    codes, weights = scratch[0]
    for branch in range(len(chances)):
        for row in range(chances.shape[1]):
            if chances[branch, row]:
                total = known = 0.0
                for corner in range(_corners_of(index, states[branch, row], scratch)):
                    number = index.slots[_slot_of(index, codes[corner])]
                    if number and abs(weights[corner]) > _NEGLIGIBLE:
                        total += weights[corner] * tables[which[row], number - 1]
                        known += weights[corner]
                values[branch, row] = chances[branch, row] * total / known if known > 0 else np.nan
