"""A source and a relay that choose their transmit power, and pay for it.

relay-env compare --system-model power_levels:PowerLevels --parameter price=0.2
"""

import dataclasses

import numpy as np

from relay_env import Flow, SystemModel, Transmission


@dataclasses.dataclass
class PowerLevels(SystemModel):
    powers: tuple[float, ...] = (0.25, 1, 4)  # times the power at which `links` is given
    price: float = 0.5  # of a unit of power, in bits per symbol
    buffer: float = 10

    @property
    def links(self):
        return {"S-R": 10, "R-D": 7}

    @property
    def buffers(self):
        return {"R": self.buffer}

    def transmissions(self, snr):
        yield Transmission("idle")
        for power in self.powers:
            receive = Flow(np.log2(1 + power * snr["S-R"]), into="R")
            send = Flow(np.log2(1 + power * snr["R-D"]), source="R")
            yield Transmission(f"receive at {power:g}", receive, cost=self.price * power)
            yield Transmission(f"send at {power:g}", send, cost=self.price * power)
