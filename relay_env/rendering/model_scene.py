"""What one frame of a system model looks like."""

from typing import NamedTuple

import numpy as np

from relay_env.frame.flows import cut_flows
from relay_env.frame.protocol import Gauge
from relay_env.models.protocol import ModelProtocol
from relay_env.numerics.arrays import Floats, Ints


class ModelScene(NamedTuple):
    title: str
    flows: str  # those that moved bits, in words
    gauges: list[Gauge]  # the buffers, after the frame


def model_scene_of(
    protocol: ModelProtocol, frame: int, draws: Floats, queues: Floats, choices: Ints | None
) -> ModelScene:
    """The frame that plays `choices` from `queues`; with no choices, the start of an episode."""
    if choices is None:
        return ModelScene(f"{protocol.title}, start", "idle", protocol.gauges(queues, 0))
    action, (first, flows, _) = protocol.layout.actions[choices[0]], protocol.spans[choices[0]]
    routes, sent, after = protocol.routes[choices[0], :flows], np.empty(flows), queues.copy()
    cut_flows(routes, draws[first:], queues[0], protocol.buffer_sizes, sent)
    protocol.play(draws, 0, choices, after)
    words = [
        f"{source or 'source'} --> {into or 'destination'}  {bits:.2f} bit/s/Hz"
        for (source, into), bits in zip(action.routes, sent, strict=True)
        if bits
    ]
    title = f"{protocol.title}, frame {frame + 1}: {action.name}"
    return ModelScene(title, ", ".join(words) or "idle", protocol.gauges(after, 0))
