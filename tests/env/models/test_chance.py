"""The manual's warning that a link cannot stand for a packet's loss."""

from pathlib import Path

import numpy as np
import pytest

from relay_env import Flow, RelayVectorEnv, SystemModel, Transmission


class Coins(SystemModel):
    links = {"in": 0, "out": 0}
    buffers = {"R": 1000}

    def transmissions(self, snr):
        heads = {link: snr[link] > np.log(2) for link in snr}  # the median
        yield Transmission("receive", Flow(heads["in"], into="R"))
        yield Transmission("send", Flow(heads["out"], source="R"))


def test_a_scheduler_avoids_the_losses_that_a_link_draws():
    """Some hop works in three frames of four, and a packet needs two."""
    envs = RelayVectorEnv(256, system_model=Coins)
    envs.reset(seed=0, options={"queues": 500})
    rewards = []
    for frame in range(400):
        works = envs.action_masks()
        rewards.append(envs.step(np.where(works.all(axis=1), frame % 2, works.argmax(axis=1)))[1])
    assert np.mean(rewards) == pytest.approx(3 / 8, abs=0.005)
    manual = (Path(__file__).parents[3] / "docs/own-model.md").read_text(encoding="utf-8")
    assert "0.375" in manual
