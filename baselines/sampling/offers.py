"""Tables of the rates offered in one subproblem, over a sample of frames."""

import numpy as np

from relay_env.frame import DL_IN, DL_OUT, UL_DIRECT, UL_IN, Backlogged, Rates, offer, shortlist
from relay_env.numerics import Floats, Ints, inlined, kernel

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
            write_offer(rates, table[frame, rank])


def offers_of(protocol: Backlogged, gains: Floats, subproblem: int, choices: Ints) -> Floats:
    """The same table for given choices (frames, count)."""
    table = np.empty((*choices.shape, DL_OUT + 1))
    place = divmod(subproblem, protocol.slots)
    _fill_given(protocol, np.ascontiguousarray(gains), place, choices, table)
    return table


@kernel
def _fill_given(
    protocol: Backlogged, gains: Floats, place: tuple[int, int], choices: Ints, table: Floats
) -> None:
    for frame in range(len(gains)):
        for rank in range(choices.shape[1]):
            rates = offer(protocol, gains[frame], place[0], place[1], choices[frame, rank])
            write_offer(rates, table[frame, rank])


@inlined
def write_offer(rates: Rates, row: Floats) -> None:
    for column in range(DL_OUT + 1):
        row[column] = rates[column]
    row[DIRECT] += rates.dl_direct


def buffer_flows(table: Floats, buffer: int) -> Floats:
    """A view of the bits into and out of the UL (0) or DL (1) buffer."""
    feed = (UL_IN, DL_IN)[buffer]
    return table[..., feed : feed + 2]


def at_prices(table: Floats, priced: np.ndarray, prices: Floats) -> Floats:
    """Count the flows of priced buffers as bits delivered at once."""
    for buffer in np.flatnonzero(priced).tolist():
        table = table.copy()
        flows = buffer_flows(table, buffer)
        table[:, :, DIRECT] += prices[buffer] * flows[..., 0] + (1 - prices[buffer]) * flows[..., 1]
        flows[...] = 0
    return table
