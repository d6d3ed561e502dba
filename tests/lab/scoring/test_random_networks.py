"""Solving and scoring on random networks, against the same networks written out by hand."""

import copy
import types
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import relay_baselines
from relay_agents import load_agent, train
from relay_baselines import drawn_networks
from relay_env import InputError, Network, RelayEnv
from relay_lab import compare, solve

RANDOM = Network(shadowing_db=10, show_means=True)


def written_out(drawn, **fields):
    """A network with no shadowing, whose stated means are the drawn ones."""
    moved = 10 * np.array(drawn.scenario.shadowing_draw)
    means = 10 * np.log10(drawn.scenario.mean_gains) + moved
    gains = {"ue_relay_db": means[:2], "ue_bs_db": means[2:4], "relay_bs_db": means[-1]}
    if drawn.protocol.name == "selection":
        gains = {"first_hop_db": means[:1], "second_hop_db": means[1:]}
    return Network(drawn.protocol.name, **gains, **fields)


@pytest.mark.parametrize(
    "network", [RANDOM, Network("selection", first_hop_db=10, second_hop_db=10, shadowing_db=10)]
)
def test_each_network_is_solved_and_played_by_itself(network):
    names, told = ["optimal", "priced", "greedy"], []
    found = compare(network, names, networks=3, frames=3 * 2**18, progress=told.append)
    alone = [compare(written_out(n), names, frames=2**18) for n in drawn_networks(network, 3)]
    optima = np.array([each.optimum for each in alone])
    assert "solving network 3 of 3" in told
    assert found.optimum == pytest.approx(optima.mean(), rel=1e-4)
    assert solve(network, networks=3).to_dict()["optimum"] == found.optimum
    for name in names:
        rates, result = np.array([each[name].objective for each in alone]), found[name]
        assert result.objective == pytest.approx(rates.mean(), rel=0.004)
        students = np.clip(stats.ttest_1samp(rates, 0).confidence_interval(), 0, None)
        assert result.ci95 == pytest.approx(students, abs=0.04)
        assert result.share_of_optimum == pytest.approx(rates.sum() / optima.sum(), abs=0.004)
        assert result.worst_share == pytest.approx((rates / optima).min(), abs=0.006)
        assert result.regret == pytest.approx((optima - rates).mean(), abs=0.015)


def test_with_traffic_the_delay_is_of_all_networks_bits():
    network = Network("traffic-nodba", shadowing_db=10, ul_arrivals=0.1, dl_arrivals=0.1)
    found = compare(network, ["hops", "by-level"], networks=2, frames=2**19)
    light = {"ul_arrivals": 0.1, "dl_arrivals": 0.1}
    alone = [
        compare(written_out(n, **light), ["hops"], frames=2**18) for n in drawn_networks(network, 2)
    ]
    assert found.headroom == pytest.approx(np.mean([each.headroom for each in alone]), rel=1e-3)
    assert found["hops"].delay == pytest.approx(np.mean([c["hops"].delay for c in alone]), rel=0.02)
    each_flow = np.mean([each["hops"].user_delay for each in alone], axis=0)
    np.testing.assert_allclose(found["hops"].user_delay, each_flow, rtol=0.05)
    assert found["hops"].worst_share is found["hops"].delay_p99 is None


@pytest.mark.usefixtures("hasty")
def test_the_bound_with_memory_is_the_drawn_networks():
    drawn = drawn_networks(Network(shadowing_db=10, correlation=0.8), 2)[0]
    bounds = map(relay_baselines.upper_bound, (drawn, written_out(drawn, correlation=0.8)))
    assert next(bounds).rate == pytest.approx(next(bounds).rate, rel=0.003)


@pytest.mark.parametrize("wrap", [lambda env: env, gymnasium.wrappers.TimeAwareObservation])
def test_a_users_policy_is_shown_each_networks_means(wrap):
    seen = set()

    def policy(observation):
        seen.add(tuple(np.round(observation[7:12], 4).tolist()))
        return 0

    compare(
        wrap(gymnasium.make("RelayNODBA-v0", scenario=RANDOM)),
        [policy],
        networks=2,
        frames=64,
        regret=False,
    )
    for drawn in drawn_networks(RANDOM, 2):
        assert any(np.allclose(means, drawn.scenario.shadowing_draw, atol=1e-3) for means in seen)


def test_training_never_draws_the_networks_that_are_scored():
    scored = np.array([each.scenario.shadowing_draw for each in drawn_networks(RANDOM)])
    envs = gymnasium.make_vec("RelayNODBA-v0", 32, scenario=RANDOM)
    for seed in range(10):
        assert not np.isin(envs.reset(seed=seed)[0][:, 7:], scored.astype(np.float32)).any()


@pytest.mark.parametrize("protocol", ["nodba", "traffic-nodba"])
def test_by_level_prices_a_bit_by_its_buffers_level(protocol):
    env = RelayEnv(protocol=protocol, shadowing_db=10)
    policy, (observation, _) = relay_baselines.make("by-level", env), env.reset(seed=0)

    def relay(queues):
        return np.atleast_2d(queues)[:, :2].sum(axis=0)

    def worth(action):
        twin = copy.deepcopy(env)
        info = twin.step(action)[4]
        prices = 0.8 - 0.6 * relay(env.queues) / 10
        stored = relay(info["queues"]) - relay(env.queues)
        return info["ul_delivered"] + info["dl_delivered"] + prices @ stored

    for _ in range(60):
        action = policy.predict(observation)[0]
        assert worth(action) > max(map(worth, range(env.action_space.n))) - 1e-3
        observation = env.step(action)[0]


def test_priced_nominal_keeps_the_nominal_prices():
    observations = gymnasium.make_vec("RelayNODBA-v0", 500, scenario=RANDOM).reset(seed=0)[0]
    nominal = relay_baselines.make("priced", Network()).predict(observations[:, :7])[0]
    for network in RANDOM, drawn_networks(RANDOM)[0]:
        policy = relay_baselines.make("priced-nominal", network)
        np.testing.assert_array_equal(policy.predict(observations)[0], nominal)


@pytest.mark.parametrize(
    "needs_one",
    [
        relay_baselines.tune_lambdas,
        relay_baselines.solve_optimum,
        relay_baselines.upper_bound,
        relay_baselines.RecordRegret,
        lambda env: relay_baselines.make("paper", env),
        lambda env: relay_baselines.make("optimal", env),
    ],
)
def test_the_nominal_network_never_stands_in_silently(needs_one):
    with pytest.raises(InputError, match="drawn_networks"):
        needs_one(RelayEnv(RANDOM))


def test_a_count_of_networks_needs_shadowing():
    with pytest.raises(InputError, match="Give shadowing_db"):
        compare(Network(), ["greedy"], networks=4)


def test_the_pretrained_agent_serves_unseen_networks():
    found = compare(RANDOM, ["femto-nodba-shadowed", "priced", "greedy"], networks=3, frames=2**16)
    agent, priced, greedy = (result.regret for result in found.results)
    assert agent < min(priced, 0.05 * greedy)


@pytest.mark.parametrize(("algo", "recipe"), [("afterstate", "tuned"), ("ppo", "few-frames")])
def test_an_agent_knows_whether_it_was_shown_the_means(algo, recipe, tmp_path):
    train(RANDOM, algo, out=tmp_path, recipe=recipe, frames=512, checkpoints=1)
    assert load_agent(tmp_path).network.scenario == RANDOM.scenario
    for change, words in ({"show_means": False}, "means shown"), ({"shadowing_db": 5}, "transfer"):
        with pytest.raises(InputError, match=words):
            load_agent(tmp_path, RANDOM.replace(**change))


@pytest.mark.parametrize("normalised", [False, True])
def test_an_sb3_model_plays_with_the_means_shown(normalised):
    envs = DummyVecEnv([lambda: RelayEnv(RANDOM)])
    envs = VecNormalize(envs) if normalised else envs
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(64)

    def by_hand(observation):
        seen = envs.normalize_obs(observation) if normalised else observation
        return model.predict(seen, deterministic=True)[0]

    agreed = compare(RANDOM, [model], networks=2, frames=64, regret=False).results[0]
    batched = types.SimpleNamespace(predict=by_hand)
    plain = compare(RANDOM, [batched], networks=2, frames=64, regret=False).results[0]
    assert agreed.objective == pytest.approx(plain.objective)


def test_what_would_be_tuned_on_the_wrong_network_is_refused():
    def factory(env):
        return relay_baselines.make("priced", Network(relay_bs_db=env.mean_gains_db[-1]))

    env = RelayEnv(RANDOM)
    env.reset(seed=0)
    with pytest.raises(InputError, match="must serve many random networks"):
        compare(env, [factory])
    for played in RANDOM.nominal(), RANDOM.replace(rician_k=5):
        with pytest.raises(InputError, match="tuned_on is a random network"):
            compare(played, ["priced"], tuned_on=RANDOM)


@pytest.mark.parametrize(("then", "now"), [(0, 10), (10, 0)])
def test_a_run_is_not_resumed_with_other_shadowing(cli, then, now):
    train(Network(shadowing_db=then), "afterstate", out="run", frames=512, checkpoints=1)
    assert "shadowing_db" in cli.error("train", "--resume", "--out=run", f"--shadowing-db={now}")


def test_the_commands(cli):
    flags = "--shadowing-db=10", "--show-means", "--networks=2"
    printed = cli.json("compare", *flags, "--policies=priced,by-level", "--frames=4096", "--out=o")
    assert [len(each["shadowing_draw"]) for each in printed["networks"]] == [5, 5]
    assert printed["optimum"] == cli.json("solve", *flags)["optimum"]
    assert "nominal network" in cli("solve", *flags).out
    assert "% on the worst" in Path("o/report.html").read_text(encoding="utf-8")
    assert "frame 1" in cli("watch", "--shadowing-db=10", "--frames=1", "--policy=priced").out
