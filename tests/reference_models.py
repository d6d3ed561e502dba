"""Seven system models, and their values from a separate implementation."""

import dataclasses
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relay_env import Flow, RelaySelection, SystemModel, Transmission

sys.path.append(str(Path(__file__).parents[1] / "examples" / "models"))
from full_duplex import FullDuplex
from paper_nodba import Nodba
from power_levels import PowerLevels

__all__ = ["MODELS", "Chain", "FullDuplex", "Nodba", "PowerLevels", "unequal_relays"]


@dataclasses.dataclass
class Chain(SystemModel):
    """Two relays in a row, with one hop in each frame."""

    first_buffer: float = 10
    second_buffer: float = 6

    @property
    def links(self):
        return {"S-R1": 12, "R1-R2": 8, "R2-D": 15}

    @property
    def buffers(self):
        return {"R1": self.first_buffer, "R2": self.second_buffer}

    def transmissions(self, snr):
        yield Transmission("S-R1", Flow(np.log2(1 + snr["S-R1"]), into="R1"))
        yield Transmission("R1-R2", Flow(np.log2(1 + snr["R1-R2"]), source="R1", into="R2"))
        yield Transmission("R2-D", Flow(np.log2(1 + snr["R2-D"]), source="R2"))


class Reference(NamedTuple):
    model: SystemModel
    ceiling: float
    optimum: float  # a rate that was played, good to about 0.001
    greedy: float | None  # None where it depends on how exact ties are broken


MODELS = {
    "three nodes": Reference(RelaySelection([10], [10], 10), 1.8293, 1.6215, 1.1102),
    "three equal relays, fixed rate": Reference(
        RelaySelection([10] * 3, [10] * 3, 6, rate=2), 0.9997, 0.9997, 0.9911
    ),
    "three unequal relays": Reference(
        RelaySelection([16, 10, 4], [3, 9, 15], 6), 1.9672, 1.6798, 0.965
    ),
    "five unequal relays, fixed rate": Reference(
        RelaySelection([12, 9, 6, 3, 0], [-1, 2, 5, 8, 11], 9, rate=3), 0.442, 0.4017, None
    ),
    "full duplex": Reference(FullDuplex(), 2.5662, 2.1561, 1.7095),
    "power levels": Reference(PowerLevels(), 1.0814, 0.9384, 0.0),
    "chain": Reference(Chain(), 1.4454, 1.1616, None),
}


def unequal_relays(count):
    """Relays spread evenly from near the source to near the destination."""
    return RelaySelection(np.linspace(16, -2, count), np.linspace(-3, 15, count), 6)
