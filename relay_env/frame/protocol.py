"""What a protocol defines, and the frame that compiled code builds from it."""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.checks import InputError
from relay_env.frame.rates import NO_RATES, SILENT, Rates, Signals, added, capacity, rates_on
from relay_env.numerics.arrays import Floats, Ints, Singles
from relay_env.numerics.jit import compiled_method, inlined
from relay_env.scenario.fields import Scenario


class Gauge(NamedTuple):
    """A queue, as it is drawn."""

    label: str
    level: float
    size: float


class Protocol:
    """Who may transmit, at what rates, and between which queues.

    A frame has one or more *slots*, and an action makes one *choice* in each. Frames cycle
    through *turns*. A frame's *draws* are its link gains, then anything else that is random.

    A concrete protocol is a named tuple, so that kernels can take it and inline the methods
    that are marked compiled. It takes its fields and its queues from a base such as `Backlogged`.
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
    has_traffic: ClassVar[bool] = False  # or do senders always have data
    info_keys: ClassVar[tuple[str, ...]] = ()  # of `frame_info`
    if TYPE_CHECKING:  # the tuple's first fields; `radios` fills them
        users: Any
        ue_snr: Any
        relay_snr: Any
        bs_snr: Any
        ul_buffer: Any
        dl_buffer: Any

    @classmethod
    def complete(cls, scenario: Scenario) -> Scenario:
        """The scenario with this protocol's own fields. Any that it has no use for are refused."""
        raise NotImplementedError

    @classmethod
    def for_scenario(cls, scenario: Scenario) -> Self:
        raise NotImplementedError

    @classmethod
    def radios(cls, scenario: Scenario) -> tuple:
        """The users, the SNRs at unit gain (each user's, the relay's, the BS's) and the buffers."""
        if scenario.users < cls.fewest_users:
            raise InputError(
                f"{cls.title} needs at least {cls.fewest_users} users, and ue_relay_db has "
                f"{scenario.users}. Add a user, or choose another protocol."
            )
        each_user = np.full(scenario.users, scenario.ue_power_dbm)
        powers_dbm = each_user, scenario.relay_power_dbm, scenario.bs_power_dbm
        snrs = (10 ** ((power - scenario.noise_dbm) / 10) for power in powers_dbm)
        return scenario.users, *snrs, scenario.ul_buffer, scenario.dl_buffer

    # Actions and rates

    @property
    def links(self) -> int:
        return 2 * self.users + 1

    @property
    def slots(self) -> int:
        return len(self.slot_buffers)

    @property
    def turns(self) -> int:
        return self.users if self.private_buffers else 1

    @property
    def choices(self) -> int:
        """How many choices the largest slot has."""
        raise NotImplementedError

    @property
    def slot_choices(self) -> tuple[int, ...]:
        return (self.choices,) * self.slots

    def choice_modes(self) -> Ints:
        """(slots, choices): each choice's index in `modes`."""
        raise NotImplementedError

    def choice_name(self, slot: int, choice: int) -> str:
        raise NotImplementedError

    def choice_users(self, turn: int, slot: int, choice: int) -> tuple[int, int]:
        """The users that a choice's uplink and downlink rates belong to."""
        raise NotImplementedError

    def signals(self, gains: Floats, turn: int, slot: int, choice: int) -> Signals:
        """Compiled. Who is heard over which hop, and how well."""
        raise NotImplementedError

    # Queues. One environment's are an array of `queue_shape`.

    @property
    def queue_shape(self) -> tuple[int, int]:
        raise NotImplementedError

    def public_queues(self, queues: Floats) -> Floats:
        """A view of queues, with any leading axes, as users see them."""
        raise NotImplementedError

    def check_levels(self, levels: Floats) -> str | None:
        """What is wrong with these public queues as a start, if anything."""
        raise NotImplementedError

    def gauges(self, queues: Floats, turn: int) -> list[Gauge]:
        """The relay's UL and DL buffer."""
        raise NotImplementedError

    def user_gauges(self, queues: Floats) -> list[list[Gauge]]:
        """Each user's queues, if it has any."""
        return []

    def with_other_draws(self, gains: Stream, seeder: np.random.Generator) -> Stream:
        """The stream of a frame's draws, from that of its gains."""
        return gains

    def frame_info(self, draws: Floats, queues: Floats) -> dict[str, Floats]:
        """New arrays for `info`, from a frame's draws and the queues after it. Any leading axes."""
        return {}

    def sendable(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        """Compiled. The part of the offered rates that the queues allow."""
        raise NotImplementedError

    def send(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        """Compiled. Move that part between the queues, and return it."""
        raise NotImplementedError

    def end_frame(self, draws: Floats, sent: Rates, queues: Floats) -> float:
        """Compiled. Let in anything that arrives, and return the reward."""
        raise NotImplementedError

    # The observation's entries after the links, each from 0 to 1.

    @property
    def level_entries(self) -> int:
        raise NotImplementedError

    def write_levels(self, queues: Floats, turn: int, observations: Singles) -> None:
        """Compiled. For a batch."""
        raise NotImplementedError

    def read_levels(self, observations: Singles, queues: Floats, turns: Ints) -> None:
        """Compiled. The reverse, into arrays of zeros."""
        raise NotImplementedError


signals = compiled_method("signals")
sendable = compiled_method("sendable")
send = compiled_method("send")
end_frame = compiled_method("end_frame")
write_levels = compiled_method("write_levels")
read_levels = compiled_method("read_levels")


@inlined
def offer(protocol: Protocol, gains: Floats, turn: int, slot: int, choice: int) -> Rates:
    """The rates that the channel allows, whatever the queues hold."""
    ul_hop, ul_snr, dl_hop, dl_snr, airtime = signals(protocol, gains, turn, slot, choice)
    ul = 0.0 if ul_hop == SILENT else airtime * capacity(ul_snr)
    dl = 0.0 if dl_hop == SILENT else airtime * capacity(dl_snr)
    return rates_on(ul_hop, ul, dl_hop, dl)


@inlined
def play_frame(
    protocol: Protocol, draws: Floats, turn: int, choices: Ints, queues: Floats
) -> tuple[Rates, float]:
    """Update one environment's `queues`, and return what was sent and the reward."""
    sent = NO_RATES
    for slot in range(len(choices)):
        rates = offer(protocol, draws, turn, slot, choices[slot])
        sent = added(sent, send(protocol, rates, turn, slot, choices[slot], queues))
    return sent, end_frame(protocol, draws, sent, queues)
