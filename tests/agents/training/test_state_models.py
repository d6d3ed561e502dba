"""The learners on models with state and no limits."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from state_models import WITHOUT_LIMITS, Arrivals, CrissCross, Freshness, HarvestingRelay

from relay_agents import load_agent, resume, train
from relay_env import Flow, InputError, Network, RelayVectorEnv, SystemModel, Transmission

QUICK = {"frames": 40_000, "n_envs": 128, "checkpoints": 1}
TINY = {"frames": 2048, "n_envs": 32, "checkpoints": 1}


def played(agent, frames=400):
    """The mean reward, and the share of the choices that were not allowed."""
    env = RelayVectorEnv(256, agent.network, max_episode_steps=None)
    observations, rows = env.reset(seed=5)[0], []
    for _ in range(100 + frames):
        observations, rewards, *_, info = env.step(agent.predict(observations)[0])
        rows.append([rewards.mean(), info["forbidden"].mean()])
    return np.mean(rows[100:], axis=0)


@dataclasses.dataclass
class Priced(HarvestingRelay):
    worth: float = 1.0

    def transmissions(self, snr, state):
        yield Transmission("receive", Flow(np.log2(1 + snr["S-R"]), into="R"))
        for units in (1, 2):
            left = state["battery"] - units
            hop = Flow(np.log2(1 + units * snr["R-D"]), source="R", worth=self.worth)
            yield Transmission(f"send at {units}", hop, allowed=left >= 0, sets={"battery": left})


@pytest.mark.parametrize(
    ("algo", "worth", "least"),
    [
        ("afterstate", 1e-6, 0.98),
        ("afterstate", 1e6, 0.98),
        ("maskable-ppo", 1e-6, 0.88),
        ("dqn", 1e6, 0.85),
    ],
)
def test_learners_near_the_optimum_in_any_unit(algo, worth, least, tmp_path):
    settings = QUICK | {"n_envs": 32} if algo == "dqn" else QUICK  # It updates once a step.
    agent = train(Network(system_model=Priced, worth=worth), algo, out=tmp_path, **settings)
    reward, forbidden = played(agent)
    assert least < reward / worth / WITHOUT_LIMITS["HarvestingRelay"].optimum < 1.01
    assert forbidden == 0 or algo == "dqn"


@pytest.mark.parametrize("algo", ["afterstate", "ppo"])
def test_a_model_with_no_links_and_no_bits_is_learned(algo, tmp_path):
    agent = train(Network(system_model=Freshness), algo, out=tmp_path, **QUICK)
    assert played(agent)[0] == pytest.approx(-3, rel=0.03)


def test_afterstate_keeps_the_queues_of_the_criss_cross_network_short(tmp_path):
    network = Network(system_model=CrissCross)
    agent = train(network, "afterstate", out=tmp_path, frames=300_000, n_envs=512, checkpoints=1)
    assert played(agent, 1500)[0] == pytest.approx(-2.084, rel=0.06)  # random gets −3.7


@pytest.mark.parametrize(
    "settings",
    [
        {"csi_delay": 1, "correlation": 0.9},
        {"shadowing_db": 4, "show_means": True},
        {"buffer": np.inf},
    ],
    ids=str,
)
def test_afterstate_beats_its_untrained_self_on_other_channels(settings, tmp_path):
    network = Network(system_model=HarvestingRelay, **settings)
    reward, forbidden = played(train(network, "afterstate", out=tmp_path, **QUICK), 200)
    first = np.loadtxt(tmp_path / "progress.csv", delimiter=",", skiprows=1)[0, 2]
    assert reward > first + 0.05
    assert forbidden == 0


class InStep(SystemModel):
    """Its two counters are always equal. Anywhere else, it leaves their range."""

    variables = {"one": range(8), "other": range(8)}

    def transmissions(self, snr, state):
        count = (state["one"] + 1) % 8
        following = count + 100 * (state["one"] - state["other"])
        yield Transmission("stay", cost=state["one"])
        yield Transmission("count", cost=1, sets={"one": count, "other": following})


@pytest.mark.parametrize(("algo", "recipe"), [("afterstate", None), ("ppo", "mlp")])
def test_training_starts_only_in_states_that_can_be_reached(algo, recipe, tmp_path):
    network = Network(system_model=InStep)
    agent = train(network, algo, out=tmp_path, recipe=recipe, episode_frames=4, **TINY)
    assert agent.origin.frames >= TINY["frames"]


def test_a_run_needs_its_model_named_again_and_plays_the_same_in_a_new_process(tmp_path):
    network = WITHOUT_LIMITS["Arrivals"].network
    train(network, "afterstate", out=tmp_path, **TINY)
    for reopen in (load_agent, resume):
        with pytest.raises(InputError, match="never imports code"):
            reopen(tmp_path)
    agent = resume(tmp_path, frames=4096, system_model=Arrivals)
    assert agent.network.scenario.drop_penalty == 20
    observations = np.random.default_rng(0).random((50, 5), dtype=np.float32)
    script = f"""
import numpy as np, relay_agents, relay_env, state_models
network = relay_env.Network(system_model=state_models.Arrivals)
agent = relay_agents.load_agent({str(tmp_path)!r}, network)
print(agent.predict(np.random.default_rng(0).random((50, 5), dtype=np.float32))[0].tolist())
"""
    tests = Path(__file__).parents[2]
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tests, text=True)
    assert printed.strip() == str(agent.predict(observations)[0].tolist())


@pytest.mark.parametrize("setting", [{"shortlist": 2}, {"shaping": True}], ids=str)
def test_a_setting_that_would_do_nothing_is_refused(setting, tmp_path):
    with pytest.raises(InputError, match="scores every choice"):
        train(Network(system_model=Freshness), "afterstate", out=tmp_path, **setting)
