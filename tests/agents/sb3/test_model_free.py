import gymnasium
import numpy as np
import pytest
import torch
from helpers import THREE_USERS
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy

from relay_agents import RelayVecEnv, load_agent, load_recipe, train
from relay_agents.training import environments, learning
from relay_env import InputError, Network, RelayVectorEnv, ShapeRewardVector
from relay_lab import compare

ALGORITHMS = ["ppo", "maskable-ppo", "dqn"]
SHORT = {"recipe": "model-free", "frames": 2048, "n_envs": 32, "checkpoints": 1}


def sealed(real):
    """Spaces of the same sizes, and copies of what `reset`, `step` and `action_masks` return."""

    class Sealed(gymnasium.vector.VectorEnv):
        num_envs, metadata = real.num_envs, {"autoreset_mode": real.autoreset_mode}
        single_action_space = real.single_action_space
        single_observation_space = gymnasium.spaces.Box(
            -99, 99, real.single_observation_space.shape
        )

        def reset(self, *, seed=None, options=None):
            assert seed is None and options is None  # not even a choice of starting levels
            return real.reset()

        def step(self, actions):
            return real.step(actions)

        def action_masks(self):
            return real.action_masks()

    return Sealed()


@pytest.fixture
def seal(monkeypatch):
    """Learners get a sealed environment, and build their networks for other gains and buffers."""
    policy_for = learning.policy_for

    def close():
        monkeypatch.setattr(learning, "bare_envs", lambda *a: sealed(environments.bare_envs(*a)))
        monkeypatch.setattr(
            learning,
            "policy_for",
            lambda algo, network, recipe: policy_for(
                algo, network.replace(ul_buffer=1, dl_buffer=99, noise_dbm=30), recipe
            ),
        )

    return close


@pytest.mark.parametrize("algo", ALGORITHMS)
@pytest.mark.parametrize(("protocol", "policy"), [("nodba", "mlp"), ("traffic-odba", "shared")])
def test_it_learns_the_same_where_nothing_else_is_exposed(algo, protocol, policy, seal, tmp_path):
    open_ = train(Network(protocol), algo, out=tmp_path / "open", policy=policy, **SHORT)
    seal()
    closed = train(Network(protocol), algo, out=tmp_path / "sealed", policy=policy, **SHORT)
    assert closed.origin.track == "model-free"
    weights = [agent._module.state_dict() for agent in (open_, closed)]
    assert all(torch.equal(weights[0][name], weights[1][name]) for name in weights[0])


def test_the_seal_stops_an_informed_recipe(seal, tmp_path):
    seal()
    with pytest.raises(AssertionError):
        train(Network(), "ppo", out=tmp_path, recipe="mlp", frames=2048)


@pytest.mark.parametrize(("algo", "policy"), [("ppo", "mlp"), ("dqn", "mlp"), ("ppo", "shared")])
def test_sealed_it_beats_greedy(algo, policy, seal, tmp_path):
    seal()
    settings = {"frames": 70_000, "checkpoints": 1, "policy": policy}
    agent = train(Network(), algo, out=tmp_path, recipe="model-free", **settings)
    result = compare(Network(), [agent], frames=30_000, regret=False).results[0]
    assert result.sum_rate > 3.6  # greedy gets 3.37


def test_the_recipe_uses_sb3s_own_network(tmp_path):
    train(Network(), "ppo", out=tmp_path, **SHORT)
    assert type(PPO.load(tmp_path / "model.zip").policy) is ActorCriticPolicy


@pytest.mark.parametrize(("algo", "kind"), [("ppo", PPO), ("dqn", DQN)])
def test_a_shared_networks_zip_acts_as_its_run_does(algo, kind, tmp_path):
    network = Network("nodba", THREE_USERS)
    train(network, algo, out=tmp_path, policy="shared", **SHORT)
    seen = RelayVectorEnv(50, network).reset(seed=0)[0]
    from_zip = kind.load(tmp_path / "model.zip").predict(seen, deterministic=True)[0]
    assert (from_zip == load_agent(tmp_path).predict(seen)[0]).all()


@pytest.mark.parametrize("protocol", ["nodba", "odba", "traffic-nodba", "traffic-odba"])
def test_swapping_two_users_swaps_the_shared_networks_scores(protocol, tmp_path):
    network = Network(protocol, THREE_USERS)
    actor = train(network, out=tmp_path, policy="shared", **SHORT)._module.mlp_extractor.actor
    actor.own_bias.data[1] = actor.own_bias.data[0]
    seen = torch.rand(4, network.codec.size, generator=torch.Generator().manual_seed(0))
    if network.protocol.kind == "traffic":
        seen[:, 11:15] = seen[:, 7:11]  # the same levels
    swapped = seen[:, [1, 0, 2, 4, 3, *range(5, network.codec.size)]]
    names = [
        network.protocol.choice_name(slot, choice)
        for slot, count in enumerate(network.protocol.slot_choices)
        for choice in range(count)
    ]
    others = [name.replace("U1", "U_").replace("U2", "U1").replace("U_", "U2") for name in names]
    before, after = actor(seen).detach().numpy(), actor(swapped).detach().numpy()
    assert after[:, list(map(names.index, others))] == pytest.approx(before, abs=1e-5)
    assert np.abs(after - before).max() > 1e-3


def test_a_model_trained_under_the_wrapper_is_scored_on_the_true_reward_and_the_fast_path():
    model = PPO("MlpPolicy", RelayVecEnv(ShapeRewardVector(RelayVectorEnv(4))), seed=0)
    comparison = compare(Network(), [model], frames=4096, regret=False)
    assert comparison.results[0].objective == pytest.approx(comparison.results[0].sum_rate)
    assert not any("step by step" in note for note in comparison.notes)


def test_tracks_and_refusals(tmp_path):
    assert load_recipe("ppo", "model-free", random_starts=True).track == "model-informed"
    with pytest.raises(InputError, match="Turn one off"):
        load_recipe("ppo", "model-free", shaping=True)
    with pytest.raises(InputError, match="Use mlp"):
        train(Network("round-robin"), out=tmp_path / "run", policy="shared", **SHORT)
