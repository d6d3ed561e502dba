"""What happened in the frames played, added up."""

from typing import NamedTuple

import numpy as np

from relay_env import Network
from relay_env.frame import Protocol, Rates, delivered, reading
from relay_env.numerics import Floats, Ints, inlined

# Columns of the totals. The loop fills those up to REGRET, and a comparison the rest.
REWARD, UL, DL, RELAYED, QUEUED, REGRET, GROWTH, QUEUED_EARLY = range(8)
LEVEL_BINS = 20


class Played(NamedTuple):
    """One replica's frame."""

    draws: Floats
    turn: int
    choices: Ints
    sent: Rates
    reward: float
    queues: Floats  # after it


class Tally(NamedTuple):
    totals: Floats  # (replicas, columns)
    modes: Ints  # how often each transmission type was chosen
    levels: Ints  # (2, LEVEL_BINS): the relay's UL and DL buffer after a frame, as observed
    choice_modes: Ints  # the protocol's

    @classmethod
    def empty(cls, network: Network, queues: Floats) -> "Tally":
        """For replicas that start at `queues`."""
        protocol, totals = network.protocol, np.zeros((len(queues), QUEUED_EARLY + 1))
        modes = np.zeros(len(protocol.modes), dtype=np.int64)
        levels = np.zeros((2, LEVEL_BINS), dtype=np.int64)
        return cls(totals, modes, levels, protocol.choice_modes())

    def restarted(self) -> "Tally":
        return Tally._make((*map(np.zeros_like, self[:-1]), self.choice_modes))

    @classmethod
    def joined(cls, parts: "list[Tally]") -> "Tally":
        totals, modes, levels, choice_modes = zip(*parts, strict=True)
        counts = np.sum(modes, axis=0), np.sum(levels, axis=0)
        return cls(np.concatenate(totals), *counts, choice_modes[0])

    def add(self, protocol: Protocol, replica: int, played: Played) -> None:
        """Compiled."""
        queues = played.queues
        for pair in range(len(queues)):
            self.totals[replica, QUEUED] += queues[pair, 0] + queues[pair, 1]
        add_flows(self, protocol, replica, played, (queues[played.turn, 0], queues[played.turn, 1]))


@inlined
def add_flows(
    tally: Tally, protocol: Protocol, replica: int, played: Played, relay: tuple[float, float]
) -> None:
    """What every kind of tally counts. `relay` is the level of the relay's two buffers."""
    totals, (up, down) = tally.totals[replica], delivered(played.sent)
    totals[REWARD] += played.reward
    totals[UL] += up
    totals[DL] += down
    totals[RELAYED] += played.sent.ul_out + played.sent.dl_out
    for slot in range(len(played.choices)):
        tally.modes[tally.choice_modes[slot, played.choices[slot]]] += 1
    shares = reading(relay[0], protocol.ul_buffer), reading(relay[1], protocol.dl_buffer)
    for buffer in range(2):
        tally.levels[buffer, min(int(shares[buffer] * LEVEL_BINS), LEVEL_BINS - 1)] += 1
