"""The paper's NODBA with a floor under its uplink rate, and the paper's own policy for it.

relay-env sweep examples/rate_region/study.toml --out results/region
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np

import relay_baselines
from relay_env import Network, Transmission, decode_observation

sys.path.append(str(Path(__file__).parents[1] / "models"))
from paper_nodba import Nodba

# Which way each type's delivered bits go, in the order of its flows. T4 only stores.
WAYS = {"T1": [None, "downlink"], "T2": ["uplink", "downlink"], "T3": ["uplink"], "T4": [None]}


@dataclasses.dataclass
class Region(Nodba):
    """Only downlink bits earn a reward, so the optimum is the most that the uplink leaves them."""

    least_uplink: float = 1

    @property
    def at_least(self):
        return {"uplink": self.least_uplink}

    def transmissions(self, snr):
        for each in super().transmissions(snr):
            flows = [
                dataclasses.replace(flow, name=way, worth=0 if way == "uplink" else 1)
                for flow, way in zip(each.flows, WAYS[each.name[:2]], strict=True)
            ]
            yield Transmission(each.name, *flows)


class Paper:
    """The built-in baseline `paper`, which knows nothing of the floor, written for this model."""

    def __init__(self, env):
        self.model = env.unwrapped.network
        self.prices = relay_baselines.tune_lambdas(Network("nodba")).prices

    def predict(self, observations):
        gains, levels, _ = decode_observation(self.model, observations)
        rates = self.model.rates(gains)
        scores = rates["direct"]
        for buffer, price, level in zip(("UL", "DL"), self.prices, levels.T, strict=True):
            into, out, level = rates[f"{buffer}_in"], rates[f"{buffer}_out"], level[..., None]
            scores = scores + price * into + (1 - price) * np.minimum(out, level)
            scores = np.where(level + into <= Region.buffer, scores, -np.inf)
        return scores.argmax(axis=-1)
