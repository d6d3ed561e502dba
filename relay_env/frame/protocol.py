"""What the environments need to know of any protocol."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.numerics.arrays import Floats, Ints, Singles
from relay_env.numerics.jit import compiled_method
from relay_env.scenario.fields import Scenario
from relay_env.scenario.loading import load_scenario


class Gauge(NamedTuple):
    """A queue or a variable, as it is drawn. A queue's level and size are in bits per symbol."""

    label: str
    level: float
    size: float  # or a variable's greatest value
    low: float | None = None  # a variable's least value


class Outcome(NamedTuple):
    """What one frame achieved. Bits are per symbol."""

    reward: float
    delivered: tuple[float, float]  # for each of the protocol's `delivery_keys`, padded with 0
    relayed: float  # the part of the delivered bits that came out of a relay's buffer
    outage: float  # 1 if no bit moved, else 0. Only system models count it.


class Protocol:
    """Who may transmit, at what rates, and between which queues.

    A frame has one or more *slots*, and an action makes one *choice* in each. Every choice is of
    one *mode*, which is a transmission type such as T1. Where users take *turns*, the frames
    cycle through them. A frame's *draws* are its link gains, then anything else that no action
    can change, such as the packets that arrive.

    A concrete protocol is a named tuple, so that Numba's kernels can take it as an argument.
    Numba compiles the methods that are marked "Compiled" into those kernels. They may use the
    tuple's fields and `@inlined` functions, but not its properties or other methods.
    """

    __slots__ = ()
    name: ClassVar[str]  # for --protocol
    title: ClassVar[str]  # for messages and tables
    env_id: ClassVar[str]
    kind: ClassVar[str]  # "backlogged", "traffic", "system-model" or "state-model"
    modes: ClassVar[tuple[str, ...]]  # the names of the transmission types
    direct_modes: ClassVar[tuple[str, ...]] = ()  # those that leave the relay out
    slots: ClassVar[int] = 1
    private_buffers: ClassVar[bool] = False  # whether users take turns, each with its own buffers
    info_keys: ClassVar[tuple[str, ...]] = ()  # the keys that `frame_info` returns
    # The keys in `info` of the delivered bits. A system model has no directions, so it has one.
    delivery_keys: ClassVar[tuple[str, ...]] = ("ul_delivered", "dl_delivered")

    @classmethod
    def scenario_from(cls, scenario: Any, fields: Mapping[str, Any]) -> Scenario:
        """The checked scenario that these arguments of `Network` describe."""
        return cls.complete(load_scenario(scenario, **fields))

    @classmethod
    def complete(cls, scenario: Scenario) -> Scenario:
        """The scenario with this protocol's defaults filled in. Refuses fields that it ignores."""
        raise NotImplementedError

    @classmethod
    def for_scenario(cls, scenario: Scenario) -> Self:
        """The protocol, with the numbers that its compiled methods need from the scenario."""
        raise NotImplementedError

    # Links and actions

    @property
    def links(self) -> int:
        return len(self.link_snrs)

    @property
    def link_snrs(self) -> Floats:
        """Each link's linear SNR at a gain of 1, when its stronger end sends."""
        raise NotImplementedError

    @property
    def turns(self) -> int:
        """After how many frames the users' turns repeat. It is 1 if users do not take turns."""
        return 1

    @property
    def choices(self) -> int:
        """How many choices the largest slot has."""
        raise NotImplementedError

    @property
    def slot_choices(self) -> tuple[int, ...]:
        """How many choices each slot has."""
        return (self.choices,) * self.slots

    def choice_modes(self) -> Ints:
        """(slots, choices): each choice's index in `modes`."""
        raise NotImplementedError

    def choice_name(self, slot: int, choice: int) -> str:
        """The name that users see, such as "T1(U1,U2)"."""
        raise NotImplementedError

    def choice_rates(self, gains: Floats, turn: int, slot: int) -> dict[str, Floats]:
        """The rates that gains (frames, links) offer in a slot: (frames, choices) for each hop."""
        raise NotImplementedError

    # Queues. One environment's are an array of `queue_shape`, in bits per symbol.

    @property
    def queue_shape(self) -> tuple[int, int]:
        raise NotImplementedError

    @property
    def buffer_names(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def buffer_sizes(self) -> Floats:
        """The size of each of the relays' buffers, in bits per symbol."""
        raise NotImplementedError

    def public_queues(self, queues: Floats) -> Floats:
        """A view of queues, with any leading axes, in the shape that users see."""
        raise NotImplementedError

    @property
    def start(self) -> Floats:
        """What an episode's queues start as, in a shape that broadcasts to theirs."""
        return np.zeros(1)

    def settling_levels(self, queues: Floats) -> Floats:
        """All that must forget its start before the long run begins, each as a level from 0 up."""
        return self.public_queues(queues)

    def state_by_name(self, queues: Floats) -> dict[str, Any] | None:
        """A system model's levels and variables, from queues with any leading axes."""
        return None

    def check_levels(self, levels: Floats) -> str | None:
        """What is wrong with these public queues as the start of an episode, if anything."""
        raise NotImplementedError

    def gauges(self, queues: Floats, turn: int) -> list[Gauge]:
        """The relays' buffers, for drawing."""
        raise NotImplementedError

    def user_gauges(self, queues: Floats) -> list[list[Gauge]]:
        """Each user's queues, if it has any, for drawing."""
        return []

    # One frame

    @property
    def rates_held(self) -> int:
        """How many rates and costs are worked out ahead, and kept among each frame's draws."""
        return 0

    def with_other_draws(self, gains: Stream, seeder: np.random.Generator) -> Stream:
        """Extend a stream of gains with a frame's other draws, such as packet arrivals."""
        return gains

    def draws_at(self, gains: Floats) -> Floats:
        """What a rule or a mask reads in frames with these gains (…, links)."""
        return gains

    def shown_draws(self, draws: Floats, shown: Floats) -> Floats:
        """`draws_at(shown)` for frames of a stream, whose true `draws` may spare the work."""
        return shown

    def play(self, draws: Floats, turn: int, choices: Ints, queues: Floats) -> Outcome:
        """Compiled. Play one choice in each slot, and update one environment's `queues`."""
        raise NotImplementedError

    def moves_bits(self, draws: Floats, turn: int, slot: int, choice: int, queues: Floats) -> bool:
        """Compiled. Whether this choice would send anything. Masks rule out those that do not."""
        raise NotImplementedError

    @property
    def outcomes(self) -> int:
        """How many numbers a frame yields. The reward and `Outcome.delivered` are the first."""
        return 3

    def frame_info(self, draws: Floats, queues: Floats, outcomes: Any) -> dict[str, Any]:
        """Extra entries for `info`, from a frame's draws, the queues after it and its outcomes.

        The first two may have a leading axis of copies, which is then the outcomes' last. The
        results must not be views of the draws or the queues.
        """
        return {}

    # The observation's entries after those of the links. Each runs from 0 to 1.

    @property
    def level_entries(self) -> int:
        raise NotImplementedError

    def write_levels(self, queues: Floats, turn: int, observations: Singles) -> None:
        """Compiled. Write the queues and the turn into a batch of observations."""
        raise NotImplementedError

    def read_levels(self, observations: Singles, queues: Floats, turns: Ints) -> None:
        """Compiled. Fill `queues` and `turns`, which start as zeros, from the observations."""
        raise NotImplementedError


play = compiled_method("play")
moves_bits = compiled_method("moves_bits")
write_levels = compiled_method("write_levels")
read_levels = compiled_method("read_levels")
