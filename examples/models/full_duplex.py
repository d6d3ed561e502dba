"""A relay that may receive and send at once, and then hears its own signal as interference.

relay-env compare --system-model full_duplex:FullDuplex --parameter self_interference_db=5
"""

import dataclasses

import numpy as np

from relay_env import Flow, SystemModel, Transmission


@dataclasses.dataclass
class FullDuplex(SystemModel):
    self_interference_db: float = 12
    buffer: float = 8

    @property
    def links(self):
        return {"S-R": 15, "R-D": 10, "R-R": self.self_interference_db}

    @property
    def buffers(self):
        return {"R": self.buffer}

    def transmissions(self, snr):
        first_hop, second_hop = np.log2(1 + snr["S-R"]), np.log2(1 + snr["R-D"])
        interfered = np.log2(1 + snr["S-R"] / (1 + snr["R-R"]))
        yield Transmission("receive", Flow(first_hop, into="R"))
        yield Transmission("send", Flow(second_hop, source="R"))
        yield Transmission("both", Flow(interfered, into="R"), Flow(second_hop, source="R"))
