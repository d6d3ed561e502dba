"""What happened under traffic: each flow's bits, and how long delivered bits had waited.

A *flow* is one user's uplink or downlink. Its bits count as delivered in the order that they came.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.playing.tally import QUEUED, Played, Tally, add_flows
from relay_baselines.sampling.draws import power_of_two
from relay_env import Network
from relay_env.frame import UL_DROPPED, UL_RELAY, UL_SOURCE, Traffic, relay_levels
from relay_env.numerics import Floats, Ints, inlined

WAITING, DELIVERED, DROPPED, ARRIVED = range(4)
BATCHES = 16  # of replicas, each with its own histogram, for a percentile's interval
_EXACT_BINS, _BIN_RATIO = 1024, 1.01  # a bin for each frame of delay, then bins 1% wide
_ROUNDING = 1e-12  # of a flow's queued bits
_BINS = 2 * _EXACT_BINS
_ENTRIES = (2**6, 2**12)  # fewest and most in a flow's line
_ENTRIES_HELD = 2**22  # in all lines together
_ENTRIES_PER_PACKET = 4  # that the queues can hold; a nearly full queue takes parts of packets


class Lines(NamedTuple):
    """For each replica and flow, a ring with an entry for each frame whose bits still wait."""

    bits: Floats  # (replicas, flows, entries)
    born: Ints  # the same shape: the frame in which they came
    ends: Ints  # (replicas, flows, 2): the first entry, and how many there are
    held: Floats  # (replicas, flows): all their bits
    clock: Ints  # (replicas,)


class TrafficTally(NamedTuple):
    totals: Floats  # these four are as in `Tally`
    modes: Ints
    levels: Ints
    choice_modes: Ints
    flows: Floats  # (replicas, users, 2 ways, 4), by the names above
    delays: Floats  # (batches, bins): the bits delivered after each delay
    merged: Ints  # (1,): how often a full line made new bits count as older ones
    lines: Lines | None

    @classmethod
    def empty(cls, network: Network, queues: Floats) -> "TrafficTally":
        """For replicas that start at `queues`."""
        scenario, held = network.scenario, _held(queues).reshape(len(queues), -1)
        space = scenario.source_buffer + max(scenario.ul_buffer, scenario.dl_buffer)
        wanted = min(_ENTRIES_PER_PACKET * space / scenario.packet_size, _ENTRIES_HELD / held.size)
        bits = np.zeros((*held.shape, power_of_two(2 * wanted, *_ENTRIES)))
        bits[..., 0] = held
        ends = np.stack([np.zeros_like(held), held > 0], axis=-1).astype(np.int64)
        clock = np.zeros(len(queues), dtype=np.int64)
        lines = Lines(bits, np.zeros(bits.shape, dtype=np.int64), ends, held, clock)
        flows = np.zeros((len(queues), scenario.users, 2, ARRIVED + 1))
        delays, merged = np.zeros((min(len(queues), BATCHES), _BINS)), np.zeros(1, dtype=np.int64)
        return cls(*Tally.empty(network, queues), flows, delays, merged, lines)

    def restarted(self) -> "TrafficTally":
        """With nothing counted, and the same bits waiting."""
        counts = ("totals", "modes", "levels", "flows", "delays", "merged")
        return self._replace(**{name: np.zeros_like(getattr(self, name)) for name in counts})

    @classmethod
    def joined(cls, parts: "list[TrafficTally]") -> "TrafficTally":
        common = Tally.joined([Tally(*part[:4]) for part in parts])
        rows = np.concatenate([part.delays for part in parts])
        delays = np.array(
            [rows[first::BATCHES].sum(axis=0) for first in range(min(len(rows), BATCHES))]
        )
        flows, merged = (
            np.concatenate([p.flows for p in parts]),
            np.sum([p.merged for p in parts], axis=0),
        )
        return cls(*common, flows, delays, merged, None)

    def add(self, protocol: Traffic, replica: int, played: Played) -> None:
        """Compiled."""
        lines: Any = self.lines
        queues, histogram = played.queues, self.delays[replica % len(self.delays)]
        add_flows(self, protocol, replica, played, relay_levels(queues))  # type: ignore[arg-type]
        lines.clock[replica] += 1
        for user in range(len(queues)):
            for way in range(2):
                flow, sums = 2 * user + way, self.flows[replica, user, way]
                arrived = played.draws[2 * len(queues) + 1 + flow]
                admitted = arrived - queues[user, UL_DROPPED + way]
                waiting = queues[user, UL_RELAY + way] + queues[user, UL_SOURCE + way]
                gone = lines.held[replica, flow] + admitted - waiting
                lines.held[replica, flow] = waiting
                if gone > _ROUNDING * waiting:
                    _leave(lines, (replica, flow), gone, histogram)
                    sums[DELIVERED] += gone
                if admitted > _ROUNDING * waiting:
                    self.merged[0] += _join(lines, (replica, flow), admitted)
                sums[WAITING] += waiting
                sums[DROPPED] += queues[user, UL_DROPPED + way]
                sums[ARRIVED] += arrived
                self.totals[replica, QUEUED] += waiting


def bin_delays() -> Floats:
    """The longest delay in each bin of `delays`, in frames."""
    wide = _EXACT_BINS * _BIN_RATIO ** np.arange(1, _BINS - _EXACT_BINS + 1)
    return np.r_[np.arange(_EXACT_BINS), np.floor(wide)]


def _held(queues: Floats) -> Floats:
    return queues[..., UL_RELAY:UL_SOURCE] + queues[..., UL_SOURCE:UL_DROPPED]


@inlined
def _leave(lines: Lines, whose: tuple[int, int], gone: float, histogram: Floats) -> None:
    bits, ends, now = lines.bits[whose], lines.ends[whose], lines.clock[whose[0]]
    least = _ROUNDING * (gone + lines.held[whose])
    while gone > least and ends[1]:
        first = ends[0]
        part, delay = min(gone, bits[first]), now - lines.born[whose][first]
        if delay >= _EXACT_BINS:
            delay = _EXACT_BINS + int(math.log(delay / _EXACT_BINS) / math.log(_BIN_RATIO))
        histogram[min(delay, _BINS - 1)] += part
        gone -= part
        bits[first] -= part
        if bits[first] <= least:
            ends[0], ends[1] = (first + 1) & (len(bits) - 1), ends[1] - 1


@inlined
def _join(lines: Lines, whose: tuple[int, int], admitted: float) -> bool:
    """Returns whether the line was full, so that the bits joined its last entry."""
    bits, ends = lines.bits[whose], lines.ends[whose]
    if ends[1] == len(bits):
        bits[(ends[0] - 1) & (len(bits) - 1)] += admitted
        return True
    last = (ends[0] + ends[1]) & (len(bits) - 1)
    bits[last], lines.born[whose][last] = admitted, lines.clock[whose[0]]
    ends[1] += 1
    return False
