"""SB3 models come as they are. Each expected rate is from SB3's own wrappers in a plain loop."""

import copy
import functools
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from plain import length_of, plain_rate, rate_of, replicas_of
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

from relay_agents import train
from relay_env import InputError, Network
from relay_lab import compare

ID, FRAMES = "relay_env:RelayNODBA-v0", 2048
SMALL = {
    PPO: {"n_steps": 64},
    MaskablePPO: {"n_steps": 64},
    RecurrentPPO: {"n_steps": 64, "n_epochs": 1, "policy_kwargs": {"lstm_hidden_size": 8}},
    TRPO: {"n_steps": 64},
    A2C: {},
    DQN: {"buffer_size": 500},
    QRDQN: {"buffer_size": 500, "policy_kwargs": {"n_quantiles": 4}},
    ARS: {"n_delta": 2, "zero_policy": False},
}
WORLDS = {
    "normalised": VecNormalize,
    "stacked": lambda env: VecFrameStack(env, 3),
    "normalised, stacked": lambda env: VecFrameStack(VecNormalize(env), 3),
    "stacked, normalised": lambda env: VecNormalize(VecFrameStack(env, 3)),
}


def learned(algorithm, wrap=lambda env: env, **options):
    env = wrap(make_vec_env(ID, 1 if algorithm is ARS else 2, seed=0, **options))
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    return algorithm(policy, env, seed=0, **SMALL[algorithm]).learn(128)


def sb3_rate(comparison, model, wrap=lambda env: env):
    meters = replicas_of(comparison)
    env = wrap(DummyVecEnv([lambda meter=meter: meter for meter in meters]))
    if statistics := model.get_vec_normalize_env():
        scaling = env if isinstance(env, VecNormalize) else env.venv
        scaling.obs_rms, scaling.training = copy.deepcopy(statistics.obs_rms), False
    observations, state = env.reset(), None
    for frame in range(length_of(comparison)):
        masked = isinstance(model, MaskablePPO)
        masks = {"action_masks": np.stack(env.env_method("action_masks"))} if masked else {}
        starts = np.full(len(meters), frame == 0)
        actions, state = model.predict(observations, state, starts, True, **masks)
        observations = env.step(actions)[0]
    return rate_of(meters, comparison)


def score(env, policy, **options):
    return compare(env, {"mine": policy}, frames=FRAMES, regret=False, **options)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("algorithm", SMALL, ids=lambda algorithm: algorithm.__name__)
def test_zips_of_every_discrete_algorithm_load(algorithm):
    model = learned(algorithm)
    model.save("model.zip")
    played = score(Network(), "model.zip")
    assert played["mine"].sum_rate == pytest.approx(sb3_rate(played, model), rel=1e-12)
    assert played.notes == [
        "mine plays with no Gymnasium wrappers, and does not show whether it had any."
    ]


@pytest.mark.parametrize("world", WORLDS)
def test_vec_wrappers_are_played_frozen_and_left_unchanged(world):
    model = learned(PPO, WORLDS[world])
    statistics, last = model.get_vec_normalize_env(), model.env.unwrapped.get_attr("gains")
    before = pickle.dumps(statistics)
    played = score(Network(), model)
    expected = sb3_rate(played, model, WORLDS[world])
    assert played["mine"].sum_rate == pytest.approx(expected, rel=1e-12)
    assert "frozen" in played.notes[0]

    model.save("model.zip")
    assert score(model.env, PPO.load("model.zip"))["mine"] == played["mine"]
    named = {}
    if statistics:
        statistics.save("statistics.pkl")
        named = {"vec_normalize": "statistics.pkl"}
    assert score(Network(), "model.zip", **named)["mine"] == played["mine"]
    assert pickle.dumps(statistics) == before
    np.testing.assert_array_equal(model.env.unwrapped.get_attr("gains"), last)


def test_a_function_on_a_vec_env_sees_what_that_gives():
    model = learned(PPO, WORLDS["normalised, stacked"])
    policies = [model, lambda observation: model.predict(observation, deterministic=True)[0]]
    played = compare(model.env, policies, frames=32, regret=False)
    first, second = played.results
    assert "<lambda> plays under VecNormalize and VecFrameStack, frozen." in played.notes
    assert first.sum_rate == pytest.approx(second.sum_rate, rel=1e-12)


@pytest.mark.parametrize("algorithm", [PPO, DQN, ARS], ids=lambda algorithm: algorithm.__name__)
def test_a_model_without_its_statistics_is_refused(algorithm):
    learned(algorithm, VecNormalize).save("model.zip")
    blank = VecNormalize(make_vec_env(ID))
    for env, policy in [(Network(), "model.zip"), (blank, algorithm.load("model.zip"))]:
        with pytest.raises(InputError, match=r"statistics are missing.*--vec-normalize"):
            score(env, policy)


def test_a_raw_model_is_kept_from_anothers_statistics():
    raw, scaled = learned(PPO), learned(PPO, VecNormalize)
    played = score(scaled.env, raw)
    assert played["mine"].sum_rate == pytest.approx(sb3_rate(played, raw), rel=1e-12)


def test_normalised_rewards_need_no_statistics():
    model = learned(DQN, functools.partial(VecNormalize, norm_obs=False))
    model.save("model.zip")
    assert score(Network(), "model.zip")["mine"] == score(Network(), model)["mine"]


@pytest.mark.parametrize("name", ["RelayNODBA-v0.zip", "best_model.zip"])
def test_the_zoos_statistics_are_found(cli, name):
    model, folder = learned(PPO, VecNormalize), Path("logs/ppo/RelayNODBA-v0_1")
    (folder / "RelayNODBA-v0").mkdir(parents=True)
    model.save(folder / name)
    model.get_vec_normalize_env().save(folder / "RelayNODBA-v0/vecnormalize.pkl")
    settings = folder / "RelayNODBA-v0/config.yml"
    settings.write_text("- - normalize\n  - true\n")
    (row,) = cli.json("compare", "--policies", folder / name, "--frames", FRAMES)["results"]
    expected = sb3_rate(score(Network(), "greedy"), model, VecNormalize)
    assert row["sum_rate"] == pytest.approx(expected, rel=1e-12)
    settings.write_text("- - env_wrapper\n  - my.Wrapper\n")
    assert "lists wrappers" in cli.error("compare", "--policies", folder / name)
    assert "none is being played" in cli.error("compare", "--vec-normalize=none")


class Negated(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return -observation


def test_a_model_brings_its_own_gymnasium_wrappers():
    model = learned(PPO, wrapper_class=Negated, monitor_dir="logs")
    played = compare(Network(), {"mine": model}, frames=32, regret=False)
    expected = plain_rate(
        played, lambda env: lambda o: model.predict(o, None, None, True)[0], Negated
    )
    assert played["mine"].sum_rate == pytest.approx(expected, rel=1e-12)
    assert "under Negated" in played.notes[0]
    model.learn(128, reset_num_timesteps=False)  # its own environments go on


def test_wrappers_out_of_reach_are_refused():
    class Halved(VecEnvWrapper):
        def reset(self):
            return self.venv.reset() / 2

        def step_wait(self):
            observations, *rest = self.venv.step_wait()
            return observations / 2, *rest

    with pytest.raises(InputError, match="has Halved"):
        score(Network(), learned(PPO, Halved))
    in_workers = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
    model = learned(PPO, wrapper_class=Negated, **in_workers)
    try:
        with pytest.raises(InputError, match="has Negated"):
            score(Network(), model)
    finally:
        model.env.close()


@pytest.mark.parametrize("source", ["stock.zip", "run/model.zip"])
def test_a_zip_on_another_network_needs_transfer(cli, source):
    learned(PPO).save("stock.zip")
    train(Network(), "ppo", out="run", recipe="mlp", frames=1024, n_envs=64, checkpoints=1)
    command = ["compare", "--policies", source, "--ul-buffer=2", "--frames=64"]
    assert "ul_buffer = 10.0 (here 2.0)" in cli.error(*command)
    (row,) = cli.json(*command, "--transfer")["results"]
    assert row["track"] == (None if source == "stock.zip" else "model-informed")
