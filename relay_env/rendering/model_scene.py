"""What one frame of a system model looks like."""

from typing import Any, NamedTuple

import numpy as np

from relay_env.frame.flows import cut_flows
from relay_env.frame.protocol import Gauge
from relay_env.models.state.frame import RATE, SUCCESS, Amount
from relay_env.models.state.protocol import StateProtocol
from relay_env.numerics.arrays import Floats, Ints


class ModelScene(NamedTuple):
    title: str
    flows: str  # those that moved bits, and anything else that happened, in words
    gauges: list[Gauge]  # the buffers and variables, after the frame


def model_scene_of(
    protocol: Any, frame: int, draws: Floats, queues: Floats, choices: Ints | None
) -> ModelScene:
    """The frame that plays `choices` from `queues`; with no choices, the start of an episode."""
    if choices is None:
        return ModelScene(f"{protocol.title}, start", "idle", protocol.gauges(queues, 0))
    after, made, remarks = queues.copy(), choices.copy(), list[str]()
    if isinstance(protocol, StateProtocol):
        offered, remarks = _play_with_state(protocol, draws, made, after)
    else:
        offered = draws[protocol.spans[made[0], 0] :].copy()
        protocol.play(draws, 0, made, after)
    action = protocol.layout.actions[made[0]]
    routes, sent = protocol.routes[made[0], : len(action.routes)], np.empty(len(action.routes))
    cut_flows(routes, offered, queues[0], protocol.buffer_sizes, sent)
    words = [
        f"{source or 'source'} --> {into or 'destination'}  {bits:.2f} bit/s/Hz"
        for (source, into), bits in zip(action.routes, sent, strict=True)
        if bits
    ]
    title = f"{protocol.title}, frame {frame + 1}: {action.name}"
    return ModelScene(title, ", ".join(words + remarks) or "idle", protocol.gauges(after, 0))


def _play_with_state(
    protocol: StateProtocol, draws: Floats, made: Ints, state: Floats
) -> tuple[Floats, list[str]]:
    """Play the frame again. Returns the rates that were offered, and what else happened."""
    asked, links = protocol.modes[made[0]], protocol.links
    numbers = protocol.runner.numbers(draws[None, :links], state)
    amounts = protocol.play_all(numbers, draws[None], made, state)[:, 0]
    works = draws[links] < numbers[protocol.actions[made[0], SUCCESS], 0]
    remarks = [f"{asked} was not allowed"] if amounts[Amount.FORBIDDEN] else []
    remarks += [] if works else ["failed"]
    events = zip(protocol.layout.events, draws[links + 1 :], strict=True)
    remarks += [f"{name} {value:.3g}" for name, value in events]
    remarks += [f"dropped {amounts[Amount.DROPPED]:.2f}"] if amounts[Amount.DROPPED] else []
    return works * numbers[protocol.flows[made[0], :, RATE], 0], remarks
