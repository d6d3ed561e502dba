"""The paper's network: M users, one relay with an uplink and a downlink buffer, a base station."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from relay_env.checks import InputError
from relay_env.frame.protocol import Outcome, Protocol
from relay_env.frame.rates import NO_RATES, Rates, Signals, added, delivered, rates_of
from relay_env.numerics.arrays import Floats, Ints
from relay_env.numerics.jit import compiled_constant, compiled_method, inlined, kernel
from relay_env.scenario.fields import Scenario


class TwoWay(Protocol):
    """A protocol on the paper's network.

    A concrete protocol writes its physics in `signals`. It inherits its queues from `Backlogged` or
    `Traffic`. Gains are in the order of the paper's Ω: U1–R … UM–R, U1–B … UM–B, R–B.
    """

    __slots__ = ()
    fewest_users: ClassVar[int] = 1
    buffer_names = ("UL", "DL")  # type: ignore[assignment]
    if TYPE_CHECKING:  # the tuple's first fields, which `radios` fills
        users: int
        ue_snr: Floats  # (users,): transmit power over noise power, linear
        relay_snr: float
        bs_snr: float
        ul_buffer: float  # bits per symbol
        dl_buffer: float

    @classmethod
    def radios(cls, scenario: Scenario) -> tuple:
        """The fields listed above: the number of users, the transmit SNRs and the buffer sizes."""
        if scenario.users < cls.fewest_users:
            raise InputError(
                f"{cls.title} needs at least {cls.fewest_users} users, and ue_relay_db has "
                f"{scenario.users}. Add a user, or choose another protocol."
            )
        each_user = np.full(scenario.users, scenario.ue_power_dbm)
        powers_dbm = each_user, scenario.relay_power_dbm, scenario.bs_power_dbm
        snrs = (10 ** ((power - scenario.noise_dbm) / 10) for power in powers_dbm)
        return scenario.users, *snrs, scenario.ul_buffer, scenario.dl_buffer

    @property
    def links(self) -> int:
        return 2 * self.users + 1

    @property
    def link_snrs(self) -> Floats:
        to_relay, to_bs = (np.maximum(self.ue_snr, hub) for hub in (self.relay_snr, self.bs_snr))
        return np.r_[to_relay, to_bs, max(self.relay_snr, self.bs_snr)]

    @property
    def turns(self) -> int:
        return self.users if self.private_buffers else 1

    @property
    def buffer_sizes(self) -> Floats:
        return np.array([self.ul_buffer, self.dl_buffer])

    def choice_users(self, turn: int, slot: int, choice: int) -> tuple[int, int]:
        """Compiled with traffic. The users, from 0, whose uplink and downlink a choice serves."""
        raise NotImplementedError

    def signals(self, gains: Floats, turn: int, slot: int, choice: int) -> Signals:
        """Compiled. The hop that a choice's uplink and downlink signals take, and their SNRs.

        All choices of one mode must take the same hops.
        """
        raise NotImplementedError

    def choice_rates(self, gains: Floats, turn: int, slot: int) -> dict[str, Floats]:
        table = np.empty((len(Rates._fields), len(gains), self.slot_choices[slot]))
        _write_rates(self, gains, turn, slot, table)
        return dict(zip(Rates._fields, table, strict=True))

    def sendable(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        """Compiled. The part of the offered rates that the queues allow."""
        raise NotImplementedError

    def send(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        """Compiled. Move the `sendable` part of the rates between the queues, and return it."""
        raise NotImplementedError

    def end_frame(self, draws: Floats, sent: Rates, queues: Floats) -> float:
        """Compiled. Let in any packets that arrive, and return the reward."""
        raise NotImplementedError

    def play(self, draws: Floats, turn: int, choices: Ints, queues: Floats) -> Outcome:
        sent = NO_RATES
        for slot in range(_slots(self)):  # a constant, so the loop and its branches compile away
            rates = rates_of(signals(self, draws, turn, slot, choices[slot]))
            sent = added(sent, send(self, rates, turn, slot, choices[slot], queues))
        reward = end_frame(self, draws, sent, queues)
        return Outcome(reward, delivered(sent), sent.ul_out + sent.dl_out, 0.0)

    def moves_bits(self, draws: Floats, turn: int, slot: int, choice: int, queues: Floats) -> bool:
        rates = offer(self, draws, turn, slot, choice)
        return max(sendable(self, rates, turn, slot, choice, queues)) > 0


_slots = compiled_constant("slots")
choice_users = compiled_method("choice_users")
signals = compiled_method("signals")
sendable = compiled_method("sendable")
send = compiled_method("send")
end_frame = compiled_method("end_frame")


@inlined
def offer(protocol: TwoWay, gains: Floats, turn: int, slot: int, choice: int) -> Rates:
    """The rates that the channel allows a choice, whatever the queues hold."""
    return rates_of(signals(protocol, gains, turn, slot, choice))


@kernel
def _write_rates(protocol: TwoWay, gains: Floats, turn: int, slot: int, table: Floats) -> None:
    for frame in range(len(gains)):
        for choice in range(table.shape[2]):
            for hop, rate in enumerate(offer(protocol, gains[frame], turn, slot, choice)):
                table[hop, frame, choice] = rate
