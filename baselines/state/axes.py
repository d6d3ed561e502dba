"""The grid values of each buffer and variable."""

import math
from typing import NamedTuple, Self

import numpy as np

from relay_baselines.sampling.grid import crowded
from relay_env.models import StateProtocol, common_step
from relay_env.numerics import Bools, Floats

AMPLE = 1e6  # typical rates: the level of a buffer that has a price, and so never runs dry
_MOST_STEPS = 2**11  # along an axis that holds every multiple of a step
_COARSE_CELLS = {1: 16, 2: 8, 3: 4}  # along each axis of the first grid, by their number; else 2


class Axis(NamedTuple):
    """One buffer or variable, as a solver sees it."""

    low: float
    high: float  # An unlimited buffer is cut short here.
    scale: float  # about how far it moves at a time
    exact: Floats | None  # all its values, if they can be listed
    is_listed: bool = True  # whether it is sure to keep to those
    is_cut: bool = False

    @classmethod
    def of(cls, protocol: StateProtocol, place: int, reach: float, by_steps: bool) -> Self:
        """An unlimited buffer ends at `reach` typical moves. `by_steps` allows exact multiples."""
        layout, checked = protocol.layout, protocol.checked
        low, high = protocol.ranges[place, :2]
        variable = layout.variables.get(layout.state_names[place])
        if variable and variable.listed is not None:
            return cls(low, high, 1.0, np.sort(np.array(variable.listed, dtype=float)))
        moves = np.abs(checked.moves[..., place])
        # Where it moves in rare bursts, this is about a burst's size.
        scale = (moves**2).sum() / moves.sum() if moves.any() else min(high - low, 1.0)
        step, is_cut = checked.step_of(place) if by_steps else None, high == math.inf
        if is_cut:
            high = step * math.ceil(reach * scale / step) if step else reach * scale
        if high == low:
            return cls(low, high, scale, np.array([low]))
        step = step and common_step([step, high - low])
        if not step or high - low > _MOST_STEPS * step:
            return cls(low, high, scale, None, False, is_cut)
        values = np.linspace(low, high, round((high - low) / step) + 1)
        values[1:-1] = [float(f"{value:.13g}") for value in values[1:-1]]  # as the frame has them
        return cls(low, high, scale, values, False, is_cut)

    def values(self, cells: int) -> Floats:
        """Its grid values. Those of a long range crowd towards its ends, where values bend."""
        if self.exact is not None:
            return self.exact
        span = self.high - self.low
        if self.is_cut:
            inner = crowded(span, self.scale, cells + 1, None)
        else:
            half = crowded(span / 2, self.scale, cells // 2 + 1, None)
            inner = np.r_[half, span - half[-2::-1]]
        return np.r_[self.low + inner[:-1], self.high]


class Axes(NamedTuple):
    each: list[Axis]

    @classmethod
    def of(cls, protocol: StateProtocol, priced: Bools, reach: float, by_steps: bool) -> Self:
        each = [Axis.of(protocol, place, reach, by_steps) for place in range(len(protocol.ranges))]
        for buffer in np.flatnonzero(priced):
            ample = AMPLE * protocol.typical_rate
            each[buffer] = Axis(ample, ample, 1.0, np.array([ample]))
        return cls(each)

    @property
    def gridded(self) -> int:
        """How many have more values than their grids do."""
        return sum(axis.exact is None for axis in self.each)

    @property
    def unlisted(self) -> int:
        """How many might lie between grid values."""
        return sum(not axis.is_listed for axis in self.each)

    def grid(self, halvings: int) -> list[Floats]:
        """The values along each axis, after the first grid's spacing is halved so many times."""
        return [axis.values(_COARSE_CELLS.get(self.gridded, 2) * 2**halvings) for axis in self.each]


def priced_buffers(protocol: StateProtocol) -> Bools:
    """The buffers that need no grid: unlimited, and with a level that nothing depends on."""
    limited = {limit.name for limit in protocol.layout.limits}
    return np.array(
        [
            size == math.inf
            and not (protocol.scenario.delay_penalty or name in limited)
            and protocol.checked.is_only_a_store(buffer)
            for buffer, (name, size) in enumerate(protocol.layout.buffers.items())
        ],
        dtype=bool,
    )
