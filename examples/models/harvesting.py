"""Two relays that live on harvested energy: one on sunlight, one on the source's own signal.

relay-env compare --system-model harvesting:HarvestingRelay
"""

import dataclasses

import numpy as np
from scipy import stats

from relay_env import Continuous, Flow, SystemModel, Transmission


@dataclasses.dataclass
class HarvestingRelay(SystemModel):
    """A unit of energy arrives in some frames. The relay may spend one or two units on a frame."""

    battery_size: int = 5
    sunshine: float = 0.4  # the chance of a unit in a frame
    buffer: float = 10
    links = {"S-R": 10, "R-D": 7}  # the second is the mean SNR for one unit of energy

    @property
    def buffers(self):
        return {"R": self.buffer}

    @property
    def variables(self):
        return {"battery": range(self.battery_size + 1)}

    @property
    def events(self):
        return {"sun": stats.bernoulli(self.sunshine)}

    def transmissions(self, snr, state):
        yield Transmission("receive", Flow(np.log2(1 + snr["S-R"]), into="R"))
        for units in (1, 2):
            left = state["battery"] - units
            hop = Flow(np.log2(1 + units * snr["R-D"]), source="R")
            yield Transmission(f"send at {units}", hop, allowed=left >= 0, sets={"battery": left})

    def between_frames(self, state, events):
        return {"battery": np.minimum(state["battery"] + events["sun"], self.battery_size)}


@dataclasses.dataclass
class PowerTransfer(SystemModel):
    """In each frame the relay charges from the source's signal, decodes it, or sends."""

    efficiency: float = 0.02  # the energy that is stored for each unit of received SNR
    links = {"S-R": 15, "R-D": 10}
    buffers = {"R": 8}
    variables = {"battery": Continuous(0, 4)}

    def transmissions(self, snr, state):
        charged = np.minimum(state["battery"] + self.efficiency * snr["S-R"], 4)
        yield Transmission("charge", sets={"battery": charged})
        yield Transmission("receive", Flow(np.log2(1 + snr["S-R"]), into="R"))
        spent = np.minimum(state["battery"], 1)
        hop = Flow(np.log2(1 + spent * snr["R-D"]), source="R")
        yield Transmission("send", hop, sets={"battery": state["battery"] - spent})
