"""The paper's queues: senders always have data, and only the relay holds any."""

import functools
import math
from typing import ClassVar, NamedTuple, Self

import numpy as np

from relay_env.checks import InputError, refuse
from relay_env.frame import hops
from relay_env.frame.flows import DESTINATION, ORIGIN, FlowProtocol, cut_rate
from relay_env.frame.levels import level_of, reading
from relay_env.frame.protocol import Gauge
from relay_env.frame.rates import Rates, capacity, delivered
from relay_env.frame.two_way import TwoWay, signals
from relay_env.numerics.arrays import Bools, Floats, Ints, Singles
from relay_env.numerics.jit import inlined
from relay_env.scenario.fields import Scenario

UL_BUFFER, DL_BUFFER = 0, 1
_ROUTE_OF_HOP = {
    hops.UL_DIRECT: (ORIGIN, DESTINATION),
    hops.UL_IN: (ORIGIN, UL_BUFFER),
    hops.UL_OUT: (UL_BUFFER, DESTINATION),
    hops.DL_IN: (ORIGIN, DL_BUFFER),
    hops.DL_OUT: (DL_BUFFER, DESTINATION),
    hops.DL_DIRECT: (ORIGIN, DESTINATION),
}


class _Fields(NamedTuple):
    users: int  # `TwoWay` describes the first six
    ue_snr: Floats
    relay_snr: float
    bs_snr: float
    ul_buffer: float
    dl_buffer: float
    delay_penalty: float


class Backlogged(_Fields, TwoWay, FlowProtocol):  # type: ignore[misc]
    """The base of the paper's protocols, whose senders always have data.

    Queues have the shape (turns, 2): each turn has a UL and a DL buffer.
    """

    __slots__ = ()
    kind = "backlogged"
    # The paper's two λ are offset + sign × the price of a bit in the UL and in the DL buffer.
    lambda_offsets: ClassVar[tuple[float, float]] = (0.0, 0.0)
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

    def modes_allowed_by(self, lambdas: Floats) -> Bools:
        """The modes that the cases of the paper's propositions leave open at the given λ."""
        return np.ones(len(self.modes), dtype=bool)

    @property
    def routes(self) -> Ints:
        """A mode's flows are its signals that are not silent, the uplink's first."""
        # Three users show every mode, and a large network has too many choices to ask each one.
        users = min(self.users, max(3, self.fewest_users))
        return _routes(type(self), users)  # type: ignore[arg-type]

    def write_offers(self, draws: Floats, turn: int, slot: int, choices: Ints, out: Floats) -> None:
        """Compiled. Write the SNRs of each choice's signals, then turn them into rates in place."""
        for place in range(len(choices)):
            first, last, has_two = out[place, 0], out[place, -1], False
            for frame in range(len(draws)):
                heard = signals(self, draws[frame], turn, slot, choices[place, frame])
                has_uplink = heard.ul_hop != hops.SILENT
                if out.shape[1] > 1:
                    last[frame] = heard.dl_snr if has_uplink else 0.0
                first[frame] = heard.ul_snr if has_uplink else heard.dl_snr
                has_two |= has_uplink & (heard.dl_hop != hops.SILENT)
            for flow in range(1 + has_two):  # in a loop of their own, the logarithms vectorise
                snrs = out[place, flow]
                for frame in range(len(draws)):
                    snrs[frame] = capacity(snrs[frame], True)
                # Only the airtime is used here, so the compiler drops the rest of `signals`.
                for frame in range(len(draws)):
                    heard = signals(self, draws[frame], turn, slot, choices[place, frame])
                    snrs[frame] *= heard.airtime

    def gauges(self, queues: Floats, turn: int) -> list[Gauge]:
        owner = f" of U{turn + 1}" if self.private_buffers else ""
        ul, dl = queues[turn]
        return [Gauge(f"UL{owner}", ul, self.ul_buffer), Gauge(f"DL{owner}", dl, self.dl_buffer)]

    def sendable(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        return settle(self, rates, queues[turn, 0], queues[turn, 1])[0]

    def send(self, rates: Rates, turn: int, slot: int, choice: int, queues: Floats) -> Rates:
        sent, ul, dl = settle(self, rates, queues[turn, 0], queues[turn, 1])
        queues[turn, 0], queues[turn, 1] = ul, dl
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
        """Two entries for each pair of buffers. If users take turns, a one-hot turn follows."""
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


@functools.cache
def _routes(kind: type[Backlogged], users: int) -> Ints:
    """Find each mode's routes, by asking `signals` which hops its choices take.

    Raises:
        InputError: If the choices of one mode take different hops, or two slots share a buffer.
            The solvers would find a wrong optimum for such a protocol.
    """
    protocol = kind(users, np.ones(users), 1.0, 1.0, 0.0, 0.0, 0.0)
    modes = protocol.choice_modes()
    hops_of_mode: dict[int, list[int]] = {}
    slot_of_buffer: dict[int, int] = {}
    for turn, slot, choice in np.ndindex(protocol.turns, *modes.shape):
        mode = int(modes[slot, choice])
        heard = protocol.signals(np.ones(protocol.links), turn, slot, choice)
        taken = [hop for hop in (heard.ul_hop, heard.dl_hop) if hop != hops.SILENT]
        if hops_of_mode.setdefault(mode, taken) != taken:
            raise InputError(
                f"In {kind.title}, the choices of the mode {kind.modes[mode]} take different hops. "
                "All choices of one mode must take the same hops, so split it into several modes."
            )
        for buffer in {end for hop in taken for end in _ROUTE_OF_HOP[hop]} - {ORIGIN, DESTINATION}:
            if slot_of_buffer.setdefault(buffer, slot) != slot:
                raise InputError(
                    f"In {kind.title}, two slots use the {protocol.buffer_names[buffer]} buffer. "
                    "Slots must share no buffer, so keep the hops into and out of it in one slot."
                )
    flows = [[_ROUTE_OF_HOP[hop] for hop in hops_of_mode[mode]] for mode in range(len(kind.modes))]
    most = max(map(len, flows))
    return np.array([own + [(ORIGIN, DESTINATION)] * (most - len(own)) for own in flows])


@inlined
def move(level: float, size: float, inflow: float, outflow: float) -> tuple[float, float, float]:
    """One buffer's bits in, bits out and next level, from the rates that are offered."""
    out = cut_rate(outflow, level, math.inf)
    return cut_rate(inflow, math.inf, size - level), out, min(level + inflow, size) - out


@inlined
def settle(protocol: Backlogged, rates: Rates, ul: float, dl: float) -> tuple[Rates, float, float]:
    """The part of the offered rates that is sent from levels (ul, dl), and the next levels."""
    ul_in, ul_out, ul = move(ul, protocol.ul_buffer, rates.ul_in, rates.ul_out)
    dl_in, dl_out, dl = move(dl, protocol.dl_buffer, rates.dl_in, rates.dl_out)
    return Rates(rates.ul_direct, ul_in, ul_out, dl_in, dl_out, rates.dl_direct), ul, dl
