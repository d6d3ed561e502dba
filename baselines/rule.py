"""The one decision rule behind every analytic policy.

A choice scores direct + p·in + (1 − p)·out + W(next levels), on the bits that are really sent.
The price rules have W = 0. The optimal policy has p = 0, except in an infinite buffer.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_env.arrays import Bools, Floats, Ints
from relay_env.buffers import delivered, play_frame, settle
from relay_env.jit import inlined, kernel
from relay_env.protocols.base import DL_IN, DL_OUT, UL_IN, UL_OUT, Protocol, offer, shortlist

# Optimal prices can tie two choices in a large share of frames (Z3 and Z4 at equal powers), and
# the optimum then shares time between them. A price that sags as its queue grows finds the share.
_PRICE_SAG = 1e-7
_HIGHEST_TARGET = 100.0  # bits per symbol
Cell = tuple[int, int, float]  # the grid points around a level, and the upper one's weight


class Values(NamedTuple):
    points: Ints  # (lanes, 2): how many grid levels are in use
    levels: Floats  # (lanes, 2, most points)
    table: Floats  # (lanes, most points, most points): W


class Rule(NamedTuple):
    prices: Floats  # (turns, 2)
    sag: float  # the scale on which a queue moves its price
    whole_feeds: bool  # whether a feed that does not wholly fit is barred
    allowed: Bools  # (slots, choices)
    values: Values | None = None


def price_rule(
    protocol: Protocol, prices: Floats, whole_feeds: bool = False, modes: Bools | None = None
) -> Rule:
    open_modes = np.ones(len(protocol.modes), dtype=bool) if modes is None else modes
    return Rule(
        np.array(np.broadcast_to(prices, (protocol.turns, 2)), dtype=np.float64, order="C"),
        _PRICE_SAG if np.any(prices) else 0.0,
        whole_feeds,
        open_modes[protocol.choice_modes()],
    )


def scratch(protocol: Protocol) -> Ints:
    """Room for a shortlist."""
    return np.empty(protocol.shortlist_size, dtype=np.int64)


@inlined
def locate(levels: Floats, points: int, level: float) -> Cell:
    if points == 1:
        return 0, 0, 0.0
    below, span = 0, points - 1
    while span > 1:
        half = span >> 1
        below += half * (levels[below + half] <= level)
        span -= half
    return below, below + 1, (level - levels[below]) / (levels[below + 1] - levels[below])


@inlined
def _cell(values: Values | None, lane: int, buffer: int, level: float) -> Cell:
    if values is None:  # settled at compile time
        return 0, 0, 0.0
    return locate(values.levels[lane, buffer], values.points[lane, buffer], level)


@inlined
def _worth(values: Values | None, lane: int, ul: Cell, dl: Cell) -> float:
    if values is None:
        return 0.0
    (low, high, weight), (left, right, share) = ul, dl
    table = values.table[lane]
    below = table[low, left] + share * (table[low, right] - table[low, left])
    above = table[high, left] + share * (table[high, right] - table[high, left])
    return below + weight * (above - below)


@inlined
def _shortfall(level: float, size: float) -> float:
    """From 100 when empty, through 0 at the target level, towards −1."""
    target = min(size / 2, _HIGHEST_TARGET) + 1e-300
    return (target - level) / (target / 100 + level)


@inlined
def _best(
    protocol: Protocol,
    rule: Rule,
    gains: Floats,
    turn: int,
    slot: int,
    ul: float,
    dl: float,
    choices: Ints,
) -> tuple[int, float]:
    """The best of `choices`, and its score."""
    ul_price = rule.prices[turn, 0] + rule.sag * _shortfall(ul, protocol.ul_buffer)
    dl_price = rule.prices[turn, 1] + rule.sag * _shortfall(dl, protocol.dl_buffer)
    lane = turn * len(rule.allowed) + slot
    ul_here, dl_here = _cell(rule.values, lane, 0, ul), _cell(rule.values, lane, 1, dl)
    best, best_score, best_stored = choices[0], -math.inf, 0.0
    for rank in range(len(choices)):
        choice = choices[rank]
        rates = offer(protocol, gains, turn, slot, choice)
        sent, next_ul, next_dl = settle(protocol, rates, ul, dl)
        up, down = delivered(sent)
        score = up + down + ul_price * (sent[UL_IN] - sent[UL_OUT])
        score += dl_price * (sent[DL_IN] - sent[DL_OUT])
        ul_cell = _cell(rule.values, lane, 0, next_ul) if rates[UL_IN] + rates[UL_OUT] else ul_here
        dl_cell = _cell(rule.values, lane, 1, next_dl) if rates[DL_IN] + rates[DL_OUT] else dl_here
        score += _worth(rule.values, lane, ul_cell, dl_cell)
        barred = rule.whole_feeds & ((sent[UL_IN] < rates[UL_IN]) | (sent[DL_IN] < rates[DL_IN]))
        score = -math.inf if barred | (not rule.allowed[slot, choice]) else score
        stored = sent[UL_IN] + sent[DL_IN]
        wins = (score > best_score) | ((score == best_score) & (stored > best_stored))
        # Arithmetic in place of a branch, since the winner is hard to predict.
        best += wins * (choice - best)
        best_stored = stored * wins + best_stored * (1 - wins)
        best_score = max(best_score, score)
    return best, best_score


@inlined
def choose(
    protocol: Protocol, rule: Rule, gains: Floats, turn: int, queues: Floats, room: Ints, out: Ints
) -> None:
    for slot in range(len(out)):
        shortlist(protocol, gains, slot, rule.prices[turn, 1] > 1, room)
        ul, dl = queues[turn, 0], queues[turn, 1]
        out[slot], _ = _best(protocol, rule, gains, turn, slot, ul, dl, room)


@kernel
def decide(
    protocol: Protocol,
    rule: Rule,
    gains: Floats,
    turns: Ints,
    queues: Floats,
    room: Ints,
    out: Ints,
) -> None:
    """Fill `out` (envs, slots) with the rule's choices."""
    for env in range(len(out)):
        choose(protocol, rule, gains[env], turns[env], queues[env], room, out[env])


@kernel
def play(
    protocol: Protocol,
    rule: Rule,
    first_frame: int,
    gains: Floats,
    shown: Floats,
    queues: Floats,
    room: Ints,
    choices: Ints,
    rewards: Floats,
) -> None:
    """Follow the rule through a block of frames: fill `choices`, and add to `rewards` (envs,)."""
    for frame in range(len(gains)):
        turn = (first_frame + frame) % queues.shape[1]
        for env in range(len(queues)):
            chosen = choices[frame, env]
            choose(protocol, rule, shown[frame, env], turn, queues[env], room, chosen)
            rewards[env] += play_frame(protocol, gains[frame, env], turn, chosen, queues[env])[0]


@inlined
def regret(
    protocol: Protocol, rule: Rule, gains: Floats, turn: int, queues: Floats, room: Ints, made: Ints
) -> float:
    """The best score less the score of the choices `made`, under the optimal rule."""
    ul, dl = queues[turn, 0], queues[turn, 1]
    # With an infinite buffer, the optimum belongs to a queue that never runs dry.
    deep_ul = 1e9 if protocol.ul_buffer == math.inf and not protocol.delay_penalty else ul
    deep_dl = 1e9 if protocol.dl_buffer == math.inf and not protocol.delay_penalty else dl
    total = 0.0
    for slot in range(len(made)):
        shortlist(protocol, gains, slot, False, room)
        _, best = _best(protocol, rule, gains, turn, slot, deep_ul, deep_dl, room)
        _, score = _best(protocol, rule, gains, turn, slot, ul, dl, made[slot : slot + 1])
        total += max(best - score, 0.0)
    return total
