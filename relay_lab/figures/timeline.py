"""Figure 2: a few frames of a real run of each protocol."""

from typing import Any

import numpy as np

import relay_baselines
from relay_env import RelayEnv
from relay_env.frame import TwoWay
from relay_env.protocols import PAPERS_PROTOCOLS
from relay_env.rendering import scene_of
from relay_lab.report.mpl import Figure, Rectangle
from relay_lab.report.plotting import COLOURS, new_figure

_SKIPPED, _SHOWN = 100, 10  # Frames. The first ones are skipped so that the buffers hold some bits.


def figure2(seed: int) -> tuple[Figure, list[dict]]:
    figure, grid = new_figure(len(PAPERS_PROTOCOLS), 1, (10, 6.5), sharex=True)
    rows, edges = [], np.arange(_SHOWN + 1) + _SKIPPED + 0.5
    for axes, protocol in zip(grid[:, 0], PAPERS_PROTOCOLS.values(), strict=True):
        own = _transmissions(protocol.name, seed)
        for row in own:
            _draw(axes, row, protocol.slots)
        actions = {row["frame"]: row["action"] for row in own}
        for frame, action in actions.items():
            axes.text(frame, 2.1, action.replace(" + ", "\n"), ha="center", va="bottom", fontsize=8)
        axes.set_title(protocol.title, loc="left")
        axes.set_yticks([0.5, 1.5], ["DL", "UL"])
        axes.set(ylim=(0, 2.8), xlim=(edges[0], edges[-1]), xticks=list(actions))
        axes.grid(False)
        axes.vlines(edges, 0, 2.8, color="0.6", linewidth=0.6)
        rows += own
    grid[-1, 0].set_xlabel("Frame")
    figure.suptitle(
        "The paper's policies on one channel draw (femto, infinite buffers; rates in bit/s/Hz)"
    )
    return figure, rows


def _transmissions(protocol: str, seed: int) -> list[dict]:
    """A row for each link that the paper's policy uses in the frames that are shown."""
    env = RelayEnv(protocol=protocol, ul_buffer=np.inf, dl_buffer=np.inf)
    policy, network, rows = relay_baselines.make("paper", env), env.network, []
    observation, _ = env.reset(seed=seed)
    for frame in range(_SKIPPED + _SHOWN):
        action, _ = policy.predict(observation)
        choices = network.actions.to_choices(action)[0]
        queues = env.queues.reshape(network.protocol.queue_shape)
        scene = scene_of(network.protocol_as(TwoWay), frame, env.gains, queues, choices)
        observation = env.step(action)[0]
        rows += [
            {
                "protocol": protocol,
                "frame": frame + 1,
                "action": env.action_name(action),
                "direction": "UL" if link.uplink else "DL",
                "sender": link.sender,
                "receiver": link.receiver,
                "rate": link.rate,
            }
            for link in scene.links
            if frame >= _SKIPPED
        ]
    return rows


def _draw(axes: Any, row: dict, slots: int) -> None:
    """Draw one transmission as a labelled box, in the UL or the DL lane of its frame."""
    uplink = row["direction"] == "UL"
    left = row["frame"] - 0.5 + (0 if uplink or slots == 1 else 0.5)
    box = Rectangle(
        (left, uplink + 0.04), 1 / slots, 0.92, facecolor=COLOURS[not uplink], edgecolor="white"
    )
    axes.add_patch(box)
    label = f"{row['sender']}→{row['receiver']}\n{row['rate']:.1f}"
    middle = left + 0.5 / slots, uplink + 0.5
    axes.text(*middle, label, ha="center", va="center", color="white", fontsize=8.5)
