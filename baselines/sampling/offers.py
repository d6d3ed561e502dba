"""Tables of the rates offered in one subproblem, over a sample of frames."""

import numpy as np

from relay_env.frame import DL_IN, DL_OUT, UL_DIRECT, UL_IN, Backlogged, offer, shortlist
from relay_env.numerics import Floats, Ints, kernel

DIRECT = UL_DIRECT  # solvers need only the sum of the direct rates, and keep it in this column


def subproblem_count(protocol: Backlogged) -> int:
    """Subproblem number = turn × slots + slot."""
    return protocol.turns * protocol.slots


def subproblem_buffers(protocol: Backlogged, subproblem: int) -> tuple[bool, bool]:
    return protocol.slot_buffers[subproblem % protocol.slots]


def offer_table(
    protocol: Backlogged, gains: Floats, subproblem: int, drain_hurts: bool = False
) -> Floats:
    """(frames, shortlisted choices, rates), in the columns of `Rates` up to DL_OUT."""
    table = np.empty((len(gains), protocol.shortlist_size, DL_OUT + 1))
    choices = np.empty(protocol.shortlist_size, dtype=np.int64)
    _fill(protocol, gains, divmod(subproblem, protocol.slots), drain_hurts, choices, table)
    return table


@kernel
def _fill(
    protocol: Backlogged,
    gains: Floats,
    turn_and_slot: tuple[int, int],
    drain_hurts: bool,
    choices: Ints,
    table: Floats,
) -> None:
    turn, slot = turn_and_slot
    for frame in range(len(gains)):
        shortlist(protocol, gains[frame], slot, drain_hurts, choices)
        for rank in range(len(choices)):
            rates = offer(protocol, gains[frame], turn, slot, choices[rank])
            for column in range(DL_OUT + 1):
                table[frame, rank, column] = rates[column]
            table[frame, rank, DIRECT] += rates.dl_direct


def buffer_flows(table: Floats, buffer: int) -> Floats:
    """A view of the bits into and out of the UL (0) or DL (1) buffer."""
    feed = (UL_IN, DL_IN)[buffer]
    return table[..., feed : feed + 2]
