"""The paper's NODBA as a system model: a start for whoever wants to change it.

With these defaults it is RelayNODBA-v0 on the femtocell, action for action.

relay-env solve --system-model paper_nodba:Nodba
"""

import dataclasses
import itertools

import numpy as np

from relay_env import Flow, SystemModel, Transmission


def capacity(snr):
    return np.log2(1 + snr)


@dataclasses.dataclass
class Nodba(SystemModel):
    ue_relay_db: tuple[float, ...] = (-6, -8)
    ue_bs_db: tuple[float, ...] = (-40, -41)
    relay_bs_db: float = 0
    ue_power_dbm: float = 20
    relay_power_dbm: float = 20
    bs_power_dbm: float = 46
    buffer: float = 10

    @property
    def links(self):
        """Both ends of a link share its fading. So these are SNRs at 0 dBm, scaled below."""
        to_relay = {f"U{m}-R": db for m, db in enumerate(self.ue_relay_db, start=1)}
        to_bs = {f"U{m}-B": db for m, db in enumerate(self.ue_bs_db, start=1)}
        return to_relay | to_bs | {"R-B": self.relay_bs_db}

    @property
    def buffers(self):
        return {"UL": self.buffer, "DL": self.buffer}

    def transmissions(self, snr):
        powers_dbm = np.array([self.ue_power_dbm, self.relay_power_dbm, self.bs_power_dbm])
        ue, relay, bs = 10 ** (powers_dbm / 10)
        pairs = list(itertools.permutations(range(1, len(self.ue_relay_db) + 1), 2))
        for up, down in pairs:  # the relay must decode the BS first, in order to cancel it
            uplink = ue * snr[f"U{up}-R"]
            downlink = bs * np.minimum(snr[f"U{down}-B"], snr["R-B"] / (1 + uplink))
            flows = Flow(capacity(uplink), into="UL"), Flow(capacity(downlink))
            yield Transmission(f"T1(U{up},U{down})", *flows)
        for up, down in pairs:  # the BS must decode the relay first
            uplink = ue * snr[f"U{up}-B"]
            downlink = relay * np.minimum(snr[f"U{down}-R"], snr["R-B"] / (1 + uplink))
            flows = Flow(capacity(uplink)), Flow(capacity(downlink), source="DL")
            yield Transmission(f"T2(U{up},U{down})", *flows)
        yield Transmission("T3", Flow(capacity(relay * snr["R-B"]), source="UL"))
        yield Transmission("T4", Flow(capacity(bs * snr["R-B"]), into="DL"))
