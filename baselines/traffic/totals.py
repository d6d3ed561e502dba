"""What happened under traffic: each stream's bits, and how long delivered bits had waited.

Here a *stream* is one user's uplink or downlink. Its bits count as delivered in the order that
they came, so a first-in, first-out list (FIFO) of their arrival frames gives their delays.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.playing.totals import QUEUED, Played, Totals, add_sums
from relay_baselines.sampling.draws import power_of_two
from relay_env import Network
from relay_env.frame import UL_DROPPED, UL_RELAY, UL_SOURCE, Traffic, relay_levels
from relay_env.numerics import Floats, Ints, inlined

WAITING, DELIVERED, DROPPED, ARRIVED = range(4)
BATCHES = 16  # of replicas, each with its own histogram, for a percentile's interval
_EXACT_BINS, _BIN_RATIO = 1024, 1.01  # a bin for each frame of delay, then bins 1% wide
_ROUNDING = 1e-12  # amounts below this share of a stream's queued bits are rounding errors
_BINS = 2 * _EXACT_BINS
_ENTRIES = (2**6, 2**12)  # fewest and most in a stream's FIFO
_ENTRIES_HELD = 2**22  # in all FIFOs together
# A nearly full queue admits parts of packets, so a FIFO has several entries for each that fits.
_ENTRIES_PER_PACKET = 4
_ENTRIES_WANTED = 1024  # or more, if memory allows: a full FIFO then times its bits to about 1%
_FULLEST_AFTER_MERGING = 0.875  # the share of a FIFO that may still be in use after a merge


class Fifos(NamedTuple):
    """For each replica and stream, a ring buffer with an entry for each frame whose bits wait."""

    bits: Floats  # (replicas, streams, entries)
    born: Ints  # the same shape: the frame in which they came
    ends: Ints  # (replicas, streams, 2): the first entry, and how many there are
    held: Floats  # (replicas, streams): all their bits
    clock: Ints  # (replicas,): the present frame


class TrafficTotals(NamedTuple):
    """`Totals` for traffic. It has the same methods, and also counts each stream and its delays."""

    sums: Floats  # the first five fields are those of `Totals`
    modes: Ints
    levels: Ints
    choice_modes: Ints
    sizes: Floats
    streams: Floats  # (replicas, users, 2 ways, 4), indexed by WAITING, DELIVERED, DROPPED, ARRIVED
    delays: Floats  # (batches, bins): the bits delivered after each delay
    overcount: Floats  # (1,): the largest share by which a full FIFO may have lengthened a delay
    fifos: Fifos | None  # None in joined totals, which cannot be added to

    @classmethod
    def empty(cls, network: Network, queues: Floats) -> "TrafficTotals":
        """Totals of no frames, for replicas that start at `queues`."""
        at_relay, at_source = queues[..., UL_RELAY:UL_SOURCE], queues[..., UL_SOURCE:UL_DROPPED]
        scenario, held = network.scenario, (at_relay + at_source).reshape(len(queues), -1)
        space = scenario.source_buffer + max(scenario.ul_buffer, scenario.dl_buffer)
        wanted = max(_ENTRIES_PER_PACKET * space / scenario.packet_size, _ENTRIES_WANTED / 2)
        entries = power_of_two(2 * min(wanted, _ENTRIES_HELD / held.size), *_ENTRIES)
        bits = np.zeros((*held.shape, entries))
        bits[..., 0] = held
        ends = np.stack([np.zeros_like(held), held > 0], axis=-1).astype(np.int64)
        clock = np.zeros(len(queues), dtype=np.int64)
        fifos = Fifos(bits, np.zeros(bits.shape, dtype=np.int64), ends, held, clock)
        streams = np.zeros((len(queues), scenario.users, 2, ARRIVED + 1))
        delays = np.zeros((min(len(queues), BATCHES), _BINS))
        return cls(*Totals.empty(network, queues), streams, delays, np.zeros(1), fifos)

    def restarted(self) -> "TrafficTotals":
        """A copy with nothing counted, and the same bits waiting."""
        counts = ("sums", "modes", "levels", "streams", "delays")
        return self._replace(**{name: np.zeros_like(getattr(self, name)) for name in counts})

    @classmethod
    def joined(cls, parts: "list[TrafficTotals]") -> "TrafficTotals":
        common = Totals.joined([Totals(*part[:5]) for part in parts])
        rows = np.concatenate([part.delays for part in parts])
        delays = np.zeros((min(len(rows), BATCHES), _BINS))
        np.add.at(delays, np.arange(len(rows)) % BATCHES, rows)
        streams = np.concatenate([part.streams for part in parts])
        overcount = np.max([part.overcount for part in parts], axis=0)
        return cls(*common, streams, delays, overcount, None)

    def add(self, protocol: Traffic, replica: int, played: Played) -> None:
        """Compiled. Count one replica's frame."""
        fifos: Any = self.fifos
        queues, histogram = played.queues, self.delays[replica % len(self.delays)]
        add_sums(self, replica, played, relay_levels(protocol, played.queues, 0))  # type: ignore[arg-type]
        fifos.clock[replica] += 1
        for user in range(len(queues)):
            for way in range(2):
                stream, sums = 2 * user + way, self.streams[replica, user, way]
                arrived = played.draws[2 * len(queues) + 1 + stream]
                admitted = arrived - queues[user, UL_DROPPED + way]
                waiting = queues[user, UL_RELAY + way] + queues[user, UL_SOURCE + way]
                gone = fifos.held[replica, stream] + admitted - waiting
                fifos.held[replica, stream] = waiting
                if gone > _ROUNDING * waiting:
                    _dequeue(fifos, (replica, stream), gone, histogram)
                    sums[DELIVERED] += gone
                if admitted > _ROUNDING * waiting:
                    _enqueue(fifos, (replica, stream), admitted, self.overcount)
                sums[WAITING] += waiting
                sums[DROPPED] += queues[user, UL_DROPPED + way]
                sums[ARRIVED] += arrived
                self.sums[replica, QUEUED] += waiting


def bin_delays() -> Floats:
    """The longest delay in each bin of `delays`, in frames."""
    wide = _EXACT_BINS * _BIN_RATIO ** np.arange(1, _BINS - _EXACT_BINS + 1)
    return np.r_[np.arange(_EXACT_BINS), np.floor(wide)]


@inlined
def _dequeue(fifos: Fifos, whose: tuple[int, int], gone: float, histogram: Floats) -> None:
    """Take the oldest `gone` bits from one (replica, stream), and count their delays."""
    bits, ends, now = fifos.bits[whose], fifos.ends[whose], fifos.clock[whose[0]]
    least = _ROUNDING * (gone + fifos.held[whose])
    while gone > least and ends[1]:
        first = ends[0]
        part, delay = min(gone, bits[first]), now - fifos.born[whose][first]
        if delay >= _EXACT_BINS:
            delay = _EXACT_BINS + int(math.log(delay / _EXACT_BINS) / math.log(_BIN_RATIO))
        histogram[min(delay, _BINS - 1)] += part
        gone -= part
        bits[first] -= part
        if bits[first] <= least:
            ends[0], ends[1] = (first + 1) & (len(bits) - 1), ends[1] - 1


@inlined
def _enqueue(fifos: Fifos, whose: tuple[int, int], admitted: float, overcount: Floats) -> None:
    """Add this frame's bits. A full FIFO first merges entries of about the same age."""
    bits, ends = fifos.bits[whose], fifos.ends[whose]
    if ends[1] == len(bits):
        parts = len(bits) // 2
        while ends[1] > _FULLEST_AFTER_MERGING * len(bits):
            parts //= 2
            _merge_neighbours(fifos, whose, parts)
        overcount[0] = max(overcount[0], 1 / parts)
    last = (ends[0] + ends[1]) & (len(bits) - 1)
    bits[last], fifos.born[whose][last] = admitted, fifos.clock[whose[0]]
    ends[1] += 1


@inlined
def _merge_neighbours(fifos: Fifos, whose: tuple[int, int], parts: int) -> None:
    """Round each entry's frame down, by under 1/`parts` of its age, and merge those that meet.

    Frames are rounded to multiples of a power of two, so the errors of many calls do not add up.
    """
    bits, born, ends = fifos.bits[whose], fifos.born[whose], fifos.ends[whose]
    wrap, kept = len(bits) - 1, 0
    for place in range(ends[1]):
        entry, step = (ends[0] + place) & wrap, 1
        while 2 * step * parts <= fifos.clock[whose[0]] - born[entry]:
            step *= 2
        frame, last = born[entry] // step * step, (ends[0] + kept - 1) & wrap
        if kept and born[last] == frame:
            bits[last] += bits[entry]
        else:
            bits[(last + 1) & wrap], born[(last + 1) & wrap] = bits[entry], frame
            kept += 1
    ends[1] = kept
