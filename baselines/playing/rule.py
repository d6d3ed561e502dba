"""The one decision rule behind the analytic policies of the backlogged protocols.

A choice scores direct + p·in + (1 − p)·out + W(next levels), on the bits that are really sent.
The price rules have W = 0. The optimal policy has p = 0, except in an infinite buffer.

A tile of replicas is taken through each step together, so that the arithmetic vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_baselines.playing.value_grid import ValueGrid, cell_of, interpolate
from relay_env.frame import (
    SILENT,
    Backlogged,
    Decoded,
    Rates,
    delivered,
    offer,
    quick_capacity,
    rates_on,
    settle,
    shortlist,
    signals,
)
from relay_env.numerics import Bools, Floats, Ints, inlined

# Optimal prices can tie two choices in a large share of frames (Z3 and Z4 at equal powers), and
# the optimum then shares time between them. A price that falls as its queue grows finds the share.
_TIE_BREAK = 1e-7
_HIGHEST_TARGET = 100.0  # bits per symbol: a level that seldom runs dry, yet is soon reached
_EMPTY_WEIGHT = 100.0  # how much more an empty buffer moves its price than a very full one
_NEVER_DRY = 1e9  # bits per symbol
_TILE = 128
# Rows of the scratch space, with a column for each replica. The first four are pairs: UL, DL.
_LEVEL, _PRICE, _RATE, _NEXT_LEVEL = range(0, 8, 2)
_SCORE, _STORED, _BEST_SCORE, _BEST_STORED, _BEST_RANK, _ROWS = range(8, 14)


class Rule(NamedTuple):
    prices: Floats  # (turns, 2)
    tie_break: float  # the scale on which a queue moves its price
    whole_feeds: bool  # whether a feed that does not wholly fit is barred
    allowed: Bools  # (slots, choices)
    values: ValueGrid
    listed: Ints  # scratch space: a shortlist for each replica of a tile
    rows: Floats  # scratch space
    priced: tuple[bool, bool] = (False, False)  # the buffers that `values` leaves to their price

    def for_one_thread(self) -> "Rule":
        return self._replace(listed=np.empty_like(self.listed), rows=np.empty_like(self.rows))

    def choose(self, protocol: Backlogged, seen: Decoded, out: Ints) -> None:
        """Compiled."""
        for first in range(0, len(out), _TILE):
            tile = _tile_at(seen, first)
            for slot in range(out.shape[1]):
                _find_best(self, protocol, tile, slot, (False, False))
                for env in range(len(tile.turn)):
                    out[first + env, slot] = self.listed[env, int(self.rows[_BEST_RANK, env])]

    def add_regrets(self, protocol: Backlogged, seen: Decoded, made: Ints, out: Floats) -> None:
        """Compiled. The best score less the score of the choices `made`, with no tie-break."""
        for first in range(0, len(out), _TILE):
            tile = _tile_at(seen, first)
            for slot in range(made.shape[1]):
                # With an infinite buffer, the optimum belongs to a queue that never runs dry.
                _find_best(self, protocol, tile, slot, self.priced)
                for env in range(len(tile.turn)):
                    turn, choice = tile.turn[env], made[first + env, slot]
                    rates = offer(protocol, tile.gains[env], turn, slot, choice)
                    levels = tile.queues[env, turn, 0], tile.queues[env, turn, 1]
                    prices = self.prices[turn, 0], self.prices[turn, 1]
                    score, _, ul, dl = _outcome(protocol, rates, levels, prices)
                    score += _worth(self.values, turn * made.shape[1] + slot, ul, dl)
                    out[first + env] += max(self.rows[_BEST_SCORE, env] - score, 0.0)


def price_rule(
    protocol: Backlogged, prices: Floats, whole_feeds: bool = False, modes: Bools | None = None
) -> Rule:
    open_modes = np.ones(len(protocol.modes), dtype=bool) if modes is None else modes
    return Rule(
        np.array(np.broadcast_to(prices, (protocol.turns, 2)), dtype=np.float64, order="C"),
        _TIE_BREAK if np.any(prices) else 0.0,
        whole_feeds,
        open_modes[protocol.choice_modes()],
        ValueGrid.of_zeros(protocol.turns * protocol.slots),
        np.empty((_TILE, protocol.shortlist_size), dtype=np.int64),
        np.empty((_ROWS, _TILE)),
    )


@inlined
def _tile_at(seen: Decoded, first: int) -> Decoded:
    last = first + _TILE
    return Decoded(seen.gains[first:last], seen.queues[first:last], seen.turn[first:last])


@inlined
def _find_best(
    rule: Rule, protocol: Backlogged, tile: Decoded, slot: int, never_dry: tuple[bool, bool]
) -> None:
    """Leave each replica's best place in its shortlist, and that score, in the scratch space."""
    rows, count = rule.rows, len(tile.turn)
    for env in range(count):
        turn = tile.turn[env]
        shortlist(protocol, tile.gains[env], slot, rule.prices[turn, 1] > 1, rule.listed[env])
        for way in range(2):
            rows[_LEVEL + way, env] = _NEVER_DRY if never_dry[way] else tile.queues[env, turn, way]
            rows[_PRICE + way, env] = rule.prices[turn, way]
        rows[_BEST_SCORE, env], rows[_BEST_STORED, env], rows[_BEST_RANK, env] = -math.inf, 0, 0
    for way, size in enumerate((protocol.ul_buffer, protocol.dl_buffer)):
        levels, prices = rows[_LEVEL + way], rows[_PRICE + way]
        for env in range(count):
            prices[env] += rule.tie_break * _shortfall(levels[env], size)
    for rank in range(rule.listed.shape[1]):
        if not rule.allowed[slot, rule.listed[0, rank]]:
            continue
        _score(rule, protocol, _write_rates(rule, protocol, tile, slot, rank), count)
        if rule.values.table.shape[1] > 1:
            for env in range(count):
                subproblem = tile.turn[env] * len(rule.allowed) + slot
                ul, dl = rows[_NEXT_LEVEL, env], rows[_NEXT_LEVEL + 1, env]
                rows[_SCORE, env] += _worth(rule.values, subproblem, ul, dl)
        _keep_better(rows, rank, count)


@inlined
def _write_rates(
    rule: Rule, protocol: Backlogged, tile: Decoded, slot: int, rank: int
) -> tuple[int, int]:
    """The rates that one place in the shortlists offers. Returns their hops."""
    rows, count = rule.rows, len(tile.turn)
    for env in range(count):
        heard = signals(protocol, tile.gains[env], tile.turn[env], slot, rule.listed[env, rank])
        rows[_RATE, env], rows[_RATE + 1, env] = heard.ul_snr, heard.dl_snr
    hops = heard.ul_hop, heard.dl_hop
    for way in range(2):
        if hops[way] != SILENT:
            snrs = rows[_RATE + way]
            for env in range(count):
                snrs[env] = heard.airtime * quick_capacity(snrs[env])
    return hops


@inlined
def _score(rule: Rule, protocol: Backlogged, hops: tuple[int, int], count: int) -> None:
    rows = rule.rows
    for env in range(count):
        rates = rates_on(hops[0], rows[_RATE, env], hops[1], rows[_RATE + 1, env])
        levels = rows[_LEVEL, env], rows[_LEVEL + 1, env]
        prices = rows[_PRICE, env], rows[_PRICE + 1, env]
        score, sent, ul, dl = _outcome(protocol, rates, levels, prices)
        barred = rule.whole_feeds & ((sent.ul_in < rates.ul_in) | (sent.dl_in < rates.dl_in))
        rows[_SCORE, env] = -math.inf if barred else score
        rows[_STORED, env] = sent.ul_in + sent.dl_in
        rows[_NEXT_LEVEL, env], rows[_NEXT_LEVEL + 1, env] = ul, dl


@inlined
def _keep_better(rows: Floats, rank: int, count: int) -> None:
    """A tie goes to the choice that stores more."""
    for env in range(count):
        score, best = rows[_SCORE, env], rows[_BEST_SCORE, env]
        stored, best_stored = rows[_STORED, env], rows[_BEST_STORED, env]
        wins = (score > best) | ((score == best) & (stored > best_stored))
        # Arithmetic in place of a branch, since the winner is hard to predict.
        rows[_BEST_RANK, env] += wins * (rank - rows[_BEST_RANK, env])
        rows[_BEST_STORED, env] = stored * wins + best_stored * (1.0 - wins)
        rows[_BEST_SCORE, env] = max(best, score)


@inlined
def _outcome(
    protocol: Backlogged, rates: Rates, levels: tuple[float, float], prices: tuple[float, float]
) -> tuple[float, Rates, float, float]:
    """The score without W, what is sent, and the next levels."""
    sent, ul, dl = settle(protocol, rates, levels[0], levels[1])
    up, down = delivered(sent)
    score = up + down + prices[0] * (sent.ul_in - sent.ul_out)
    return score + prices[1] * (sent.dl_in - sent.dl_out), sent, ul, dl


@inlined
def _worth(values: ValueGrid, subproblem: int, ul: float, dl: float) -> float:
    cells = cell_of(values, subproblem, 0, ul), cell_of(values, subproblem, 1, dl)
    return interpolate(values.table[subproblem], cells[0], cells[1])


@inlined
def _shortfall(level: float, size: float) -> float:
    """From `_EMPTY_WEIGHT` when empty, through 0 at the target level, towards −1."""
    target = min(size / 2, _HIGHEST_TARGET) + 1e-300  # so that a size of 0 divides
    return (target - level) / (target / _EMPTY_WEIGHT + level)
