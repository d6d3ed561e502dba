"""The paper's queues: senders always have data, and only the relay holds any."""

import math
from typing import ClassVar, NamedTuple, Self

import numpy as np

from relay_env.checks import refuse
from relay_env.frame.protocol import Gauge, Protocol
from relay_env.frame.rates import Rates, delivered
from relay_env.numerics.arrays import Bools, Floats, Ints, Singles
from relay_env.numerics.jit import compiled_method, inlined
from relay_env.scenario.fields import Scenario

HALF_LEVEL = 20.0  # bits per symbol at which an infinite buffer reads 0.5
_NEARLY_FULL = 1e-8  # keeps a reading of 1 finite; float32 cannot come closer


class _Fields(NamedTuple):
    users: int
    ue_snr: Floats  # (users,) transmit power over noise power, linear
    relay_snr: float
    bs_snr: float
    ul_buffer: float
    dl_buffer: float
    delay_penalty: float


class Backlogged(_Fields, Protocol):  # type: ignore[misc]
    """Queues are (turns, 2): a UL and a DL buffer for each turn.

    The slots of a frame use different buffers. So each (turn, slot) pair is a *subproblem*,
    which the solvers can take by itself.
    """

    __slots__ = ()
    lambda_offsets: ClassVar[tuple[float, float]] = (0.0, 0.0)  # λ = offset + sign · price
    lambda_signs: ClassVar[tuple[float, float]] = (-1.0, -1.0)

    @classmethod
    def complete(cls, scenario: Scenario) -> Scenario:
        for name in scenario.traffic_fields:
            remedy = f"in {cls.title} senders always have data. Use traffic-nodba or traffic-odba."
            raise refuse(name, getattr(scenario, name), remedy)
        return scenario

    @classmethod
    def for_scenario(cls, scenario: Scenario) -> Self:
        return cls._make((*cls.radios(scenario), scenario.delay_penalty))

    @property
    def shortlist_size(self) -> int:
        """How many choices `shortlist` gives."""
        return self.choices

    def shortlist(self, gains: Floats, slot: int, drain_hurts: bool, choices: Ints) -> None:
        """Compiled. Fill `choices` with the O(M) that can be best.

        More direct bits are always better, and so is a larger downlink drain, unless
        `drain_hurts` (a price above 1). A larger feed may be better or worse. Each place in the
        list must keep its mode whatever the gains.
        """
        raise NotImplementedError

    def modes_allowed_by(self, lambdas: Floats) -> Bools:
        """The modes that the paper's cases leave open at the given λ."""
        return np.ones(len(self.modes), dtype=bool)

    @property
    def queue_shape(self) -> tuple[int, int]:
        return self.turns, 2

    def public_queues(self, queues: Floats) -> Floats:
        return queues if self.private_buffers else queues[..., 0, :]

    def check_levels(self, levels: Floats) -> str | None:
        sizes = [self.ul_buffer, self.dl_buffer]
        return None if (levels <= sizes).all() else f"the buffers hold at most {sizes}."

    def gauges(self, queues: Floats, turn: int) -> list[Gauge]:
        owner = f" of U{turn + 1}" if self.private_buffers else ""
        ul, dl = queues[turn]
        return [Gauge(f"UL{owner}", ul, self.ul_buffer), Gauge(f"DL{owner}", dl, self.dl_buffer)]

    def sendable(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        return settle(self, rates, queues[turn, 0], queues[turn, 1])[0]

    def send(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        sent, queues[turn, 0], queues[turn, 1] = settle(
            self, rates, queues[turn, 0], queues[turn, 1]
        )
        return sent

    def end_frame(self, draws: Floats, sent: Rates, queues: Floats) -> float:
        to_bs, to_users = delivered(sent)
        reward = to_bs + to_users
        if self.delay_penalty:
            for pair in range(len(queues)):
                reward -= self.delay_penalty * (queues[pair, 0] + queues[pair, 1])
        return reward

    @property
    def level_entries(self) -> int:
        """Each pair of buffers, then one-hot whose turn it is."""
        return 3 * self.turns if self.private_buffers else 2

    def write_levels(self, queues: Floats, turn: int, observations: Singles) -> None:
        first, turns = 2 * self.users + 1, queues.shape[1]
        for pair in range(turns):
            ul_column = observations[:, first + 2 * pair]
            dl_column = observations[:, first + 2 * pair + 1]
            for env in range(len(queues)):
                ul_column[env] = reading(queues[env, pair, 0], self.ul_buffer)
                dl_column[env] = reading(queues[env, pair, 1], self.dl_buffer)
        for user in range(observations.shape[1] - first - 2 * turns):
            observations[:, first + 2 * turns + user] = user == turn

    def read_levels(self, observations: Singles, queues: Floats, turns: Ints) -> None:
        first, pairs = 2 * self.users + 1, queues.shape[1]
        for env in range(len(queues)):
            levels, whose = observations[env, first:], observations[env, first + 2 * pairs :]
            for pair in range(pairs):
                queues[env, pair, 0] = level_of(levels[2 * pair], self.ul_buffer)
                queues[env, pair, 1] = level_of(levels[2 * pair + 1], self.dl_buffer)
            for user in range(len(whose)):
                if whose[user] > whose[turns[env]]:
                    turns[env] = user


shortlist = compiled_method("shortlist")


@inlined
def move(level: float, size: float, feed: float, drain: float) -> tuple[float, float, float]:
    """One buffer's bits in, bits out and next level. Senders slow down, so no bit is lost."""
    out = min(drain, level)
    return min(feed, size - level), out, min(level + feed, size) - out


@inlined
def settle(protocol: Backlogged, rates: Rates, ul: float, dl: float) -> tuple[Rates, float, float]:
    """The part of the offered rates that is sent from levels (ul, dl), and the next levels."""
    ul_in, ul_out, ul = move(ul, protocol.ul_buffer, rates.ul_in, rates.ul_out)
    dl_in, dl_out, dl = move(dl, protocol.dl_buffer, rates.dl_in, rates.dl_out)
    return Rates(rates.ul_direct, ul_in, ul_out, dl_in, dl_out, rates.dl_direct), ul, dl


@inlined
def reading(level: float, size: float) -> float:
    """A level as the observation shows it."""
    if size == math.inf:
        return saturating(level, HALF_LEVEL)
    return level / size if size else 0.0


@inlined
def level_of(reading: float, size: float) -> float:
    if size == math.inf:
        return unsaturated(reading, HALF_LEVEL)
    return min(max(reading, 0.0), 1.0) * size


@inlined
def saturating(level: float, half: float) -> float:
    """From 0 towards 1, through 0.5 at `half`."""
    return level / (level + half)


@inlined
def unsaturated(reading: float, half: float) -> float:
    reading = min(max(reading, 0.0), 1.0)
    return half * reading / max(1 - reading, _NEARLY_FULL)
