"""What one frame looks like, apart from how it is drawn."""

from typing import NamedTuple

from relay_env.frame.levels import reading
from relay_env.frame.protocol import Gauge
from relay_env.frame.rates import NO_RATES, added
from relay_env.frame.two_way import TwoWay, offer
from relay_env.numerics.arrays import Floats, Ints

_MOST_USERS_SHOWN = 5


class Link(NamedTuple):
    """A transmission that moved bits in the frame."""

    sender: str  # "U1" … "UM", "R" or "B"
    receiver: str
    rate: float  # bit/s/Hz
    uplink: bool


def fullness(gauge: Gauge) -> float:
    """How full a buffer is, from 0 to 1, on the scale that the observation uses."""
    low = gauge.low or 0
    return reading(gauge.level - low, gauge.size - low)


def caption(gauge: Gauge) -> str:
    if gauge.low is not None:
        return f"{gauge.level:.4g} ({gauge.low:g} to {gauge.size:g})"
    return f"{gauge.level:.1f} / {gauge.size:g}"


class Scene(NamedTuple):
    """Everything that the text and the picture of a frame show."""

    title: str
    users: int
    links: list[Link]
    gauges: list[Gauge]  # the relay's UL and DL buffer, after the frame
    user_gauges: list[list[Gauge]]  # each user's queues, if it has any

    def users_shown(self) -> list[int]:
        """The users to draw, counted from 1: the active ones, then the lowest numbers."""
        ends = {end for link in self.links for end in link[:2]}
        active_first = sorted(range(1, self.users + 1), key=lambda user: f"U{user}" not in ends)
        return sorted(active_first[:_MOST_USERS_SHOWN])


def scene_of(
    protocol: TwoWay, frame: int, draws: Floats, queues: Floats, choices: Ints | None
) -> Scene:
    """The frame that plays `choices` from `queues`; with no choices, the start of an episode."""
    turn, queues = frame % protocol.turns, queues.copy()
    if choices is None:
        return _scene(protocol, "start", [], queues, turn)
    sent = NO_RATES
    for slot, choice in enumerate(choices.tolist()):
        rates = offer(protocol, draws, turn, slot, choice)
        sent = added(sent, protocol.send(rates, turn, slot, choice, queues))
    protocol.end_frame(draws, sent, queues)
    # The first slot is the uplink's and the last the downlink's, if they are not the same.
    last = len(choices) - 1
    up = f"U{protocol.choice_users(turn, 0, int(choices[0]))[0] + 1}"
    down = f"U{protocol.choice_users(turn, last, int(choices[last]))[1] + 1}"
    links = [
        Link(up, "B", sent.ul_direct, True),
        Link(up, "R", sent.ul_in, True),
        Link("R", "B", sent.ul_out, True),
        Link("B", down, sent.dl_direct, False),
        Link("B", "R", sent.dl_in, False),
        Link("R", down, sent.dl_out, False),
    ]
    names = " + ".join(protocol.choice_name(*pair) for pair in enumerate(choices.tolist()))
    active = [link for link in links if link.rate > 0]
    return _scene(protocol, f"frame {frame + 1}: {names}", active, queues, turn)


def _scene(protocol: TwoWay, moment: str, links: list[Link], queues: Floats, turn: int) -> Scene:
    gauges = protocol.gauges(queues, turn), protocol.user_gauges(queues)
    return Scene(f"{protocol.title}, {moment}", protocol.users, links, *gauges)
