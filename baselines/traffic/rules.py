"""Decision rules for traffic. Each scores every choice on the bits really sent."""

import math
from typing import NamedTuple

import numpy as np

from relay_env import Network
from relay_env.frame import (
    DL_RELAY,
    DL_SOURCE,
    UL_SOURCE,
    Decoded,
    Rates,
    Traffic,
    choice_users,
    cut,
    offer,
    reading,
    relay_levels,
)
from relay_env.numerics import Bools, Floats, Ints, inlined

# Scores that are this close count as tied, since the levels in an observation are rounded. The
# margin shrinks for packets of less than one bit per symbol.
_TIED = 1e-4


class QueueRule(NamedTuple):
    """Takes the choice whose sent bits are worth most.

    With `by_squares`, a tie goes to the choice that most lowers the sum of the squared queue
    lengths, as in backpressure. Otherwise it goes to the choice that stores the most bits.
    """

    weights: Rates  # what one bit is worth on each hop
    by_squares: bool
    must_fit: bool  # whether a choice is barred if the relay has no room for all that it offers
    counts: Ints  # (slots,): how many choices each has
    allowed: Bools  # (slots, choices)
    tied: float  # scores that differ by less than this are tied
    fall: float = 0.0  # how much lower a price is in a full buffer than in an empty one

    def for_one_thread(self) -> "QueueRule":
        """The rule has no scratch space, so threads can share it."""
        return self

    def choose(self, protocol: Traffic, seen: Decoded, out: Ints) -> None:
        """Compiled. Fill `out` (envs, slots) with the best choices."""
        for env in range(len(out)):
            for slot in range(out.shape[1]):
                out[env, slot] = _best(self, protocol, seen.gains[env], slot, seen.queues[env])


@inlined
def _best(rule: QueueRule, protocol: Traffic, gains: Floats, slot: int, queues: Floats) -> int:
    """The best choice in one slot, for one environment."""
    relay = relay_levels(protocol, queues, 0)
    ul_fall = rule.fall * reading(relay[0], protocol.ul_buffer)
    dl_fall = rule.fall * reading(relay[1], protocol.dl_buffer)
    chosen, best, best_second = 0, -math.inf, -math.inf
    for choice in range(rule.counts[slot]):
        if not rule.allowed[slot, choice]:
            continue
        rates = offer(protocol, gains, 0, slot, choice)
        users = choice_users(protocol, 0, slot, choice)
        sent = cut(protocol, rates, users, queues, relay)
        if rule.must_fit and _left_behind(rates, sent, users, queues) > rule.tied:
            continue
        score = ul_fall * (sent.ul_out - sent.ul_in) + dl_fall * (sent.dl_out - sent.dl_in)
        for rate in range(len(sent)):
            score += rule.weights[rate] * sent[rate]
        second = sent.ul_in + sent.dl_in
        if rule.by_squares:
            second = _fall_in_squares(sent, users, queues, relay[0])
        wins_tie = score >= best - rule.tied and second > best_second + rule.tied
        if score > best + rule.tied or wins_tie:
            chosen, best, best_second = choice, score, second
    return chosen


def queue_rule(
    network: Network,
    prices: Floats | None,
    by_squares: bool = False,
    must_fit: bool = False,
    modes: Bools | None = None,
) -> QueueRule:
    """The rule for these prices of a bit in the relay's UL and DL buffer.

    With no prices all choices tie, so the tie-break alone decides. The rule chooses only among
    `modes`, if they are given.
    """
    protocol, weights = network.protocol, Rates(*[0.0] * len(Rates._fields))
    if prices is not None:
        ul, dl = np.ravel(prices).tolist()
        weights = Rates(1.0, ul, 1 - ul, dl, 1 - dl, 1.0)
    open_modes = np.ones(len(protocol.modes), dtype=bool) if modes is None else modes
    counts, allowed = np.array(protocol.slot_choices), open_modes[protocol.choice_modes()]
    tied = _TIED * min(network.scenario.packet_size, 1) ** 2
    return QueueRule(weights, by_squares, must_fit, counts, allowed, tied)


@inlined
def _left_behind(rates: Rates, sent: Rates, users: tuple[int, int], queues: Floats) -> float:
    """The bits that senders could pass to the relay, but that the relay has no room for."""
    ul_wanted = min(rates.ul_in, queues[users[0], UL_SOURCE])
    dl_wanted = min(rates.dl_in, queues[users[1], DL_SOURCE])
    return ul_wanted - sent.ul_in + dl_wanted - sent.dl_in


@inlined
def _fall_in_squares(sent: Rates, users: tuple[int, int], queues: Floats, ul_relay: float) -> float:
    """How much the sum of the squared queues falls. The relay's UL buffer counts as one queue."""
    up, down = users
    changes = (
        (queues[up, UL_SOURCE], -sent.ul_direct - sent.ul_in),
        (ul_relay, sent.ul_in - sent.ul_out),
        (queues[down, DL_SOURCE], -sent.dl_direct - sent.dl_in),
        (queues[down, DL_RELAY], sent.dl_in - sent.dl_out),
    )
    fall = 0.0
    for level, change in changes:
        fall -= change * (2 * level + change)
    return fall
