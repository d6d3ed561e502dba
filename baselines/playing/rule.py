"""The one decision rule behind the analytic policies, wherever senders always have data.

A choice scores the worth of the bits that it really sends, plus W(the next levels). A bit's worth
is the price where it arrives, less the price where it was. The price rules have W = 0. The optimal
policy has prices of 0, except in an infinite buffer.

Up to `_TILE` environments are taken through each step together, so that the arithmetic vectorises.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from relay_baselines.sampling.grid import Grid, Lookup, add_values, grid_at, stacked, stacked_grids
from relay_env.frame import (
    DESTINATION,
    ORIGIN,
    SOURCE,
    TARGET,
    Decoded,
    FlowProtocol,
    cut_flows,
    cut_rate,
    limits_in_tile,
    move_bits,
    reading,
    shortlist,
    write_offers,
)
from relay_env.numerics import Bools, Floats, Ints, inlined, subroutine

# Optimal prices can tie two choices in many frames (Z3 and Z4 at equal powers), and the optimum
# then shares time between them. Lowering a price slightly as its queue grows finds that share.
_TIE_BREAK = 1e-7
_HIGHEST_TARGET = 50  # typical rates: a level that seldom runs dry, yet is soon reached
_EMPTY_WEIGHT = 100.0  # how much more an empty buffer moves its price than a very full one
_NEVER_DRY = 1e200  # bits per symbol
_ROUNDED = 1e-3  # of a step: how far an observation's single precision may move a level
_TILE = 256


class _Scratch(NamedTuple):
    """Space for one tile of environments, on one thread."""

    listed: Ints  # (shortlist, tile): the choices that are weighed
    offers: Floats  # (shortlist, flows, tile): their rates, which are then cut to what is sent
    levels: Floats  # (buffers + 2, tile); the last two rows are for ORIGIN and DESTINATION
    rooms: Floats  # the same shape: the free space
    prices: Floats  # the same shape
    held: Floats  # (tile,), like the next six: what a flow's source still holds
    room: Floats  # the room that its target still has
    score: Floats
    stored: Floats  # the bits that the choice puts into buffers
    best_score: Floats
    best_stored: Floats
    best_place: Floats  # in the shortlist
    next_levels: Floats  # (buffers, tile)

    @classmethod
    def of(cls, choices: int, flows: int, buffers: int) -> Self:
        levels, rooms, prices = np.zeros((3, buffers + 2, _TILE))
        levels[ORIGIN], rooms[DESTINATION], prices[DESTINATION] = math.inf, math.inf, 1
        lists = np.empty((choices, _TILE), dtype=np.int64), np.empty((choices, flows, _TILE))
        rows, next_levels = np.empty((7, _TILE)), np.empty((buffers, _TILE))
        return cls._make((*lists, levels, rooms, prices, *rows, next_levels))


class Rule(NamedTuple):
    """Takes the choice with the best score. `price_rule` makes one, and `with_values` adds W."""

    prices: Floats  # (turns, buffers)
    least_prices: Floats  # (buffers,): the tie-break takes no price below this
    tie_break: float  # how strongly a buffer's level moves its price
    fall: float  # how much lower a price is in a full buffer than in an empty one
    must_fit: bool  # whether a choice is barred if a buffer has no room for all that it offers
    allowed: Bools  # (modes,)
    modes: Ints  # (slots, choices)
    routes: Ints  # (modes, flows, 2)
    sizes: Floats  # (buffers,)
    targets: Floats  # (buffers,): the levels that the tie-break steers towards
    step: float  # at fixed rates, levels are multiples of this; otherwise it is 0
    priced: Bools  # (buffers,): the infinite buffers, which have a price and no grid
    grids: Grid  # stacked: one for each subproblem
    values: Floats  # (subproblems, points): W
    scratch: _Scratch
    lookup: Lookup

    def with_values(self, grids: Sequence[Grid], values: Sequence[Floats], priced: Bools) -> Self:
        stack = stacked_grids(grids)
        lookup = Lookup.for_grid(stack, _TILE)
        return self._replace(grids=stack, values=stacked(values), priced=priced, lookup=lookup)

    def for_one_thread(self) -> Self:
        """A copy with scratch space of its own."""
        choices, flows, _ = self.scratch.offers.shape
        scratch = _Scratch.of(choices, flows, len(self.priced))
        return self._replace(scratch=scratch, lookup=Lookup._make(map(np.empty_like, self.lookup)))

    def choose(self, protocol: FlowProtocol, seen: Decoded, out: Ints) -> None:
        """Compiled. Fill `out` (envs, slots) with the best choices."""
        first, work = 0, self.scratch
        while first < len(out):
            tile = _tile_from(seen, first)
            _read_buffers(self, tile, False)
            for slot in range(out.shape[1]):
                _find_best(self, protocol, tile, slot)
                for env in range(len(tile.turn)):
                    out[first + env, slot] = work.listed[int(work.best_place[env]), env]
            first += len(tile.turn)

    def add_regrets(self, protocol: FlowProtocol, seen: Decoded, made: Ints, out: Floats) -> None:
        """Compiled. Add to `out` the best score less the score of the choices that were `made`."""
        first, work = 0, self.scratch
        while first < len(out):
            tile = _tile_from(seen, first)
            count, turn = len(tile.turn), tile.turn[0]
            # With an infinite buffer, the optimum belongs to a queue that never runs dry.
            _read_buffers(self, tile, True)
            for slot in range(made.shape[1]):
                _find_best(self, protocol, tile, slot)
                for env in range(count):
                    work.listed[0, env] = made[first + env, slot]
                write_offers(protocol, tile.gains, turn, slot, work.listed[:1], work.offers)
                _score_each(self, tile, slot)
                for env in range(count):
                    out[first + env] += max(work.best_score[env] - work.score[env], 0.0)
            first += count


def price_rule(
    protocol: FlowProtocol, prices: Floats, must_fit: bool = False, modes: Bools | None = None
) -> Rule:
    """The rule with W = 0. It chooses only among `modes`, if they are given."""
    routes, (turns, buffers) = protocol.routes, protocol.queue_shape
    no_grids = stacked_grids([Grid.of([np.zeros(1)] * buffers)] * turns * protocol.slots)
    return Rule(
        prices=np.array(np.broadcast_to(prices, (turns, buffers)), dtype=np.float64, order="C"),
        least_prices=np.full(buffers, -math.inf),
        tie_break=_TIE_BREAK if np.any(prices) else 0.0,
        fall=0.0,
        must_fit=must_fit,
        allowed=np.ones(len(routes), dtype=bool) if modes is None else modes,
        modes=protocol.choice_modes(),
        routes=routes,
        sizes=protocol.buffer_sizes,
        targets=np.minimum(protocol.buffer_sizes / 2, target_level(protocol)),
        step=float(protocol.level_step or 0),
        priced=np.zeros(buffers, dtype=bool),
        grids=no_grids,
        values=np.zeros((turns * protocol.slots, 1)),
        scratch=_Scratch.of(protocol.shortlist_size, routes.shape[1], buffers),
        lookup=Lookup.for_grid(no_grids, _TILE),
    )


def target_level(protocol: FlowProtocol) -> float:
    """The level, in bits per symbol, at which the rules try to keep a very long buffer."""
    return _HIGHEST_TARGET * protocol.typical_rate


@inlined
def _tile_from(seen: Decoded, first: int) -> Decoded:
    """The environments from `first` on, for as long as they are at the same turn."""
    last, end = first + 1, min(first + _TILE, len(seen.turn))
    while last < end and seen.turn[last] == seen.turn[first]:
        last += 1
    return Decoded(seen.gains[first:last], seen.queues[first:last], seen.turn[first:last])


@inlined
def _read_buffers(rule: Rule, tile: Decoded, never_dry: bool) -> None:
    """Put each buffer's level, room and price in the scratch space."""
    work, count, turn = rule.scratch, len(tile.turn), tile.turn[0]
    for buffer in range(len(rule.priced)):
        levels, prices, size = work.levels[buffer], work.prices[buffer], rule.sizes[buffer]
        target, least = rule.targets[buffer], rule.least_prices[buffer]
        is_endless, price = never_dry and rule.priced[buffer], rule.prices[turn, buffer]
        for env in range(count):
            levels[env] = _NEVER_DRY if is_endless else tile.queues[env, turn, buffer]
        if rule.step:  # Choices may differ by far less than a rounded level would change them.
            for env in range(count):
                whole = np.rint(levels[env] / rule.step) * rule.step
                if abs(levels[env] - whole) < _ROUNDED * rule.step:
                    levels[env] = min(whole, size)
        for env in range(count):
            work.rooms[buffer, env] = size - levels[env]
            prices[env] = max(price + rule.tie_break * _shortfall(levels[env], target), least)
        if rule.fall:
            for env in range(count):
                prices[env] -= rule.fall * reading(levels[env], size)


@subroutine
def _find_best(rule: Rule, protocol: FlowProtocol, tile: Decoded, slot: int) -> None:
    """Leave each environment's best score, and its place in the shortlist, in the scratch space."""
    work, count, turn = rule.scratch, len(tile.turn), tile.turn[0]
    if len(work.listed) < rule.modes.shape[1]:
        for env in range(count):
            shortlist(protocol, tile.gains[env], slot, rule.prices[turn], work.listed[:, env])
    else:  # the shortlist would hold every choice
        for choice in range(len(work.listed)):
            for env in range(count):
                work.listed[choice, env] = choice
    for env in range(count):
        work.best_score[env], work.best_stored[env], work.best_place[env] = -math.inf, 0, 0
    write_offers(protocol, tile.gains, turn, slot, work.listed, work.offers)
    subproblem = turn * len(rule.modes) + slot
    grid, values = grid_at(rule.grids, subproblem), rule.values[subproblem]
    for place in range(len(work.listed)):
        mode = rule.modes[slot, work.listed[place, 0]]
        if rule.allowed[mode]:
            _score_flows(rule, rule.routes[mode], work.offers[place], count)
            if len(values) > 1:
                _write_next_levels(work, rule.routes[mode], work.offers[place], count)
                add_values(grid, values, work.next_levels, rule.lookup, work.score[:count])
            _keep_better(work, place, count)


@inlined
def _score_flows(rule: Rule, routes: Ints, flows: Floats, count: int) -> None:
    """Cut a tile's `flows` to the buffers, in place, and work out the worth of what is sent."""
    work = rule.scratch
    score, stored = work.score, work.stored
    for env in range(count):
        score[env] = stored[env] = 0.0
    for flow in range(len(routes)):
        source, target, sent = routes[flow, SOURCE], routes[flow, TARGET], flows[flow]
        held, room = limits_in_tile(
            routes, flow, flows, work.levels, work.rooms, (work.held, work.room)
        )
        from_prices, to_prices = work.prices[source], work.prices[target]
        least = 0.0 if source != ORIGIN and target != DESTINATION else -math.inf  # see flow_worths
        storing = 0.0 if target == DESTINATION else 1.0
        for env in range(count):
            barred = rule.must_fit & (room[env] < sent[env])
            sent[env] = cut_rate(sent[env], held[env], room[env])
            worth = sent[env] * max(to_prices[env] - from_prices[env], least)
            score[env] += -math.inf if barred else worth
            stored[env] += storing * sent[env]


@inlined
def _write_next_levels(work: _Scratch, routes: Ints, sent: Floats, count: int) -> None:
    """Put the levels that the flows `sent` would leave in `work.next_levels`."""
    for buffer in range(len(work.next_levels)):
        before, after = work.levels[buffer], work.next_levels[buffer]
        for env in range(count):
            after[env] = before[env]
        for flow in range(len(routes)):
            sign = (routes[flow, TARGET] == buffer) - (routes[flow, SOURCE] == buffer)
            if sign:
                for env in range(count):
                    after[env] += sign * sent[flow, env]


@inlined
def _keep_better(work: _Scratch, place: int, count: int) -> None:
    """Keep the choice at `place` where it beats the best so far. A tie goes to more bits stored."""
    for env in range(count):
        score, best = work.score[env], work.best_score[env]
        stored, best_stored = work.stored[env], work.best_stored[env]
        wins = (score > best) | ((score == best) & (stored > best_stored))
        # Arithmetic in place of a branch, since the winner is hard to predict.
        work.best_place[env] += wins * (place - work.best_place[env])
        work.best_stored[env] = stored * wins + best_stored * (1.0 - wins)
        work.best_score[env] = max(best, score)


@inlined
def _score_each(rule: Rule, tile: Decoded, slot: int) -> None:
    """Score each environment's first listed choice, with no tie-break. Their modes may differ."""
    work, count, turn = rule.scratch, len(tile.turn), tile.turn[0]
    for env in range(count):
        routes, before = rule.routes[rule.modes[slot, work.listed[0, env]]], tile.queues[env, turn]
        sent, after = work.offers[0, :, env], work.next_levels[:, env]
        cut_flows(routes, sent, before, rule.sizes, sent)
        for buffer in range(len(after)):
            after[buffer] = before[buffer]
        score = move_bits(routes, sent, rule.sizes, after)
        for buffer in range(len(after)):
            score += rule.prices[turn, buffer] * (after[buffer] - before[buffer])
        work.score[env] = score
    subproblem = turn * len(rule.modes) + slot
    grid, values = grid_at(rule.grids, subproblem), rule.values[subproblem]
    add_values(grid, values, work.next_levels, rule.lookup, work.score[:count])


@inlined
def _shortfall(level: float, target: float) -> float:
    """How far a buffer is below its target level: from `_EMPTY_WEIGHT`, through 0, towards −1."""
    return (target - level) / (target / _EMPTY_WEIGHT + level + 1e-300)  # a size of 0 must divide
