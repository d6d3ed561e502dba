"""The one decision rule behind the analytic policies of the backlogged protocols.

A choice scores direct + p·in + (1 − p)·out + W(next levels), on the bits that are really sent.
The price rules have W = 0. The optimal policy has p = 0, except in an infinite buffer.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_baselines.playing.value_grid import ValueGrid, cell_of, worth_at
from relay_env.frame import Backlogged, delivered, offer, settle, shortlist
from relay_env.numerics import Bools, Floats, Ints, inlined

# Optimal prices can tie two choices in a large share of frames (Z3 and Z4 at equal powers), and
# the optimum then shares time between them. A price that falls as its queue grows finds the share.
_TIE_BREAK = 1e-7
_HIGHEST_TARGET = 100.0  # bits per symbol: a level that seldom runs dry, yet is soon reached
_EMPTY_WEIGHT = 100.0  # how much more an empty buffer moves its price than a very full one
_NEVER_DRY = 1e9  # bits per symbol


class Rule(NamedTuple):
    prices: Floats  # (turns, 2)
    tie_break: float  # the scale on which a queue moves its price
    whole_feeds: bool  # whether a feed that does not wholly fit is barred
    allowed: Bools  # (slots, choices)
    candidates: Ints  # scratch space for a shortlist
    values: ValueGrid | None = None
    priced: tuple[bool, bool] = (False, False)  # the buffers that `values` leaves to their price

    def for_one_thread(self) -> "Rule":
        return self._replace(candidates=self.candidates.copy())

    def choose(
        self, protocol: Backlogged, gains: Floats, turn: int, queues: Floats, out: Ints
    ) -> None:
        """Compiled."""
        levels = queues[turn, 0], queues[turn, 1]
        for slot in range(len(out)):
            shortlist(protocol, gains, slot, self.prices[turn, 1] > 1, self.candidates)
            out[slot], _ = _best(self, protocol, gains, (turn, slot), levels, self.candidates)

    def regret(
        self, protocol: Backlogged, gains: Floats, turn: int, queues: Floats, made: Ints
    ) -> float:
        """Compiled. The best score less the score of the choices `made`."""
        ul, dl = queues[turn, 0], queues[turn, 1]
        # With an infinite buffer, the optimum belongs to a queue that never runs dry.
        deep = _NEVER_DRY if self.priced[0] else ul, _NEVER_DRY if self.priced[1] else dl
        total = 0.0
        for slot in range(len(made)):
            shortlist(protocol, gains, slot, False, self.candidates)
            _, best = _best(self, protocol, gains, (turn, slot), deep, self.candidates)
            _, score = _best(self, protocol, gains, (turn, slot), (ul, dl), made[slot : slot + 1])
            total += max(best - score, 0.0)
        return total


def price_rule(
    protocol: Backlogged, prices: Floats, whole_feeds: bool = False, modes: Bools | None = None
) -> Rule:
    open_modes = np.ones(len(protocol.modes), dtype=bool) if modes is None else modes
    return Rule(
        np.array(np.broadcast_to(prices, (protocol.turns, 2)), dtype=np.float64, order="C"),
        _TIE_BREAK if np.any(prices) else 0.0,
        whole_feeds,
        open_modes[protocol.choice_modes()],
        np.empty(protocol.shortlist_size, dtype=np.int64),
    )


@inlined
def _shortfall(level: float, size: float) -> float:
    """From `_EMPTY_WEIGHT` when empty, through 0 at the target level, towards −1."""
    target = min(size / 2, _HIGHEST_TARGET) + 1e-300  # so that a size of 0 divides
    return (target - level) / (target / _EMPTY_WEIGHT + level)


@inlined
def _best(
    rule: Rule,
    protocol: Backlogged,
    gains: Floats,
    turn_and_slot: tuple[int, int],
    levels: tuple[float, float],
    choices: Ints,
) -> tuple[int, float]:
    """The best of `choices`, and its score."""
    (turn, slot), (ul, dl), values = turn_and_slot, levels, rule.values
    ul_price = rule.prices[turn, 0] + rule.tie_break * _shortfall(ul, protocol.ul_buffer)
    dl_price = rule.prices[turn, 1] + rule.tie_break * _shortfall(dl, protocol.dl_buffer)
    subproblem = turn * len(rule.allowed) + slot
    ul_here, dl_here = cell_of(values, subproblem, 0, ul), cell_of(values, subproblem, 1, dl)
    best, best_score, best_stored = choices[0], -math.inf, 0.0
    for rank in range(len(choices)):
        choice = choices[rank]
        rates = offer(protocol, gains, turn, slot, choice)
        sent, next_ul, next_dl = settle(protocol, rates, ul, dl)
        up, down = delivered(sent)
        score = up + down + ul_price * (sent.ul_in - sent.ul_out)
        score += dl_price * (sent.dl_in - sent.dl_out)
        ul_cell = cell_of(values, subproblem, 0, next_ul) if rates.ul_in + rates.ul_out else ul_here
        dl_cell = cell_of(values, subproblem, 1, next_dl) if rates.dl_in + rates.dl_out else dl_here
        score += worth_at(values, subproblem, ul_cell, dl_cell)
        barred = rule.whole_feeds & ((sent.ul_in < rates.ul_in) | (sent.dl_in < rates.dl_in))
        score = -math.inf if barred | (not rule.allowed[slot, choice]) else score
        stored = sent.ul_in + sent.dl_in
        wins = (score > best_score) | ((score == best_score) & (stored > best_stored))
        # Arithmetic in place of a branch, since the winner is hard to predict.
        best += wins * (choice - best)
        best_stored = stored * wins + best_stored * (1 - wins)
        best_score = max(best_score, score)
    return best, best_score
