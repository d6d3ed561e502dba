"""Queues with traffic: packets arrive for each user, and wait at their sender and at the relay."""

import math
from typing import ClassVar, NamedTuple, Self

import numpy as np

from relay_env.channels.arrivals import WithArrivals
from relay_env.channels.stream import Stream
from relay_env.checks import refuse
from relay_env.frame.flows import cut_rate
from relay_env.frame.levels import level_of, reading, saturating, unsaturated
from relay_env.frame.protocol import Gauge
from relay_env.frame.rates import Rates
from relay_env.frame.two_way import TwoWay, choice_users
from relay_env.numerics.arrays import Floats, Ints, Singles, copy_of
from relay_env.numerics.jit import compiled_method, inlined
from relay_env.scenario.fields import Scenario

# A user's row of the queues: its four levels, then the bits that it lost in the last frame.
UL_RELAY, DL_RELAY, UL_SOURCE, DL_SOURCE, UL_DROPPED, DL_DROPPED = range(6)
LEVELS = UL_DROPPED
HALF_SOURCE_LEVEL = 5.0  # bits per symbol at which a source queue reads 0.5
# A relay buffer counts as full at this share of its size, since the users' levels are rounded and
# may add up to slightly less.
_FULL = 1 - 1e-6
_TILE = 64  # environments that are observed together, to stay in the processor's cache
_QUEUE_NAMES = ("UL at relay", "DL at relay", "UL at user", "DL at BS")


class _Fields(NamedTuple):
    users: int  # `TwoWay` describes the first six
    ue_snr: Floats
    relay_snr: float
    bs_snr: float
    ul_buffer: float
    dl_buffer: float
    source_buffer: float
    drop_penalty: float
    load: float  # the sum of all mean arrival rates
    packet_size: float
    mean_packets: Floats  # mean arrivals in a frame: U1's UL, U1's DL, U2's UL, and so on


class Traffic(_Fields, TwoWay):  # type: ignore[misc]
    """The base of the protocols with traffic.

    Queues are (users, 6), with the columns named above. After the gains, a frame's draws have the
    bits that arrive for each user's UL and DL.
    """

    __slots__ = ()
    kind = "traffic"
    info_keys = ("arrivals", "dropped")
    backlogged: ClassVar[str]  # the protocol with the same transmissions, and no arrivals

    @classmethod
    def complete(cls, scenario: Scenario) -> Scenario:
        if scenario.delay_penalty:
            remedy = f"{cls.title} is scored by its delay already. Leave it out."
            raise refuse("delay_penalty", scenario.delay_penalty, remedy)
        return scenario.with_traffic()

    @classmethod
    def for_scenario(cls, scenario: Scenario) -> Self:
        limits = scenario.source_buffer, scenario.drop_penalty, float(scenario.arrivals.sum())
        packets = scenario.packet_size, scenario.arrivals.ravel() / scenario.packet_size
        return cls._make((*cls.radios(scenario), *limits, *packets))

    @property
    def queue_shape(self) -> tuple[int, int]:
        return self.users, DL_DROPPED + 1

    def relay_levels(self, queues: Floats, turn: int) -> tuple[float, float]:
        """Compiled. The bits in the relay's UL and DL buffer, from all users."""
        ul = dl = 0.0
        for user in range(len(queues)):
            ul += queues[user, UL_RELAY]
            dl += queues[user, DL_RELAY]
        return ul, dl

    def public_queues(self, queues: Floats) -> Floats:
        return queues[..., :LEVELS]

    def check_levels(self, levels: Floats) -> str | None:
        sizes = self.buffer_sizes
        if (levels[..., :UL_SOURCE].sum(axis=-2) * _FULL > sizes).any():
            return f"the relay's buffers hold at most {sizes.tolist()}, for all users together."
        if (levels[..., UL_SOURCE:] > self.source_buffer).any():
            return f"a source queue holds at most {self.source_buffer}."
        return None

    def gauges(self, queues: Floats, turn: int) -> list[Gauge]:
        totals = queues.sum(axis=0)
        sizes = self.ul_buffer, self.dl_buffer
        return [Gauge("UL", totals[UL_RELAY], sizes[0]), Gauge("DL", totals[DL_RELAY], sizes[1])]

    def user_gauges(self, queues: Floats) -> list[list[Gauge]]:
        """Each user's queues in the order in which bits pass through them, the uplink's first."""
        sizes = self.ul_buffer, self.dl_buffer, self.source_buffer, self.source_buffer
        order = UL_SOURCE, UL_RELAY, DL_SOURCE, DL_RELAY
        return [[Gauge(_QUEUE_NAMES[n], row[n], sizes[n]) for n in order] for row in queues]

    def with_other_draws(self, gains: Stream, seeder: np.random.Generator) -> Stream:
        return WithArrivals(gains, self.mean_packets, self.packet_size, seeder)

    def frame_info(self, draws: Floats, queues: Floats, outcomes: object) -> dict[str, Floats]:
        dropped = copy_of(queues[..., UL_DROPPED:])
        return {
            "arrivals": copy_of(draws[..., self.links :]).reshape(dropped.shape),
            "dropped": dropped,
        }

    def sendable(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        users, relay = choice_users(self, turn, slot, choice), relay_levels(self, queues, turn)
        return cut(self, rates, users, queues, relay)

    def send(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        (up, down), relay = choice_users(self, turn, slot, choice), relay_levels(self, queues, turn)
        sent = cut(self, rates, (up, down), queues, relay)
        # The relay forwards the same share of every user's uplink bits. The 1e-300 avoids 0 / 0.
        kept = 1 - sent.ul_out / max(relay[0], 1e-300)
        for user in range(len(queues)):
            queues[user, UL_RELAY] *= kept
        queues[up, UL_SOURCE] -= sent.ul_direct + sent.ul_in
        queues[up, UL_RELAY] += sent.ul_in
        queues[down, DL_SOURCE] -= sent.dl_direct + sent.dl_in
        queues[down, DL_RELAY] += sent.dl_in - sent.dl_out
        return sent

    def end_frame(self, draws: Floats, sent: Rates, queues: Floats) -> float:
        """Enqueue the arrivals, drop what does not fit, and return minus the cost per load."""
        first, cost = 2 * self.users + 1, 0.0
        for user in range(len(queues)):
            for way in range(2):
                wanted = queues[user, UL_SOURCE + way] + draws[first + 2 * user + way]
                level = min(wanted, self.source_buffer)
                queues[user, UL_SOURCE + way] = level
                queues[user, UL_DROPPED + way] = wanted - level
                cost += level + queues[user, UL_RELAY + way] + self.drop_penalty * (wanted - level)
        return 0.0 - cost / self.load  # a plain minus sign would give −0.0 for empty queues

    @property
    def level_entries(self) -> int:
        return LEVELS * self.users

    def write_levels(self, queues: Floats, turn: int, observations: Singles) -> None:
        for start in range(0, len(queues), _TILE):
            rows, out = queues[start : start + _TILE], observations[start : start + _TILE]
            for user in range(self.users):
                first = 2 * self.users + 1 + LEVELS * user
                for queue, size in ((UL_RELAY, self.ul_buffer), (DL_RELAY, self.dl_buffer)):
                    levels, readings = rows[:, user, queue], out[:, first + queue]
                    for env in range(len(rows)):
                        readings[env] = min(reading(levels[env], size), 1.0)
                for queue in (UL_SOURCE, DL_SOURCE):
                    levels, readings = rows[:, user, queue], out[:, first + queue]
                    for env in range(len(rows)):
                        readings[env] = saturating(levels[env], HALF_SOURCE_LEVEL)

    def read_levels(self, observations: Singles, queues: Floats, turns: Ints) -> None:
        for env in range(len(queues)):
            for user in range(self.users):
                own = queues[env, user]
                seen = observations[env, 2 * self.users + 1 + LEVELS * user :]
                own[UL_RELAY] = level_of(seen[UL_RELAY], self.ul_buffer)
                own[DL_RELAY] = level_of(seen[DL_RELAY], self.dl_buffer)
                for source in (UL_SOURCE, DL_SOURCE):
                    level = unsaturated(seen[source], HALF_SOURCE_LEVEL)
                    own[source] = min(level, self.source_buffer)


relay_levels = compiled_method("relay_levels")


@inlined
def cut(
    protocol: Traffic,
    rates: Rates,
    users: tuple[int, int],
    queues: Floats,
    relay: tuple[float, float],
) -> Rates:
    """The part of the offered rates that the senders hold, and that the relay has space for."""
    at_user, at_bs = queues[users[0], UL_SOURCE], queues[users[1], DL_SOURCE]
    return Rates(
        cut_rate(rates.ul_direct, at_user, math.inf),
        cut_rate(rates.ul_in, at_user, _free_space(relay[0], protocol.ul_buffer)),
        cut_rate(rates.ul_out, relay[0], math.inf),
        cut_rate(rates.dl_in, at_bs, _free_space(relay[1], protocol.dl_buffer)),
        cut_rate(rates.dl_out, queues[users[1], DL_RELAY], math.inf),
        cut_rate(rates.dl_direct, at_bs, math.inf),
    )


@inlined
def _free_space(level: float, size: float) -> float:
    return size - level if level < _FULL * size else 0.0
