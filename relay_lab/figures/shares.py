"""Figures 5 and 6: what the paper's policies choose, with infinite buffers."""

from typing import Any

import numpy as np

import relay_baselines
from relay_env import PRESETS, Network
from relay_env.numerics import Ints, Purpose, generator
from relay_lab.report.mpl import Figure
from relay_lab.report.plotting import bar_style, new_figure, shared_legend

_FRAMES = 2**19
_FADINGS = {"reciprocal": "Reciprocal links", "independent": "UL and DL fading drawn independently"}


def figure5(seed: int) -> tuple[Figure, list[dict]]:
    """How often ODBA is coupled, which means that both slots of a frame use the same link."""
    rows = []
    for fading in _FADINGS:
        for preset in PRESETS:
            network = Network("odba", preset, ul_buffer=np.inf, dl_buffer=np.inf)
            ul, dl = _choices(network, seed, 0).T
            if fading == "independent":
                # A slot's choice depends only on that slot's gains, so taking the DL choices from
                # a second draw is the same as fading the two directions independently.
                dl = _choices(network, seed, 1)[:, 1]
            backhaul = ul == network.protocol.choices - 1
            shares = {
                "Coupled, on a user's link": np.mean((ul == dl) & ~backhaul),
                "Coupled, on the relay–BS link": np.mean((ul == dl) & backhaul),
                "Decoupled": np.mean(ul != dl),
            }
            rows += [
                {"preset": preset, "fading": fading, "frames": kind, "percent": 100 * float(share)}
                for kind, share in shares.items()
            ]
    figure, grid = new_figure(1, 2, (9, 4), sharey=True)
    for axes, (fading, title) in zip(grid[0], _FADINGS.items(), strict=True):
        _bars(axes, [row for row in rows if row["fading"] == fading])
        axes.set_title(title)
    shared_legend(figure, 3)
    return figure, rows


def figure6(seed: int) -> tuple[Figure, list[dict]]:
    """How often NODBA uses each transmission type, on each preset."""
    rows = []
    for preset in PRESETS:
        network = Network("nodba", preset, ul_buffer=np.inf, dl_buffer=np.inf)
        modes = network.protocol.choice_modes()[0, _choices(network, seed, 0)[:, 0]]
        rows += [
            {"preset": preset, "frames": mode, "percent": 100 * float(np.mean(modes == index))}
            for index, mode in enumerate(network.protocol.modes)
        ]
    figure, grid = new_figure(1, 1, (6, 4))
    _bars(grid[0, 0], rows)
    grid[0, 0].set_title("NODBA's transmission types")
    shared_legend(figure, 4)
    return figure, rows


def _choices(network: Network, seed: int, draw: int) -> Ints:
    """The paper's choices (frames, slots) with queues that never run dry, as it assumes."""
    means, codec = network.scenario.mean_gains, network.codec
    gains = generator(Purpose.COMPARING, seed, draw).exponential(means, (_FRAMES, len(means)))
    observations = codec.encode(codec.link_readings(gains), np.full((_FRAMES, 1, 2), 100.0), 0)
    actions, _ = relay_baselines.make("paper", network).predict(observations)
    return network.actions.to_choices(actions, (_FRAMES,))


def _bars(axes: Any, rows: list[dict]) -> None:
    """A group of bars for each preset, with one bar for each kind of frame."""
    kinds = list(dict.fromkeys(row["frames"] for row in rows))
    width = 0.8 / len(kinds)
    for index, kind in enumerate(kinds):
        heights = [row["percent"] for row in rows if row["frames"] == kind]
        places = np.arange(len(PRESETS)) - 0.4 + (index + 0.5) * width
        axes.bar_label(axes.bar(places, heights, width, label=kind, **bar_style(index)), fmt="%.0f")
    axes.set_xticks(range(len(PRESETS)), list(PRESETS))
    axes.set_ylabel("Share of frames (%)")
