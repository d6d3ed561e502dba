"""What a protocol defines, and how compiled code reaches it."""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numba.extending import overload

from relay_env.arrays import Bools, Floats, Ints
from relay_env.checks import InputError
from relay_env.jit import INLINE_OPTIONS, inlined
from relay_env.scenario import Scenario

# Bits per symbol: UL direct, DL direct, UL in, UL out, DL in, DL out.
Rates = tuple[float, float, float, float, float, float]
UL_DIRECT, DL_DIRECT, UL_IN, UL_OUT, DL_IN, DL_OUT = range(6)


class Radios(NamedTuple):
    users: int
    ue_snr: Floats  # (users,) transmit power over noise power, linear
    relay_snr: float
    bs_snr: float
    ul_buffer: float
    dl_buffer: float
    delay_penalty: float


class Protocol(Radios):
    """A protocol, bound to a scenario's radios.

    A frame has one or more *slots*, and an action makes one *choice* in each. Slots of a frame
    use different buffers. Frames cycle through *turns*, each with its own pair of buffers. So
    every (turn, slot) pair, a *lane*, is a scheduling problem of its own.

    It is a named tuple so that Numba can take it as an argument, and compile `offer` and
    `shortlist` into every kernel, once for each subclass.
    """

    __slots__ = ()
    name: ClassVar[str]
    title: ClassVar[str]
    env_id: ClassVar[str]
    modes: ClassVar[tuple[str, ...]]  # the transmission types
    direct_modes: ClassVar[tuple[str, ...]] = ()  # those that leave the relay out
    slot_buffers: ClassVar[tuple[tuple[bool, bool], ...]] = ((True, True),)  # uses (UL, DL)
    private_buffers: ClassVar[bool] = False  # whether users take turns
    fewest_users: ClassVar[int] = 1
    lambda_offsets: ClassVar[tuple[float, float]] = (0.0, 0.0)  # λ = offset + sign · price
    lambda_signs: ClassVar[tuple[float, float]] = (-1.0, -1.0)

    @classmethod
    def for_scenario(cls, scenario: Scenario) -> Self:
        if scenario.users < cls.fewest_users:
            raise InputError(
                f"{cls.title} needs at least {cls.fewest_users} users, and ue_relay_db has "
                f"{scenario.users}. Add a user, or choose another protocol."
            )

        def snr(power_dbm: Any) -> Any:
            return 10 ** ((power_dbm - scenario.noise_dbm) / 10)

        return cls(
            scenario.users,
            snr(np.full(scenario.users, scenario.ue_power_dbm)),
            snr(scenario.relay_power_dbm),
            snr(scenario.bs_power_dbm),
            scenario.ul_buffer,
            scenario.dl_buffer,
            scenario.delay_penalty,
        )

    @property
    def slots(self) -> int:
        return len(self.slot_buffers)

    @property
    def turns(self) -> int:
        return self.users if self.private_buffers else 1

    @property
    def choices(self) -> int:
        """How many choices a slot has."""
        raise NotImplementedError

    @property
    def shortlist_size(self) -> int:
        """How many choices `shortlist` gives."""
        return self.choices

    def choice_modes(self) -> Ints:
        """(slots, choices): each choice's index in `modes`."""
        raise NotImplementedError

    def choice_name(self, slot: int, choice: int) -> str:
        raise NotImplementedError

    def choice_users(self, turn: int, slot: int, choice: int) -> tuple[int, int]:
        """The users that a choice's uplink and downlink rates belong to."""
        raise NotImplementedError

    def modes_allowed_by(self, lambdas: Floats) -> Bools:
        """The modes that the paper's cases leave open at the given λ."""
        return np.ones(len(self.modes), dtype=bool)

    def offer(self, gains: Floats, turn: int, slot: int, choice: int) -> Rates:
        """Compiled. The rates that the channel allows, whatever the buffers hold."""
        raise NotImplementedError

    def shortlist(self, gains: Floats, slot: int, drain_hurts: bool, choices: Ints) -> None:
        """Compiled. Fill `choices` with the O(M) that can be best.

        More direct bits are always better, and so is a larger downlink drain, unless
        `drain_hurts` (a price above 1). A larger feed may be better or worse.
        """
        raise NotImplementedError


def offer(protocol: Protocol, gains: Floats, turn: int, slot: int, choice: int) -> Rates:
    return protocol.offer(gains, turn, slot, choice)


def shortlist(
    protocol: Protocol, gains: Floats, slot: int, drain_hurts: bool, choices: Ints
) -> None:
    protocol.shortlist(gains, slot, drain_hurts, choices)


@overload(offer, jit_options=INLINE_OPTIONS, strict=False)
def _compiled_offer(self: Any, *arguments: Any) -> Any:
    return self.instance_class.offer


@overload(shortlist, jit_options=INLINE_OPTIONS, strict=False)
def _compiled_shortlist(self: Any, *arguments: Any) -> Any:
    return self.instance_class.shortlist


@inlined
def capacity(snr: float) -> float:
    """C(x) = log2(1 + x), in bit/s/Hz."""
    if snr < 1e-6:  # 1 + x would round x away, and log1p is slow
        return snr * (1 - snr / 2) / math.log(2)
    return math.log2(1 + snr)
