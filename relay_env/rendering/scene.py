"""What one frame looks like, apart from how it is drawn."""

from typing import NamedTuple

from relay_env.frame.buffers import reading
from relay_env.frame.protocol import Gauge, Protocol, play_frame
from relay_env.frame.rates import Rates
from relay_env.numerics.arrays import Floats, Ints
from relay_env.numerics.jit import kernel


class Link(NamedTuple):
    sender: str  # "U1" … "UM", "R" or "B"
    receiver: str
    rate: float  # bit/s/Hz
    uplink: bool


def fullness(gauge: Gauge) -> float:
    """From 0 to 1, as in the observation."""
    return reading(gauge.level, gauge.size)


def caption(gauge: Gauge) -> str:
    return f"{gauge.level:.1f} / {gauge.size:g}"


class Scene(NamedTuple):
    title: str
    users: int
    links: list[Link]
    gauges: list[Gauge]  # after the frame, the relay's UL and DL buffer first


def scene_of(
    protocol: Protocol, frame: int, draws: Floats, queues: Floats, choices: Ints | None
) -> Scene:
    """The frame that plays `choices` from `queues`; with no choices, the start of an episode."""
    turn, queues = frame % protocol.turns, queues.copy()
    if choices is None:
        return Scene(f"{protocol.title}, start", protocol.users, [], protocol.gauges(queues, turn))
    sent, _ = _play(protocol, draws, turn, choices, queues)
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
    title = f"{protocol.title}, frame {frame + 1}: {names}"
    active = [link for link in links if link.rate > 0]
    return Scene(title, protocol.users, active, protocol.gauges(queues, turn))


@kernel
def _play(
    protocol: Protocol, draws: Floats, turn: int, choices: Ints, queues: Floats
) -> tuple[Rates, float]:
    return play_frame(protocol, draws, turn, choices, queues)
