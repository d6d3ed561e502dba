import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
import theory
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import relay_baselines
from relay_baselines import RecordRegret, RecordRegretVector, solve_optimum, tune_lambdas
from relay_env import InputError, Network, RelayVectorEnv, decode_observation

SEVEN_USERS = {
    "ue_relay_db": np.linspace(-3, -12, 7),
    "ue_bs_db": np.linspace(-30, -20, 7),
    "ue_power_dbm": np.linspace(12, 24, 7),
    "ul_buffer": 6,
    "dl_buffer": 12,
}


def situations(protocol, fields, count=1500):
    """Random channels and levels, and what every choice would offer and send there."""
    envs = RelayVectorEnv(count, fields, protocol=protocol)
    sizes = (envs.scenario.ul_buffer, envs.scenario.dl_buffer)
    envs.reset()
    levels = np.random.default_rng(0).random(envs.queues.shape) * np.minimum(sizes, 12)
    observations = envs.reset(seed=0, options={"queues": levels})[0]
    seen = decode_observation(envs, observations)
    queues = seen.queues.reshape(count, -1, 2)[:, 0]
    offered = theory.offers(protocol, envs.scenario, seen.gains)
    return (
        envs,
        observations,
        queues,
        [(table, theory.sent(table, queues, sizes)) for table in offered],
    )


def assert_best(actions, slot_scores):
    for choices, scores in zip(actions.reshape(len(actions), -1).T, slot_scores, strict=True):
        np.testing.assert_allclose(
            scores[np.arange(len(scores)), choices], scores.max(axis=1), atol=1e-5
        )


@pytest.mark.parametrize("name", ["paper", "priced", "greedy"])
def test_the_shortlist_finds_what_brute_force_does(protocol, name):
    envs, observations, _, slots = situations(protocol, SEVEN_USERS)
    tuning = tune_lambdas(envs)
    prices = {"paper": tuning.prices, "priced": tuning.ceiling_prices, "greedy": np.zeros(2)}[name]
    ul, dl = prices.reshape(-1, 2)[0]
    scores = [moved @ [1, ul, 1 - ul, dl, 1 - dl] for _, moved in slots]
    if name == "paper":
        for score, (offered, moved) in zip(scores, slots, strict=True):
            score[(moved < offered)[..., [1, 3]].any(axis=-1)] = -np.inf
    assert_best(relay_baselines.make(name, envs).predict(observations)[0], scores)


@pytest.mark.parametrize("protocol", ["odba", "nodba"])
def test_optimal_is_greedy_in_the_value_function(protocol):
    envs, observations, queues, slots = situations(protocol, SEVEN_USERS, 300)
    value = solve_optimum(envs).value
    scores = [
        moved[..., [0, 2, 4]].sum(axis=-1)
        + value(queues[:, None] + moved[..., [1, 3]] - moved[..., [2, 4]])
        for _, moved in slots
    ]
    assert_best(relay_baselines.make("optimal", envs).predict(observations)[0], scores)


@pytest.mark.parametrize(
    ("lambdas", "barred"),
    [((-0.4, -0.2), []), ((-0.4, -1.7), []), ((-0.4, 0.1), [1, 3]), ((-1.2, -0.3), [0, 2])],
    ids=["Case I", "Case I, a drain hurts", "Case II", "Case III"],
)
def test_proposition_2_at_a_users_lambdas(lambdas, barred):
    envs, observations, _, [(_, moved)] = situations(
        "nodba", SEVEN_USERS | {"ul_buffer": np.inf, "dl_buffer": np.inf}
    )
    scores = moved @ [1, -lambdas[0], 1 + lambdas[0], -lambdas[1], 1 + lambdas[1]]
    scores[:, np.isin(np.repeat([0, 1, 2, 3], [42, 42, 1, 1]), barred)] = -np.inf
    assert_best(
        relay_baselines.make("paper", envs, lambdas=lambdas).predict(observations)[0], [scores]
    )


def test_proposition_1_case_2_is_direct():
    envs, observations, _, slots = situations("odba", SEVEN_USERS)
    for policy in (
        relay_baselines.make("paper", envs, lambdas=(0.2, -1)),
        relay_baselines.make("direct", envs),
    ):
        assert_best(policy.predict(observations)[0], [moved[..., 0] for _, moved in slots])


def test_greedy_stores_when_it_cannot_deliver():
    class NoDirectLink:
        def draw(self, rng, mean_gains, shape, state):
            return np.ones(shape) * [1, 2, 0, 0, 1], None

    env = gymnasium.make("relay_env:RelayODBA-v0", channel=NoDirectLink())
    action, _ = relay_baselines.make("greedy", env).predict(env.reset(seed=0)[0])
    assert env.unwrapped.action_name(action) == "W2(U2) + W6"


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("direct", {}, "no 'direct'"),
        ("papr", {}, "Did you mean 'paper'"),
        ("paper", {"lambdas": [-1, 0]}, "no case"),
        ("paper", {"lambdas": [1, 2, 3]}, "lambdas"),
        ("paper", {"lambdas": [np.nan, -0.2]}, "lambdas"),
        ("greedy", {"lambdas": [-0.5, -0.5]}, "only paper and priced"),
    ],
)
def test_bad_requests(name, arguments, message):
    with pytest.raises(InputError, match=message):
        relay_baselines.make(name, Network("nodba"), **arguments)


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", ["paper", "random"])
def test_predict_fits_wrapped_envs(env_id, name, flat):
    env = gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.make(env_id, flat_actions=flat))
    policy, observation = relay_baselines.make(name, env), env.reset(seed=0)[0]
    assert policy.predict(observation)[0] in env.action_space
    assert all(
        action in env.action_space for action in policy.predict(np.stack([observation] * 3))[0]
    )
    with pytest.raises(InputError, match="shape"):
        policy.predict(observation[:-1])


def test_sb3_evaluates_a_baseline():
    env = Monitor(gymnasium.make("relay_env:RelayNODBA-v0"))
    env.reset(seed=0)
    total, _ = evaluate_policy(relay_baselines.make("paper", env), env, n_eval_episodes=10)
    assert total / 1000 == pytest.approx(3.774, abs=0.05)


def test_the_regret_wrappers_agree_and_measure_the_gap(env_id):
    envs = RecordRegretVector(gymnasium.make_vec(env_id, 200, max_episode_steps=300))
    envs.reset(seed=0)
    envs.action_space.seed(0)
    steps = [envs.step(envs.action_space.sample()) for _ in range(301)]
    regrets, rewards = (
        np.array([pick(s) for s in steps[50:300]])
        for pick in (lambda s: s[4]["regret"], lambda s: s[1])
    )
    assert regrets.min() >= 0
    assert regrets.mean() == pytest.approx(solve_optimum(envs).rate - rewards.mean(), abs=0.03)
    assert "regret" not in steps[-1][4]  # that step only resets

    env, one = (
        RecordRegret(gymnasium.make(env_id)),
        RecordRegretVector(gymnasium.make_vec(env_id, 1)),
    )
    optimal, observation = relay_baselines.make("optimal", env), env.reset(seed=1)[0]
    one.reset(seed=1)
    for frame in range(40):
        action = env.action_space.sample() if frame % 2 else optimal.predict(observation)[0]
        observation, *_, info = env.step(action)
        assert info["regret"] == one.step(np.array([action]))[4]["regret"][0]
        assert frame % 2 or info["regret"] < 1e-4


def test_regret_needs_the_optimum():
    with pytest.raises(InputError, match="not known"):
        RecordRegret(gymnasium.make("relay_env:RelayNODBA-v0", csi_delay=1))


def test_threads_and_copies_of_a_baseline_choose_alike():
    envs = RelayVectorEnv(4096)
    batches = [envs.reset(seed=seed)[0] for seed in range(16)]
    expected = [relay_baselines.make("greedy", envs).predict(batch)[0] for batch in batches]
    policy = relay_baselines.make("greedy", envs)
    policy.predict(batches[0])
    for each in (policy, copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))):
        with ThreadPoolExecutor(4) as pool:
            chosen = [actions for actions, _ in pool.map(each.predict, batches)]
        np.testing.assert_array_equal(chosen, expected)


def test_a_baseline_follows_a_new_rule():
    envs = RelayVectorEnv(64, protocol="odba")
    observations = envs.reset(seed=0)[0]
    policy, direct = (relay_baselines.make(name, envs) for name in ("greedy", "direct"))
    expected = direct.predict(observations)[0]
    levels = envs.reset(seed=0, options={"queues": [3, 3]})[0]
    assert (policy.predict(levels)[0] != expected).any()
    policy.rule = direct.rule
    np.testing.assert_array_equal(policy.predict(levels)[0], expected)
