"""What one frame looks like, apart from how it is drawn."""

from typing import NamedTuple

import numpy as np

from relay_env.arrays import Floats, Ints
from relay_env.buffers import settle
from relay_env.jit import kernel
from relay_env.protocols.base import UL_DIRECT, UL_IN, UL_OUT, Protocol, offer


class Link(NamedTuple):
    sender: str  # "U1" … "UM", "R" or "B"
    receiver: str
    rate: float  # bit/s/Hz
    uplink: bool


class Gauge(NamedTuple):
    label: str
    level: float
    size: float

    @property
    def share(self) -> float:
        """How full to draw it. An infinite buffer looks half full at 20 bits."""
        size = self.level + 20 if self.size == np.inf else self.size
        return self.level / size if size else 0.0

    def __str__(self) -> str:
        return f"{self.level:.1f} / {self.size:g}"


class Scene(NamedTuple):
    title: str
    users: int
    links: list[Link]
    gauges: tuple[Gauge, Gauge]  # UL and DL, after the frame


def scene_of(
    protocol: Protocol, frame: int, gains: Floats, queues: Floats, choices: Ints | None
) -> Scene:
    """The frame that plays `choices` from `queues`; with no choices, the start of an episode."""
    turn = frame % protocol.turns
    ul, dl = queues[turn]
    links, names = [], []
    for slot, choice in enumerate([] if choices is None else choices.tolist()):
        sent, ul, dl = _play_slot(protocol, gains, turn, slot, choice, ul, dl)
        up, down = (f"U{user + 1}" for user in protocol.choice_users(turn, slot, choice))
        ends = [(up, "B"), ("B", down), (up, "R"), ("R", "B"), ("B", "R"), ("R", down)]
        links += [
            Link(*ends[flow], rate, flow in (UL_DIRECT, UL_IN, UL_OUT))
            for flow, rate in enumerate(sent)
            if rate > 0
        ]
        names.append(protocol.choice_name(slot, choice))
    title = f"{protocol.title}, " + (
        f"frame {frame + 1}: {' + '.join(names)}" if names else "start"
    )
    owner = f" of U{turn + 1}" if protocol.private_buffers else ""
    gauges = (
        Gauge(f"UL{owner}", ul, protocol.ul_buffer),
        Gauge(f"DL{owner}", dl, protocol.dl_buffer),
    )
    return Scene(title, protocol.users, links, gauges)


@kernel
def _play_slot(
    protocol: Protocol, gains: Floats, turn: int, slot: int, choice: int, ul: float, dl: float
) -> tuple:
    return settle(protocol, offer(protocol, gains, turn, slot, choice), ul, dl)
