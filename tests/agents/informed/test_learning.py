import numpy as np
import pytest
from helpers import IDS, THREE_USERS, TRAFFIC_IDS

from relay_agents import load_agent, pretrained_names, train
from relay_agents.informed.backlogged import BackloggedLookahead
from relay_agents.recipes import recipe_for
from relay_agents.runs.catalogue import folder_of
from relay_agents.runs.manifest import read_manifest
from relay_agents.training.environments import as_learner_meets, bare_envs
from relay_env import Network, RelayVectorEnv
from relay_lab import compare


@pytest.mark.parametrize("every_choice", [False, True])
def test_the_lookahead_predicts_the_shaped_reward(protocol, every_choice):
    envs = RelayVectorEnv(64, THREE_USERS, protocol=protocol, dl_buffer=np.inf, delay_penalty=0.02)
    lookahead, rng = BackloggedLookahead(envs.network, 3, every_choice), np.random.default_rng(0)
    observations = envs.reset(seed=0)[0]
    for _ in range(10):
        outlook = lookahead(observations)
        ranks = rng.integers(outlook.choices.shape[2], size=(*outlook.choices.shape[:2], 1))
        choices, predicted = (np.take_along_axis(a, ranks, axis=2)[..., 0] for a in outlook[:2])
        after, rewards, _, _, info = envs.step(envs.network.actions.from_choices(choices))
        shaped = lookahead.shaped_rewards(observations, rewards, info)
        np.testing.assert_allclose(predicted.sum(axis=1), shaped, atol=1e-4)
        observations = after


@pytest.mark.parametrize("algo", ["afterstate", "ppo", "maskable-ppo", "dqn"])
def test_a_short_training_lowers_regret(algo, tmp_path):
    """The targets are measured in benchmarks/learning.py. This only shows that learning works."""
    network = Network("nodba", ul_buffer=5, dl_buffer=5)
    before = train(network, algo, out=tmp_path / "a", frames=1, learning_rate=1e-9, checkpoints=1)
    after = train(network, algo, out=tmp_path / "b", frames=150_000, checkpoints=1)
    played = compare(network, {"before": before, "after": after}, frames=50_000)
    assert played["after"].regret < played["before"].regret / 2


def test_copies_share_their_channels_and_nothing_else():
    network = Network(correlation=0.9)
    recipe = recipe_for(network, "afterstate", None, n_envs=12)
    env = as_learner_meets(bare_envs(network, recipe, 0, 0), recipe)
    env.reset()
    copies = env.step(np.arange(12) % 6)[0].reshape(4, 3, -1)
    assert (copies[..., :5] == copies[0, :, :5]).all()
    assert len(np.unique(copies[0, :, 0])) == 3
    assert len(np.unique(copies[..., 5:].reshape(12, 2), axis=0)) == 12


def test_afterstate_is_not_told_the_fading_distribution(tmp_path):
    """Given the same frames, it learns the same weights whatever model the scenario names."""
    frames = np.random.default_rng(0).exponential(Network().scenario.mean_gains, (64, 16, 5))

    def scripted(self, rng, mean_gains, shape, state):
        return np.resize(frames, shape), None

    weights = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("relay_env.channels.fading.Fading.draw", scripted)
        for k in (0, 10):
            agent = train(
                Network(rician_k=k), "afterstate", out=tmp_path / str(k), frames=5000, checkpoints=1
            )
            weights.append(agent._module.weights.detach().numpy())
    assert weights[0].any()
    np.testing.assert_array_equal(*weights)


BACKLOGGED = [f"{preset}-{name}" for preset in ("femto", "pico") for name in IDS]


def test_every_protocol_has_a_pretrained_agent():
    assert {*BACKLOGGED, *(f"femto-{name}" for name in TRAFFIC_IDS)} <= {*pretrained_names()}
    for name in pretrained_names():
        assert read_manifest(folder_of(name))[0].command.startswith("relay-env train")


@pytest.mark.parametrize("name", BACKLOGGED)
def test_pretrained_agents_are_near_the_optimum(name):
    preset, protocol = name.split("-", 1)
    played = compare(Network(protocol, preset), [load_agent(name)], frames=100_000)
    assert played.results[0].regret < 0.003 * played.optimum


@pytest.mark.parametrize(("protocol", "hops"), [("traffic-nodba", 3.574), ("traffic-odba", 4.658)])
def test_pretrained_agents_cut_the_delay(protocol, hops):
    (result,) = compare(Network(protocol), [f"femto-{protocol}"], frames=50_000).results
    assert result.delay < 0.9 * hops
