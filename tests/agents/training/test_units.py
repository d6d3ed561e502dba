"""A model may count in bit/s as well as in Mbit/s."""

import dataclasses

import numpy as np
import pytest

from relay_agents import resume, train
from relay_env import Flow, Network, SystemModel, Transmission
from relay_lab import compare


@dataclasses.dataclass
class Scaled(SystemModel):
    """Three nodes at 10 dB. At a scale of 1, greedy gets 1.11 and the optimum is 1.62."""

    scale: float = 1.0

    @property
    def links(self):
        return {"in": 10, "out": 10}

    @property
    def buffers(self):
        return {"relay": 10 * self.scale}

    def transmissions(self, snr):
        yield Transmission("in", Flow(self.scale * np.log2(1 + snr["in"]), into="relay"))
        yield Transmission("out", Flow(self.scale * np.log2(1 + snr["out"]), source="relay"))


@pytest.mark.parametrize(
    ("algo", "scale"),
    [("afterstate", 1e-6), ("ppo", 1e6), ("ppo", 1e-6), ("maskable-ppo", 1e6), ("dqn", 1e-6)],
)
def test_every_learner_nears_the_optimum_in_any_unit(algo, scale, tmp_path):
    network = Network(system_model=Scaled, scale=scale)
    train(network, algo, out=tmp_path, frames=20_000, n_envs=64, checkpoints=1)
    agent = resume(tmp_path, frames=40_000, system_model=Scaled)
    (result,) = compare(network, [agent], frames=20_000, regret=False).results
    assert 0.96 < result.sum_rate / scale / 1.6215 < 1.02
