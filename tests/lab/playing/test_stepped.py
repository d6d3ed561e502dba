"""A user's policy is scored in the world that it was made for."""

import dataclasses
import itertools

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from plain import length_of, plain_rate
from sb3_contrib.common.wrappers import TimeFeatureWrapper
from stable_baselines3.common.monitor import Monitor

import relay_baselines
from relay_env import InputError, Network, RelayEnv
from relay_lab import compare

ID, FRAMES = "relay_env:RelayNODBA-v0", 2048
PRICED = relay_baselines.make("priced", Network())


def score(env, policy, **options):
    return compare(env, {"mine": policy}, frames=FRAMES, **{"regret": False} | options)


def is_slow(comparison):
    return any("step by step" in note for note in comparison.notes)


def threshold(observation):
    return 4 if observation[5] > 0.5 else int(observation[1] > observation[0])


def reversed_world(env):
    env = wrappers.TransformObservation(env, lambda o: o[::-1], None)
    env = wrappers.TransformAction(env, lambda action: 5 - action, None)
    return wrappers.TransformReward(env, lambda reward: -7 * reward)


def in_reverse(observation):
    return 5 - threshold(observation[::-1])


def test_wrappers_are_kept_and_rates_and_regret_come_from_the_bare_environment():
    env = reversed_world(gymnasium.make(ID, max_episode_steps=50))
    played = compare(env, {"mine": in_reverse, "paper": "paper"}, frames=FRAMES)
    expected = plain_rate(played, lambda env: in_reverse, reversed_world)
    assert played["mine"].sum_rate == pytest.approx(expected, rel=1e-12)
    bare = score(Network(), threshold, regret=True)["mine"]
    assert (played["mine"].sum_rate, played["mine"].regret) == (bare.sum_rate, bare.regret)
    assert played["paper"] == compare(Network(), ["paper"], frames=FRAMES)["paper"]
    assert "mine was played step by step" in played.notes[0]
    assert "paper played the bare environment" in played.notes[1]


@pytest.mark.parametrize("fields", [{}, {"correlation": 0.9, "csi_delay": 2}])
def test_both_paths_play_the_same_channels(protocol, fields, monkeypatch):
    monkeypatch.setattr("relay_lab.playing.stepped._GAINS_KEPT", 10_000)  # so it draws again
    network = Network(protocol, fields)
    greedy = relay_baselines.make("greedy", network)

    class Batched:
        predict = staticmethod(greedy.predict)

    policies = {"fast": Batched(), "slow": lambda observation: greedy.predict(observation)[0]}
    played = compare(network, policies, frames=64, regret=False)
    assert played.difference("fast", "slow").difference == 0
    assert played["fast"] == dataclasses.replace(played["slow"], policy="fast")
    assert [note.split()[0] for note in played.notes if "step by step" in note] == ["slow"]


def test_a_function_with_memory_gets_one_replica_at_a_time():
    ours, theirs = itertools.cycle([0, 4]), itertools.cycle([0, 4])
    played = score(Network(), lambda o: next(ours))
    assert played["mine"].sum_rate == pytest.approx(
        plain_rate(played, lambda env: lambda o: next(theirs)), rel=1e-12
    )
    assert played["mine"].sum_rate == pytest.approx(2.869, abs=0.1)


def reading(env):
    return lambda observation: 4 if env.unwrapped.queues[0] > 5 else 0


def test_a_function_may_read_its_env():
    env = gymnasium.make(ID)
    played = score(env, reading(env))
    assert played["mine"].sum_rate == pytest.approx(plain_rate(played, reading), rel=1e-12)
    assert played["mine"].sum_rate == pytest.approx(3.319, abs=0.1)
    assert score(Network(), reading)["mine"] == played["mine"]  # built from the env that is played


@pytest.mark.parametrize("was_reset", [True, False])
def test_reading_an_env_that_is_not_played_is_refused(was_reset):
    other = gymnasium.make(ID)
    if was_reset:
        other.reset(seed=0)
    with pytest.raises(InputError, match="not the one being played"):
        score(Network(), reading(other))


def test_a_policy_may_plan_on_an_env_of_its_own():
    simulator = RelayEnv()

    def planning(observation):
        simulator.reset(seed=0, options={"queues": 10 * observation[5:]})
        return 4 if simulator.queues[0] > 5 else 0

    played = score(Network(), planning)
    assert played["mine"].sum_rate == pytest.approx(plain_rate(played, reading), rel=1e-12)


class Alternates:
    """One memory for all rows of a batch."""

    def __init__(self, env):
        self.calls = 0

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        actions = 4 * ((self.calls + np.arange(len(observations))) % 2)
        self.calls += len(observations)
        return actions, state


class ReadsItsEnv:
    def __init__(self, env):
        self.env = env

    def predict(self, observations, **_):
        return np.full(len(observations), reading(self.env)(None)), None


class Estimator:
    def __init__(self, env):
        pass

    def predict(self, X):
        return np.where(X[:, 5] > 0.5, 4, X[:, 1] > X[:, 0])


class OneAtATime(Estimator):
    def predict(self, observation, deterministic=True):
        return int(np.argmax(observation[:2])) if np.max(observation[5:6]) <= 0.5 else 4, None


class Recurrent(Estimator):
    def predict(self, observations, state, episode_start, deterministic):
        state = np.where(episode_start, 0, 4 - (0 if state is None else state))
        return state, state


def alternating(env):
    actions = itertools.cycle([0, 4])
    return lambda observation: next(actions)


@pytest.mark.parametrize(
    ("policy", "same_as", "slow"),
    [
        (Alternates, alternating, True),
        (ReadsItsEnv, reading, True),
        (Estimator, lambda env: threshold, False),
        (OneAtATime, lambda env: threshold, True),
        (Recurrent, alternating, False),
    ],
)
def test_predict_is_batched_only_where_that_changes_nothing(policy, same_as, slow):
    played = score(Network(), policy)
    assert played["mine"].sum_rate == pytest.approx(plain_rate(played, same_as), rel=1e-12)
    assert is_slow(played) == slow
    assert played["mine"].track is None


class Repeat(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class StartsFull(gymnasium.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"queues": [10, 10]})


class Sticky(gymnasium.ActionWrapper):
    def reset(self, **arguments):
        self.last = None
        return self.env.reset(**arguments)

    def action(self, action):
        played, self.last = action if self.last is None else self.last, action
        return played


def frozen_normalisation(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.mean, env.update_running_mean = env.obs_rms.mean + 0.3, False
    return env


STACKABLE = [
    lambda env: wrappers.TransformObservation(env, lambda o: -2 * o, None),
    lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    lambda env: wrappers.DelayObservation(env, 2),
    lambda env: wrappers.DtypeObservation(env, np.float64),
    lambda env: wrappers.TransformAction(
        env, lambda action: (action + 1) % env.action_space.n, None
    ),
    lambda env: wrappers.TransformReward(env, lambda reward: 0.0),
    wrappers.NormalizeReward,
    wrappers.RecordEpisodeStatistics,
    frozen_normalisation,
    Monitor,
    Repeat,
    StartsFull,
    Sticky,
]


@pytest.mark.filterwarnings("ignore:overflow encountered in cast")  # Gymnasium's infinite bounds
@settings(max_examples=15)
@given(
    stack=st.lists(st.sampled_from(STACKABLE), max_size=4, unique=True),
    protocol=st.sampled_from(["nodba", "odba", "round-robin"]),
    seed=st.integers(0, 1000),
)
def test_any_stack_of_wrappers_agrees_with_a_plain_loop(stack, protocol, seed):
    def wrap(env):
        for wrapper in stack:
            env = wrapper(env)
        return env

    env = wrap(wrappers.TimeLimit(RelayEnv(protocol=protocol, flat_actions=True), 30))
    size = (env.action_space.n, *env.observation_space.shape)
    weights = np.random.default_rng(seed).normal(size=size)

    def linear(observation):
        return int(np.argmax(weights @ observation))

    played = compare(env, [linear], seed=seed, frames=320, regret=False)
    expected = plain_rate(played, lambda env: linear, wrap)
    assert played["linear"].sum_rate == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_vector_wrappers_are_kept(mode):
    envs = gymnasium.make_vec(ID, 2, mode, max_episode_steps=20)
    envs = wrappers.vector.TransformObservation(envs, lambda o: o[:, ::-1])
    played = score(envs, lambda observation: threshold(observation[::-1]))
    assert played["mine"].sum_rate == pytest.approx(plain_rate(played, lambda env: threshold))


def test_the_users_env_keeps_its_limit_statistics_and_random_stream(tmp_path):
    def make():
        env = gymnasium.make(ID, max_episode_steps=3, render_mode="rgb_array")
        env = wrappers.NormalizeObservation(env)
        env.reset(seed=1)
        return env

    env, twin = make(), make()
    score(wrappers.RecordVideo(env, tmp_path / "videos"), lambda observation: 0)
    np.testing.assert_array_equal(env.reset()[0], twin.reset()[0])
    assert [env.step(0)[3] for _ in range(3)] == [False, False, True]
    assert not list(tmp_path.rglob("*.mp4"))


def test_replicas_are_not_cut_by_the_time_limit():
    starts = []

    class Counts(gymnasium.Wrapper):
        def reset(self, **arguments):
            starts.append(0)
            return self.env.reset(**arguments)

        def step(self, action):
            starts[-1] += 1
            return self.env.step(action)

    env = wrappers.Autoreset(Counts(gymnasium.make(ID, max_episode_steps=10)))
    played = score(env, threshold)
    assert starts == [length_of(played)] * played.replicas


class Terminates(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


class Resets(gymnasium.Wrapper):
    def step(self, action):
        self.env.reset()
        return self.env.step(action)


@pytest.mark.parametrize(
    ("wrap", "policy", "message"),
    [
        (Terminates, threshold, "terminated the episode"),
        (Resets, threshold, "reset in the middle"),
        (Monitor, torch.nn.Linear(7, 6), "bare torch module"),
        (Monitor, lambda observation, info: 0, "callable with one observation"),
    ],
)
def test_what_has_no_right_score_is_refused(wrap, policy, message):
    with pytest.raises(InputError, match=message):
        score(wrap(gymnasium.make(ID)), policy)


def simulating(env):
    """Written for the bare environment, which it uses as a model of the network."""
    size = env.scenario.ul_buffer

    def policy(observation):
        env.reset(seed=0, options={"queues": size * observation[5:]})
        level = env.queues[0]
        env.step(0)
        return 4 if level > 5 else 0

    return policy


def test_a_policy_may_use_the_env_that_it_was_built_from_as_a_simulator():
    played = compare(gymnasium.make(ID), [simulating], frames=64, regret=False)
    assert played["simulating"].sum_rate == pytest.approx(plain_rate(played, reading), rel=1e-12)
    env = RelayEnv()
    with pytest.raises(InputError, match="steps the environment that is being played"):
        score(env, lambda observation: env.step(4) and 0)


def test_memory_on_the_object_survives_a_change_of_batch():
    class Smoothing:
        level = 0.0

        def predict(self, observations):
            self.level = (self.level + observations[:, 5]) / 2
            return np.where(self.level > 0.5, 4, 0)

    policy, network = Smoothing(), Network(correlation=0.99)
    played = compare(network, [policy], regret=False)
    assert played.frames > 2**21
    assert not is_slow(played)
    again = score(network, policy)
    expected = plain_rate(again, lambda env: lambda o, own=Smoothing(): own.predict(o[None])[0])  # noqa: B008
    assert again["mine"].sum_rate == pytest.approx(expected, rel=1e-12)


def test_a_time_feature_is_held_still():
    def policy(observation):
        return threshold(observation) if observation[-1] == 1 else 5

    played = score(TimeFeatureWrapper(gymnasium.make(ID, max_episode_steps=50)), policy)
    assert played["mine"].sum_rate == pytest.approx(plain_rate(played, lambda env: threshold))
