"""`compare` on environments that give masks. Expected rates are from plain loops."""

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TransformObservation
from plain import length_of, plain_rate, rate_of, replicas_of
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from relay_agents import RelayVecEnv
from relay_env import InputError, Network
from relay_lab import compare, watch

ID, OPTIONS = "relay_env:RelayNODBA-v0", {"frames": 512, "regret": False}
FEW = {"ul_buffer": 2, "dl_buffer": 2}  # a short warm-up, and masks that often change


def with_mask(env, observation):
    return {"observation": observation, "action_mask": env.unwrapped.action_masks()}


def last_useful(observation):
    return 5 - np.argmax(observation["action_mask"][..., ::-1], axis=-1)


class LastUseful:
    def predict(self, observation):
        return last_useful(observation)


@pytest.fixture(scope="module")
def expected():
    played = compare(Network(**FEW), ["greedy", "femto-nodba"], transfer=True, **OPTIONS)
    rate = plain_rate(played, lambda env: lambda seen: last_useful(with_mask(env, seen)))
    return [result.sum_rate for result in played.results] + [rate, rate]


def out_of_step():
    envs = gymnasium.make_vec(ID, 2, masks="dict", **FEW)
    envs.reset(seed=[0, None])
    return gymnasium.vector.VectorWrapper(envs)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gymnasium.make(ID, masks="dict", **FEW),
        lambda: gymnasium.make_vec(ID, 2, masks="dict", **FEW),
        lambda: RelayVecEnv(gymnasium.make_vec(ID, 2, masks="dict", **FEW)),
        out_of_step,
    ],
)
def test_each_policy_sees_its_own_kind_of_observation(make, expected):
    policies = ["greedy", "femto-nodba", last_useful, LastUseful()]
    comparison = compare(make(), policies, transfer=True, **OPTIONS)
    assert [result.sum_rate for result in comparison.results] == pytest.approx(expected)


class MaskFromInfo(gymnasium.Wrapper):
    """Replaces an action that would move no bit."""

    def reset(self, **keywords):
        observation, self.info = self.env.reset(**keywords)
        return observation, self.info

    def step(self, action):
        *outcome, self.info = self.env.step(last_useful(self.info))
        return *outcome, self.info


def test_a_vec_envs_wrapper_still_finds_the_mask_in_the_info(expected):
    envs = make_vec_env(ID, 1, env_kwargs={"masks": "info"} | FEW, wrapper_class=MaskFromInfo)
    (result,) = compare(envs, [lambda observation: 0], **OPTIONS).results
    assert result.sum_rate == pytest.approx(expected[-1])


def multi_input_model(wrap):
    envs = wrap(RelayVecEnv(gymnasium.make_vec(ID, 2, masks="dict", **FEW)))
    small = {"n_steps": 32, "n_epochs": 1, "policy_kwargs": {"net_arch": []}}
    return PPO("MultiInputPolicy", envs, seed=0, **small).learn(64)


def sb3_rate(comparison, model, wrap=lambda envs: envs):
    def masked(meter):
        return TransformObservation(meter, lambda seen: with_mask(meter, seen), space)

    space = gymnasium.make(ID, masks="dict", **FEW).observation_space
    meters, statistics = replicas_of(comparison), model.get_vec_normalize_env()
    envs = wrap(DummyVecEnv([lambda meter=meter: masked(meter) for meter in meters]))
    observations = envs.reset()
    for _ in range(length_of(comparison)):
        seen = statistics.normalize_obs(observations) if statistics else observations
        observations = envs.step(model.predict(seen, deterministic=True)[0])[0]
    return rate_of(meters, comparison)


def test_a_multi_input_model_on_normalised_stacks():
    model = multi_input_model(lambda envs: VecNormalize(VecFrameStack(envs, 2)))
    comparison = compare(Network(**FEW), [model], **OPTIONS)
    rate = sb3_rate(comparison, model, lambda envs: VecFrameStack(envs, 2))
    assert comparison.results[0].sum_rate == pytest.approx(rate)


@pytest.mark.parametrize("normalised", [False, True])
def test_a_multi_input_model_and_its_zip(normalised, tmp_path):
    model = multi_input_model(VecNormalize if normalised else lambda envs: envs)
    model.save(path := tmp_path / "model.zip")
    statistics = model.get_vec_normalize_env()
    if normalised:
        with pytest.raises(InputError, match="VecNormalize"):
            compare(Network(**FEW), [path], **OPTIONS)
    comparison = compare(Network(**FEW), [model, path], vec_normalize=statistics, **OPTIONS)
    rate = sb3_rate(comparison, model)
    assert [result.sum_rate for result in comparison.results] == pytest.approx([rate] * 2)
    with pytest.raises(InputError, match="ul_buffer"):
        compare(Network(), [path], vec_normalize=statistics, **OPTIONS)
    if not normalised:
        assert not comparison._policies[0].player.has_memory()
        watch(Network(**FEW), path, frames=2, out=tmp_path / "played.gif")
        assert (tmp_path / "played.gif").stat().st_size


def test_a_plain_model_on_a_masked_environment():
    model = PPO("MlpPolicy", gymnasium.make(ID, **FEW), seed=0)
    envs = Network(**FEW), gymnasium.make(ID, masks="dict", **FEW)
    rates = [compare(env, [model], **OPTIONS).results[0].sum_rate for env in envs]
    assert rates[0] == rates[1]
