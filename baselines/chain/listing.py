"""A model's states, and what every choice does in each of them, in each cell of the gains."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relay_baselines.markov.reduction import work_to_reduce
from relay_baselines.prices.terms import Terms
from relay_baselines.sampling.weighted import Cells, Frames, exact_list, weighted_frames
from relay_baselines.state.axes import Axes, Axis
from relay_baselines.state.events import EventSample, event_sample
from relay_baselines.state.space import Space, TooLarge
from relay_baselines.state.tables import Tables, tabulate
from relay_env import InputError, Network
from relay_env.models import Amount, CheckedStateModel, ModelProtocol, StateProtocol
from relay_env.numerics import Floats

TABLED = [Amount.REWARD, Amount.DELIVERED, Amount.OUTAGE]  # the terms of a listing's tables
_MOST_STATES = 2**16
_MOST_PAIRS, _MOST_CELLS = 2**19, 2**12  # A pair is a state and a cell.
_MOST_WORK = 3e9  # multiplications in one reduction, which is about a second
_MORE_FRAMES = 2**8  # that are tried in each state, where the cells do not decide the rates
_OUTCOMES = 2**12  # of the events, at most
_SIMULATE = 'Leave method="chain" out, to simulate it.'


class _AsIfWithState(StateProtocol):
    """A model of plain flows, in the form that the general solver's tables take."""

    @functools.cached_property
    def checked(self) -> CheckedStateModel:  # type: ignore[override]
        model = self.scenario.system_model
        return CheckedStateModel(model.checked.model, model.layout, {})


class Ending(NamedTuple):
    """What the events do after each afterstate."""

    to_next: sparse.csr_array  # (afterstates, states): chances
    amounts: Floats  # (afterstates, amounts): their means, placed by `Amount`


class Listing(NamedTuple):
    """All that the chains of one network's policies share."""

    network: Network
    protocol: StateProtocol
    cells: Cells
    tables: Tables  # Its first frames are the middles of the cells. Its terms are `TABLED`.
    states: Floats  # (states, buffers + variables); the start is the first
    are_rates_decided: bool  # whether a frame's cell decides all its rates and costs
    events: EventSample

    @property
    def pairs(self) -> int:
        return len(self.states) * len(self.cells.chances)

    def ending(self, batch: int) -> Ending:
        """Where the events have too many outcomes to list, each `batch` has its own sample."""
        events, after = self.events, self.tables.afterstates.points()
        events = events if events.is_exact else _events(self.protocol, batch)
        amounts = np.zeros((len(after), self.protocol.outcomes))
        for amount in (Amount.REWARD, Amount.DROPPED):
            states, amounts[:, amount] = events.follow(self.protocol, after, amount)
        chances = events.chances[:, None].repeat(len(after), axis=1)
        return Ending(self.located(self.tables.states, chances, states), amounts)

    def located(self, space: Space, chances: Floats, states: Floats) -> sparse.csr_array:
        """As `Space.add`, for states that must have been listed already."""
        count = len(space)
        found = space.add(chances, states)
        if len(space) > count or not space.is_exact:
            reason = "A rare frame or event led to a state that is not among those listed."
            raise _refusal(self.network, reason)
        return sparse.csr_array((found.data, found.indices, found.indptr), (found.shape[0], count))


def listing_of(network: Network) -> Listing:
    """List the states that any policy can reach.

    Raises:
        InputError: If the network has no such list, or its frames are not independent.
    """
    if reason := _why_no_chain(network):
        raise _refusal(network, reason)
    protocol = network.protocol
    if not isinstance(protocol, StateProtocol):
        protocol = _AsIfWithState.for_scenario(network.protocol_as(ModelProtocol).scenario)
    try:
        return _listed(network, protocol, _axes(network, protocol))
    except TooLarge as error:
        raise _refusal(network, f"It is too large: {error}.") from None


def may_have_a_chain(network: Network) -> bool:
    """Whether nothing but its size, or a continuous variable, can rule a chain out."""
    return not _why_no_chain(network) and bool(np.isfinite(network.protocol.buffer_sizes).all())


def _why_no_chain(network: Network) -> str | None:
    scenario = network.scenario
    if not scenario.system_model:
        return (
            "Its rates follow the SNR smoothly, so its queues have endless levels. The method is "
            "for relay selection and system models, at fixed rates."
        )
    if not scenario.independent_frames:
        given = [name for name in ("correlation", "csi_delay", "trace") if getattr(scenario, name)]
        return f"With {' and '.join(given) or 'a custom channel'}, frames need not be independent."
    if scenario.is_random:
        return "With shadowing_db, each network has another chain. Give one, by shadowing_draw."
    return None


def _refusal(network: Network, reason: str) -> InputError:
    return InputError(f"There is no chain for {network.protocol.title} here. {reason} {_SIMULATE}")


def _axes(network: Network, protocol: StateProtocol) -> Axes:
    """Every value of each buffer and variable."""
    axes = Axes.of(protocol, np.zeros(len(protocol.sizes), dtype=bool), 1, by_steps=True)
    # A plain model's own step also holds for a link that is too weak to work in a short walk.
    step = network.protocol.level_step if isinstance(network.protocol, ModelProtocol) else None
    for place, name in enumerate(protocol.layout.state_names):
        high = axes.each[place].high
        if axes.each[place].is_cut:
            raise _refusal(network, f"The buffer {name} has no limit. Give it a size.")
        if step and high <= _MOST_STATES * step:
            levels = np.linspace(0, high, round(high / step) + 1)
            axes.each[place] = Axis(0, high, step, levels, is_listed=False)
        if axes.each[place].exact is None:
            reason = f"The values of {name} cannot be listed. That takes fixed rates, such as "
            raise _refusal(network, f"{reason}rate=1, and a range that is a few such steps.")
    return axes


def _listed(network: Network, protocol: StateProtocol, axes: Axes) -> Listing:
    points = math.prod(map(len, axes.grid(0)))
    cells = Cells.of(network, min(max(_MOST_PAIRS // points, 1), _MOST_CELLS))
    listed = exact_list(network)
    is_decided = bool(listed and len(listed.frames.weights) == len(cells.chances))
    is_decided |= not protocol.links
    gains = cells.gains(np.arange(len(cells.chances)), 0.5)
    if not is_decided:
        gains = np.vstack([gains, weighted_frames(network, _MORE_FRAMES, may_list=False).gains])
    terms = Terms.of(protocol, (), np.zeros(len(protocol.sizes), dtype=bool))
    terms = terms._replace(
        on_amounts=np.eye(protocol.outcomes)[TABLED], on_state=terms.on_state[[0] * len(TABLED)]
    )
    events = _events(protocol, 0)
    tables = tabulate(protocol, terms, axes, 0, Frames.even(gains), events)
    if not (tables.states.is_exact and tables.afterstates.is_exact):
        raise _refusal(network, "Its levels do not keep to multiples of one step.")
    count = len(tables.states)
    if count > _MOST_STATES or work_to_reduce(_any_moves(tables)) > _MOST_WORK:
        raise TooLarge(f"its {count:,} states would take too long to solve")
    return Listing(network, protocol, cells, tables, tables.states.points(), is_decided, events)


def _any_moves(tables: Tables) -> sparse.csr_array:
    """(states, states): above 0 wherever some choice can lead."""
    to_after, count = tables.to_after, len(tables.states)
    starts = to_after.indptr[:: to_after.shape[0] // count]
    by_state = sparse.csr_array(
        (to_after.data, to_after.indices, starts), (count, to_after.shape[1])
    )
    return by_state @ tables.to_next


def _events(protocol: StateProtocol, batch: int) -> EventSample:
    return event_sample(protocol, _OUTCOMES, _OUTCOMES // 4, batch)
