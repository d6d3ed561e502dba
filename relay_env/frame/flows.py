"""Flows of bits between any number of buffers. This is all that the solvers know of a protocol.

A transmission is a list of *flows*. Each has a rate, and a *route*: the pair (source, target).
Either end is a buffer's number, or lies outside the buffers: `ORIGIN` or `DESTINATION`.
"""

import math
from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING

import numpy as np

from relay_env.frame.protocol import Protocol
from relay_env.numerics.arrays import Bools, Floats, Ints
from relay_env.numerics.jit import compiled_method, inlined

# These two are negative, so that they index two extra entries at the end of an array of buffers.
ORIGIN = -2  # a sender that always has data
DESTINATION = -1  # the receiver that the bits are meant for
SOURCE, TARGET = 0, 1  # the places of a route's ends


class FlowProtocol(Protocol):
    """A protocol whose senders always have data, so that its buffers are its whole state.

    Its queues have the shape (turns, buffers). Each turn has its own row of buffers, and the
    slots of a frame share no buffer. So each pair of a turn and a slot is a
    *subproblem* that the solvers can take by itself. Its number is turn × slots + slot.
    """

    __slots__ = ()
    # The least and the most that a stored bit is worth with no delay penalty, in delivered bits.
    price_range = (0.0, 1.0)
    if TYPE_CHECKING:
        delay_penalty: float  # the reward lost in a frame for each bit in a buffer

    @property
    def routes(self) -> Ints:
        """(modes, flows, 2): the route of each flow of each transmission type.

        A type with fewer flows is padded with ones from `ORIGIN` to `DESTINATION`, of rate 0.
        """
        raise NotImplementedError

    @property
    def shortlist_size(self) -> int:
        """How many choices `shortlist` gives."""
        return self.choices

    @property
    def numbers_per_frame(self) -> int:
        """About how many numbers a solver holds for each frame of its sample."""
        return self.shortlist_size

    @property
    def typical_rate(self) -> float:
        """About how many bits per symbol the largest flow carries when it works."""
        return 2.0

    @property
    def rate_step(self) -> float | None:
        """The step that all rates into and out of buffers are multiples of, if there is one."""
        return None

    @property
    def level_step(self) -> float | None:
        """A step that every level reached from empty buffers is a multiple of, if there is one."""
        return None

    def shortlist(self, draws: Floats, slot: int, prices: Floats, choices: Ints) -> None:
        """Compiled. Fill `choices` with those that can be best in this frame. By default, all.

        A protocol with very many choices overrides this. Each place in the list must keep its
        transmission type whatever the gains. A choice may be left out if a listed one is at least
        as good at any buffer levels. In judging that, more bits into a buffer may be better or
        worse. More bits out of a buffer are better, unless the buffer's entry in `prices` is above
        1.
        """
        for choice in range(len(choices)):
            choices[choice] = choice

    def write_offers(self, draws: Floats, turn: int, slot: int, choices: Ints, out: Floats) -> None:
        """Compiled. Fill `out` (count, flows, frames) with the rates of `choices` (count, frames).

        These are the rates that the channel offers, whatever the buffers hold. `draws` has a row
        for each frame, and the other arrays may have room for more.
        """
        raise NotImplementedError

    def buffers_of(self, slot: int) -> Bools:
        """Which buffers some choice of this slot moves bits into or out of."""
        ends = self.routes[np.unique(self.choice_modes()[slot])]
        return np.isin(np.arange(len(self.buffer_sizes)), ends)

    @property
    def queue_shape(self) -> tuple[int, int]:
        return self.turns, len(self.buffer_sizes)

    def public_queues(self, queues: Floats) -> Floats:
        return queues if self.private_buffers else queues[..., 0, :]

    def check_levels(self, levels: Floats) -> str | None:
        sizes = self.buffer_sizes
        return None if (levels <= sizes).all() else f"the buffers hold at most {sizes.tolist()}."


shortlist = compiled_method("shortlist")
write_offers = compiled_method("write_offers")


@inlined
def cut_rate(rate: float, held: float, room: float) -> float:
    """The bits that a flow moves, if its source holds `held` and its target has `room`.

    This is the rule of every protocol: a sender slows down, so no bit is lost. An `ORIGIN` holds
    infinitely many bits, and a `DESTINATION` has infinite room.
    """
    return min(rate, held, room)


@inlined
def cut_flows(routes: Ints, offered: Floats, levels: Floats, sizes: Floats, sent: Floats) -> None:
    """Fill `sent` with the part of each offered rate that the buffers allow.

    A flow is cut to what its source held, and to the room that its target had, at the start of
    the frame, less what earlier flows took. So no bit makes two hops at once.
    """
    for flow in range(len(routes)):
        source, target = routes[flow, SOURCE], routes[flow, TARGET]
        held = math.inf if source == ORIGIN else levels[source]
        room = math.inf if target == DESTINATION else sizes[target] - levels[target]
        for earlier in range(flow):
            held -= sent[earlier] * (routes[earlier, SOURCE] == source)
            room -= sent[earlier] * (routes[earlier, TARGET] == target)
        sent[flow] = cut_rate(offered[flow], max(held, 0.0), max(room, 0.0))


@inlined
def limits_in_tile(
    routes: Ints,
    flow: int,
    sent: Floats,
    levels: Floats,
    rooms: Floats,
    spare: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """The `held` and `room` of `cut_flows` for many environments, so that their loop vectorises.

    Args:
        routes: (flows, 2): a transmission's routes.
        flow: Which of its flows is about to be cut, with `cut_rate`.
        sent: (flows, envs): what the earlier flows sent.
        levels: (buffers + 2, envs), at the start of the frame. The row of `ORIGIN` is infinite.
        rooms: The same for the free space. The row of `DESTINATION` is infinite.
        spare: Two scratch arrays (envs,), which the results may be written to.
    """
    source, target = routes[flow, SOURCE], routes[flow, TARGET]
    held, room = levels[source], rooms[target]
    for earlier in range(flow):
        if routes[earlier, SOURCE] == source != ORIGIN:
            held = _less(held, sent[earlier], spare[0])
        if routes[earlier, TARGET] == target != DESTINATION:
            room = _less(room, sent[earlier], spare[1])
    return held, room


@inlined
def _less(bits: Floats, taken: Floats, out: Floats) -> Floats:
    """What is left of `bits` after `taken`, written to `out`."""
    for env in range(len(out)):
        out[env] = max(bits[env] - taken[env], 0.0)
    return out


@inlined
def move_bits(routes: Ints, sent: Floats, sizes: Floats, levels: Floats) -> float:
    """Change `levels` by the flows that were sent, and return the bits delivered."""
    delivered = 0.0
    for flow in range(len(routes)):
        source = routes[flow, SOURCE]
        if source != ORIGIN:
            levels[source] = max(levels[source] - sent[flow], 0.0)  # the limits undo rounding
        target = routes[flow, TARGET]
        if target == DESTINATION:
            delivered += sent[flow]
        else:
            levels[target] = min(levels[target] + sent[flow], sizes[target])
    return delivered


def reached_from(origin: Hashable, routes: Collection[tuple[Hashable, Hashable]]) -> set[Hashable]:
    """All that bits can reach from `origin` over these (source, target) pairs, and `origin`."""
    reached = {origin}
    while more := {target for source, target in routes if source in reached} - reached:
        reached |= more
    return reached
