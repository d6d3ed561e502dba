"""What happened in the frames played, added up."""

from typing import NamedTuple

import numpy as np

from relay_env import Network
from relay_env.frame import Outcome, Protocol, reading, relay_levels
from relay_env.numerics import Floats, Ints, inlined

# Columns of the totals. The loop fills those up to REGRET, and a comparison the rest.
REWARD, UL, DL, RELAYED, QUEUED, REGRET, GROWTH, QUEUED_EARLY = range(8)
LEVEL_BINS = 20


class Played(NamedTuple):
    """One replica's frame."""

    draws: Floats
    turn: int
    choices: Ints
    outcome: Outcome
    queues: Floats  # after it


class Tally(NamedTuple):
    totals: Floats  # (replicas, columns)
    modes: Ints  # how often each transmission type was chosen
    levels: Ints  # (buffers, LEVEL_BINS): how often each buffer was how full after a frame
    choice_modes: Ints  # the protocol's
    sizes: Floats  # of its buffers

    @classmethod
    def empty(cls, network: Network, queues: Floats) -> "Tally":
        """For replicas that start at `queues`."""
        protocol, totals = network.protocol, np.zeros((len(queues), QUEUED_EARLY + 1))
        modes = np.zeros(len(protocol.modes), dtype=np.int64)
        levels = np.zeros((len(protocol.buffer_sizes), LEVEL_BINS), dtype=np.int64)
        return cls(totals, modes, levels, protocol.choice_modes(), protocol.buffer_sizes)

    def restarted(self) -> "Tally":
        return Tally._make((*map(np.zeros_like, self[:3]), *self[3:]))

    @classmethod
    def joined(cls, parts: "list[Tally]") -> "Tally":
        totals, modes, levels, *_ = zip(*parts, strict=True)
        counts = np.sum(modes, axis=0), np.sum(levels, axis=0)
        return cls(np.concatenate(totals), *counts, *parts[0][3:])

    def add(self, protocol: Protocol, replica: int, played: Played) -> None:
        """Compiled."""
        queued = 0.0
        for turn in range(len(played.queues)):
            for level in relay_levels(protocol, played.queues, turn):
                queued += level
        self.totals[replica, QUEUED] += queued
        add_flows(self, protocol, replica, played)


@inlined
def add_flows(tally: Tally, protocol: Protocol, replica: int, played: Played) -> None:
    """What every kind of tally counts."""
    totals, outcome = tally.totals[replica], played.outcome
    totals[REWARD] += outcome.reward
    totals[UL] += outcome.ul_delivered
    totals[DL] += outcome.dl_delivered
    totals[RELAYED] += outcome.relayed
    for slot in range(len(played.choices)):
        tally.modes[tally.choice_modes[slot, played.choices[slot]]] += 1
    for buffer, level in enumerate(relay_levels(protocol, played.queues, played.turn)):
        place = min(reading(level, tally.sizes[buffer]) * LEVEL_BINS, LEVEL_BINS - 1)
        tally.levels[buffer, np.uint32(np.int32(place))] += 1  # unsigned: no check for a negative
