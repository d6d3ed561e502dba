"""Packets arrive at a source, which sends them directly or through a relay.

Every packet that is not dropped gets there in the end, so a delivery is worth nothing by itself.
The two penalties make the objective: a short wait, and few drops.

relay-env compare --system-model arrivals:Arrivals --delay-penalty 1 --drop-penalty 20
"""

import dataclasses

import numpy as np
from scipy import stats

from relay_env import Flow, SystemModel, Transmission


@dataclasses.dataclass
class Arrivals(SystemModel):
    load: float = 1.0  # the mean number of packets in a frame, each of one bit per symbol
    source_buffer: float = 12
    links = {"S-R": 10, "R-D": 10, "S-D": -3}

    @property
    def buffers(self):
        return {"S": self.source_buffer, "R": 6}

    @property
    def events(self):
        return {"packets": stats.poisson(self.load)}

    def transmissions(self, snr):
        rate = {link: np.log2(1 + snr[link]) for link in snr}
        yield Transmission("direct", Flow(rate["S-D"], source="S", worth=0))
        yield Transmission("receive", Flow(rate["S-R"], source="S", into="R"))
        yield Transmission("send", Flow(rate["R-D"], source="R", worth=0))

    def between_frames(self, state, events):
        return {"S": state["S"] + events["packets"]}  # What does not fit is dropped.
