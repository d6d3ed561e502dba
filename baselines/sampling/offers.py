"""The solvers' input: what each choice would carry in each frame of a sample, and by which route.

A rate is *offered* if the channel allows it. What is sent may be less, if a buffer is empty or
full. `relay_env.frame.flows` explains flows, routes and subproblems.
"""

from typing import NamedTuple, Self

import numpy as np

from relay_env.frame import (
    DESTINATION,
    ORIGIN,
    SOURCE,
    TARGET,
    FlowProtocol,
    shortlist,
    write_offers,
)
from relay_env.numerics import Bools, Floats, Ints, kernel

_TILE = 64  # frames whose offers are worked out together, within the processor's cache


class Offers(NamedTuple):
    """The rate that the channel allows each flow of each choice, in each frame."""

    rates: Floats  # (frames, choices, flows), in bits per symbol
    routes: Ints  # (choices, flows, 2)

    def of_frames(self, frames: slice | Bools) -> Self:
        return self._replace(rates=self.rates[frames])

    def times(self, weights: Floats) -> Self:
        """Each frame's rates, multiplied by its weight. If no buffer binds, so is its score."""
        return self._replace(rates=self.rates * weights[:, None, None])

    def by_buffer(self, buffers: Ints) -> Floats:
        """The rates summed by buffer, as (frames, choices, columns).

        Column 0 is the rate that touches no buffer. Then each of `buffers` has two columns: the
        rate into it, and the rate out of it.
        """
        sources, targets = self.routes[..., SOURCE], self.routes[..., TARGET]
        columns = [(sources == ORIGIN) & (targets == DESTINATION)]
        columns += [ends == buffer for buffer in buffers for ends in (targets, sources)]
        by_choice = self.rates.swapaxes(0, 1) @ np.stack(columns, axis=-1, dtype=float)
        return np.ascontiguousarray(by_choice.swapaxes(0, 1))

    def at_prices(self, priced: Bools, prices: Floats) -> "Offers":
        """Remove the `priced` buffers: a flow into or out of one delivers its worth at once."""
        rerouted = np.r_[priced, False, False][self.routes].any(axis=-1)
        if not rerouted.any():
            return self
        rates = self.rates * np.where(rerouted, flow_worths(self.routes, prices), 1)
        return Offers(rates, np.where(rerouted[..., None], (ORIGIN, DESTINATION), self.routes))


def is_transfer(routes: Ints) -> Bools:
    """Which flows run from one buffer into another."""
    return routes.min(axis=-1) >= 0


def goes_both_ways(routes: Ints) -> bool:
    """Whether any of these transmissions moves bits both into and out of buffers."""
    return bool((routes.max(axis=1).min(axis=1) >= 0).any())


def flow_worths(routes: Ints, prices: Floats, source_prices: Floats | None = None) -> Floats:
    """What one bit of each flow gains: the price where it arrives, less the price where it was.

    A bit is worth 0 at its origin, 1 at its destination, and `prices[b]` in buffer b. A transfer
    that would lose counts as 0, as if the bits were held back. `source_prices` values the sources
    differently, which gives bounds on the worths over a range of prices.
    """
    arriving = np.r_[prices, 0, 1][routes[..., TARGET]]
    leaving = np.r_[prices if source_prices is None else source_prices, 0, 1][routes[..., SOURCE]]
    return np.where(is_transfer(routes), np.maximum(arriving - leaving, 0), arriving - leaving)


def shortlisted_offers(
    protocol: FlowProtocol, gains: Floats, subproblem: int, prices: Floats | None = None
) -> Offers:
    """The offers of the choices that can be best. No `prices` stands for any in `price_range`."""
    listed = shortlists(protocol, gains, subproblem % protocol.slots, prices)
    return offers_of(protocol, gains, subproblem, listed)


def shortlists(
    protocol: FlowProtocol, gains: Floats, slot: int, prices: Floats | None = None
) -> Ints:
    """(frames, shortlist size): the choices that can be best in each frame."""
    listed = np.empty((len(gains), protocol.shortlist_size), dtype=np.int64)
    prices = np.zeros_like(protocol.buffer_sizes) if prices is None else np.array(prices)
    _write_shortlists(protocol, np.ascontiguousarray(gains), slot, prices, listed)
    return listed


def offers_of(protocol: FlowProtocol, gains: Floats, subproblem: int, choices: Ints) -> Offers:
    """What some choices would carry in each frame, if no buffer were empty or full.

    Args:
        protocol: The protocol whose rate formulas are used.
        gains: The linear gains (frames, links).
        subproblem: The turn and the slot in which the choices are made.
        choices: The choices (frames, count) to weigh. They may differ from frame to frame, as a
            shortlist's do, but each column must keep to one transmission type, since a column has
            one set of routes.

    Returns:
        The rates (frames, count, flows), and the routes (count, flows, 2).
    """
    turn, slot = divmod(subproblem, protocol.slots)
    routes = protocol.routes[protocol.choice_modes()[slot, choices[0]]]
    rates = np.empty((*choices.shape, routes.shape[1]))
    scratch = np.empty((len(routes), _TILE), np.int64), np.empty((*routes.shape[:2], _TILE))
    draws = np.ascontiguousarray(protocol.draws_at(gains))
    _write_offers(protocol, draws, (turn, slot), choices, scratch, rates)
    return Offers(rates, routes)


def take_best(rates: Floats, worths: Floats) -> tuple[Floats, Floats]:
    """In each frame, take the choice whose rates are worth most.

    Returns each frame's best worth, and the sum (choices, flows) of the rates that were taken.
    """
    best, taken = np.empty(len(rates)), np.zeros(worths.shape)
    _take_best(rates, np.ascontiguousarray(worths), best, taken)
    return best, taken


@kernel
def _write_shortlists(
    protocol: FlowProtocol, gains: Floats, slot: int, prices: Floats, listed: Ints
) -> None:
    for frame in range(len(gains)):
        shortlist(protocol, gains[frame], slot, prices, listed[frame])


@kernel
def _write_offers(
    protocol: FlowProtocol,
    gains: Floats,
    place: tuple[int, int],
    choices: Ints,
    scratch: tuple[Ints, Floats],
    rates: Floats,
) -> None:
    """A protocol writes offers with the frames on the last axis, so each tile is transposed."""
    (turn, slot), (listed, offered) = place, scratch
    for first in range(0, len(gains), _TILE):
        tile = gains[first : first + _TILE]
        for column in range(len(listed)):
            for frame in range(len(tile)):
                listed[column, frame] = choices[first + frame, column]
        write_offers(protocol, tile, turn, slot, listed, offered)
        for column in range(len(listed)):
            for flow in range(offered.shape[1]):
                for frame in range(len(tile)):
                    rates[first + frame, column, flow] = offered[column, flow, frame]


@kernel
def _take_best(rates: Floats, worths: Floats, best: Floats, taken: Floats) -> None:
    for frame in range(len(rates)):
        most, chosen = -np.inf, 0
        for choice in range(len(worths)):
            worth = 0.0
            for flow in range(worths.shape[1]):
                worth += rates[frame, choice, flow] * worths[choice, flow]
            chosen += (choice - chosen) * (worth > most)  # a branch would be hard to predict
            most = max(most, worth)
        best[frame] = most
        for flow in range(worths.shape[1]):
            taken[chosen, flow] += rates[frame, chosen, flow]
