"""Which states a model can take."""

import contextlib

import numpy as np

from relay_baselines.prices.terms import Terms
from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.weighted import weighted_frames
from relay_baselines.state.axes import Axes
from relay_baselines.state.events import event_sample
from relay_baselines.state.space import TooLarge
from relay_baselines.state.tables import tabulate
from relay_env import Network
from relay_env.models import StateProtocol
from relay_env.numerics import Bools, Floats

_REACH = 32  # typical moves, at which an unlimited buffer is cut short
_FRAMES, _OUTCOMES = 2**7, 2**8  # that are tried in each state
_MOST_GRIDDED = 4  # axes


def can_take(network: Network, states: Floats) -> tuple[Bools, bool]:
    """Whether some policy leads a model with state to each of `states` (rows, state).

    A continuous value is judged by the nearest point of a grid. The second result is False if the
    model is too large to search, so that only the states of a short random walk count.
    """
    axes, met, is_whole = _met(network)
    grid, fits = axes.grid(_halvings(axes)), np.ones(len(states), dtype=bool)
    known = {row.tobytes() for row in _nearest(grid, met)}
    nearest = _nearest(grid, states)
    for place, axis in enumerate(axes.each):
        if axis.exact is not None:
            fits &= np.isclose(nearest[:, place], states[:, place]) | (states[:, place] > axis.high)
    return fits & np.array([row.tobytes() in known for row in nearest]), is_whole


@per_network
def _met(network: Network) -> tuple[Axes, Floats, bool]:
    protocol = network.protocol_as(StateProtocol)
    unpriced = np.zeros(len(protocol.sizes), dtype=bool)
    axes, terms = Axes.of(protocol, unpriced, _REACH, True), Terms.of(protocol, (), unpriced)
    if axes.gridded <= _MOST_GRIDDED:
        with contextlib.suppress(TooLarge):
            frames = weighted_frames(network, _FRAMES)
            events = event_sample(protocol, _OUTCOMES, _OUTCOMES)
            tables = tabulate(protocol, terms, axes, _halvings(axes), frames, events)
            return axes, tables.states.points(), True
    return axes, protocol.checked.states, False


def _halvings(axes: Axes) -> int:
    return 2 if axes.gridded <= 2 else 1


def _nearest(grid: list[Floats], states: Floats) -> Floats:
    nearest = np.empty(states.shape)
    for place, own in enumerate(grid):
        nearest[:, place] = own[np.searchsorted((own[1:] + own[:-1]) / 2, states[:, place])]
    return nearest
