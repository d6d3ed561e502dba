"""The learners keep limits on means, by multipliers that they learn."""

import json

import numpy as np
import pytest
import torch
from limited_models import MORE_LIMITS, MixedUpdates
from stable_baselines3 import PPO

from relay_agents import load_agent, resume, train
from relay_agents.runs.tensors import read_tensors
from relay_env import InputError, Network, RelayVectorEnv
from relay_lab import compare

MIXED = Network(system_model=MixedUpdates)
SHORT = {"frames": 400_000, "n_envs": 256, "checkpoints": 1}
TINY = {"frames": 8192, "n_envs": 32, "checkpoints": 1}


def long_run(agent, name):
    """The means of the reward and of a measure or a level."""
    env = RelayVectorEnv(512, agent.network, max_episode_steps=None)
    observations, rows = env.reset(seed=5)[0], []
    for _ in range(600):
        observations, rewards, *_, info = env.step(agent.predict(observations)[0])
        rows.append([rewards.mean(), (env.state | info.get("measures", {}))[name].mean()])
    return np.mean(rows[100:], axis=0)


@pytest.fixture(scope="module")
def mixed_run(tmp_path_factory):
    """A run in odd units, at a share that only a random choice can reach."""
    network, folder = MIXED.replace(energy=1e-6, weight=1e6), tmp_path_factory.mktemp("run")
    train(network, "afterstate", out=folder, **SHORT)
    return folder, network


def test_afterstate_mixes_two_thresholds_and_stores_the_slope_between_them(mixed_run):
    agent = load_agent(*mixed_run)
    reward, energy = long_run(agent, "energy")
    assert reward == pytest.approx(-2.975e6, rel=0.02)  # the thresholds give −2.75 and −3.2
    assert energy == pytest.approx(0.45e-6, rel=0.015)
    picked = json.loads((mixed_run[0] / "manifest.json").read_text())["picked"]
    assert picked["multipliers"] == agent.origin.multipliers
    assert picked["multipliers"]["energy"] == pytest.approx(4.5e12, rel=0.15)
    assert agent.caveats == ()


def test_the_random_choices_repeat(mixed_run):
    agent, at_age_3 = load_agent(*mixed_run), np.full((200, 1), 3 / 60)
    first = agent.predict(at_age_3)[0]
    assert 0 < first.mean() < 1
    assert (agent.predict(at_age_3)[0] != first).any()
    for twin in (agent.seeded(0), load_agent(*mixed_run)):
        np.testing.assert_array_equal(twin.predict(at_age_3)[0], first)
    once, again = (compare(mixed_run[1], [agent], frames=20_000).results[0] for _ in range(2))
    assert once.objective == again.objective
    assert once.within_limits


@pytest.mark.parametrize("name", ["FairShare", "ShortQueue"])
def test_afterstate_keeps_a_limit_on_a_flow_or_on_a_buffer(name, tmp_path):
    known = MORE_LIMITS[name]
    (limit,) = known.network.protocol.layout.limits
    reward, mean = long_run(train(known.network, "afterstate", out=tmp_path, **SHORT), limit.name)
    assert reward == pytest.approx(known.optimum, rel=0.03)
    assert mean == pytest.approx(limit.bound, rel=0.03)


def test_ppo_learns_a_multiplier_and_goes_on_from_it(tmp_path):
    settings = {"n_envs": 32, "batch_size": 512, "n_epochs": 2, "checkpoints": 1}
    train(MIXED, "ppo", out=tmp_path, frames=50_000, **settings)
    before = read_tensors(tmp_path / "checkpoint.safetensors")[0]["multipliers/latest"]
    agent = resume(tmp_path, frames=50_500, system_model=MixedUpdates)
    after = read_tensors(tmp_path / "checkpoint.safetensors")[0]["multipliers/latest"]
    assert before > 1
    assert 0 < abs(after / before - 1) < 0.1
    stored = read_tensors(tmp_path / "weights.safetensors")[0]
    zipped = PPO.load(tmp_path / "model.zip").policy.state_dict()
    assert all(torch.equal(stored[name], zipped[name]) for name in stored)
    assert agent.origin.frames >= 50_500


def test_the_agent_is_the_checkpoint_that_kept_the_limits(tmp_path):
    """Untrained, it never sends. Then it sends too often, until its multiplier has risen."""
    train(MIXED, "afterstate", out=tmp_path, **TINY | {"frames": 4096})
    agent = resume(tmp_path, frames=6144, system_model=MixedUpdates)
    latest = np.loadtxt(tmp_path / "progress.csv", delimiter=",", skiprows=1)[-1, 2]
    assert latest > -2.9  # which is only possible by breaking the limit
    assert long_run(agent, "energy")[1] <= 0.45
    assert "is the untrained agent" in agent.caveats[0]


def test_a_limit_that_is_never_kept_gets_a_caveat(tmp_path):
    agent = train(MIXED.replace(share=-0.1), "afterstate", out=tmp_path, **TINY)
    (caveat,) = agent.caveats
    assert "No checkpoint" in caveat
    assert "energy = 0." in caveat


def test_what_cannot_work_with_limits_is_refused(mixed_run, tmp_path):
    with pytest.raises(InputError, match="patience"):
        train(MIXED, "ppo", out=tmp_path, patience=2)
    with pytest.raises(InputError, match="cannot play with no limits"):
        load_agent(mixed_run[0], mixed_run[1].replace(share=np.inf), transfer=True)
