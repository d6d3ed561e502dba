"""Tables of the rates offered in one lane, over a sample of frames."""

import numpy as np

from relay_env.arrays import Floats, Ints
from relay_env.jit import kernel
from relay_env.protocols.base import Protocol, offer, shortlist

DIRECT, UL_IN, UL_OUT, DL_IN, DL_OUT = range(5)


def lane_count(protocol: Protocol) -> int:
    """Lane number = turn × slots + slot."""
    return protocol.turns * protocol.slots


def lane_buffers(protocol: Protocol, lane: int) -> tuple[bool, bool]:
    return protocol.slot_buffers[lane % protocol.slots]


def offer_table(protocol: Protocol, gains: Floats, lane: int, drain_hurts: bool = False) -> Floats:
    """(frames, shortlisted choices, 5): direct, UL in, UL out, DL in, DL out."""
    table = np.empty((len(gains), protocol.shortlist_size, 5))
    choices = np.empty(protocol.shortlist_size, dtype=np.int64)
    _fill(protocol, gains, *divmod(lane, protocol.slots), drain_hurts, choices, table)
    return table


@kernel
def _fill(
    protocol: Protocol,
    gains: Floats,
    turn: int,
    slot: int,
    drain_hurts: bool,
    choices: Ints,
    table: Floats,
) -> None:
    for frame in range(len(gains)):
        shortlist(protocol, gains[frame], slot, drain_hurts, choices)
        for rank in range(len(choices)):
            rates = offer(protocol, gains[frame], turn, slot, choices[rank])
            table[frame, rank, DIRECT] = rates[0] + rates[1]
            for column in range(1, 5):
                table[frame, rank, column] = rates[column + 1]
