"""What happened in the frames played, added up."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relay_env import Network
from relay_env.frame import Outcome, Protocol, reading
from relay_env.numerics import Floats, Ints, inlined

__all__ = ["DL", "LEVEL_BINS", "OUTAGES", "QUEUED", "RELAYED", "REWARD", "UL"]

_COLUMNS = 6  # of `Totals.sums`
REWARD, UL, DL, RELAYED, OUTAGES, QUEUED = range(_COLUMNS)
LEVEL_BINS = 20


class Played(NamedTuple):
    """One replica's frame."""

    draws: Floats
    turn: int
    choices: Ints
    outcome: Outcome
    queues: Floats  # after it


class Totals(NamedTuple):
    """Running sums over the frames played, which the compiled loop updates in place."""

    sums: Floats  # (replicas, columns)
    modes: Ints  # how often each transmission type was chosen
    levels: Ints  # (buffers, LEVEL_BINS): how often each buffer was how full after a frame
    choice_modes: Ints  # a copy of `Protocol.choice_modes()`, for compiled code
    sizes: Floats  # a copy of `Protocol.buffer_sizes`

    @classmethod
    def empty(cls, network: Network, queues: Floats) -> "Totals":
        """Totals of no frames, for replicas that start at `queues`."""
        protocol, sums = network.protocol, np.zeros((len(queues), _COLUMNS))
        modes = np.zeros(len(protocol.modes), dtype=np.int64)
        levels = np.zeros((len(protocol.buffer_sizes), LEVEL_BINS), dtype=np.int64)
        return cls(sums, modes, levels, protocol.choice_modes(), protocol.buffer_sizes)

    def restarted(self) -> "Totals":
        """A copy with nothing counted."""
        return Totals._make((*map(np.zeros_like, self[:3]), *self[3:]))

    @classmethod
    def joined(cls, parts: "list[Totals]") -> "Totals":
        """The totals of several groups of replicas, as one."""
        sums, modes, levels, *_ = zip(*parts, strict=True)
        counts = np.sum(modes, axis=0), np.sum(levels, axis=0)
        return cls(np.concatenate(sums), *counts, *parts[0][3:])

    def add(self, protocol: Protocol, replica: int, played: Played) -> None:
        """Compiled. Count one replica's frame."""
        queued = 0.0
        for turn in range(len(played.queues)):
            for buffer in range(len(self.sizes)):
                queued += played.queues[turn, buffer]
        self.sums[replica, QUEUED] += queued
        add_sums(self, replica, played, played.queues[played.turn])


@inlined
def add_sums(totals: Totals, replica: int, played: Played, levels: Iterable[float]) -> None:
    """Count what every kind of problem has: reward, delivered bits, modes and buffer levels."""
    sums, outcome = totals.sums[replica], played.outcome
    sums[REWARD] += outcome.reward
    sums[UL] += outcome.delivered[0]
    sums[DL] += outcome.delivered[1]
    sums[RELAYED] += outcome.relayed
    sums[OUTAGES] += outcome.outage
    for slot in range(len(played.choices)):
        totals.modes[totals.choice_modes[slot, played.choices[slot]]] += 1
    for buffer, level in enumerate(levels):
        place = min(reading(level, totals.sizes[buffer]) * LEVEL_BINS, LEVEL_BINS - 1)
        totals.levels[buffer, np.uint32(np.int32(place))] += 1  # unsigned: no check for a negative
