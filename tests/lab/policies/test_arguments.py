"""A policy gets the arguments that it can use, however it takes them."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium.wrappers import TransformObservation
from plain import plain_rate
from stable_baselines3 import PPO

from relay_env import Network, RelayEnv
from relay_lab import compare

NETWORK = Network(ul_buffer=2, dl_buffer=2)  # a short warm-up, and masks that often change


def score(policy):
    return compare(NETWORK, {"mine": policy}, frames=256, regret=False)


def last_useful(observation, action_masks=None):
    """With no masks it only drains an empty buffer, and earns nothing."""
    masks = np.ones((*observation.shape[:-1], 6)) if action_masks is None else action_masks
    return 5 - np.argmax(masks[..., ::-1], axis=-1)


def masked(observation, state=None, episode_start=None, deterministic=False, action_masks=None):
    return last_useful(observation, action_masks), state


def unmasked(observation, state=None, episode_start=None, deterministic=False):
    return np.where(observation[..., 5] > 0.5, 4, 0 if deterministic else 1), state


def predicting(function):
    return SimpleNamespace(predict=function)


@pytest.mark.parametrize(
    "policy",
    [
        predicting(lambda observation, **keywords: masked(observation, **keywords)),
        predicting(lambda *arguments, **keywords: masked(*arguments, **keywords)),
        predicting(lambda observation, **keywords: last_useful(observation, **keywords)),
        predicting(functools.partial(lambda inner, o, **keywords: inner(o, **keywords), masked)),
        last_useful,
        lambda observation, **keywords: masked(observation, **keywords)[0],
    ],
)
def test_masks_reach_a_policy_that_takes_them(policy):
    played = score(policy)
    expected = plain_rate(
        played, lambda env: lambda o: last_useful(o, env.unwrapped.action_masks())
    )
    assert expected > 0
    assert played["mine"].sum_rate == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("function", "deterministic"),
    [
        (lambda observation, **keywords: unmasked(observation, **keywords), True),
        (lambda o, **keywords: unmasked(o, deterministic=False, **keywords), False),
        (functools.partial(unmasked, deterministic=False), False),
    ],
)
def test_what_a_policy_rejects_or_has_fixed_is_not_passed(function, deterministic):
    played = score(predicting(function))
    expected = plain_rate(played, lambda env: lambda o: unmasked(o, None, None, deterministic)[0])
    assert played["mine"].sum_rate == pytest.approx(expected, rel=1e-12)


def test_a_policys_own_type_error_is_not_hidden():
    with pytest.raises(TypeError, match="argument 'rate'"):
        score(predicting(lambda observation, **keywords: masked(observation, rate=1)))


def test_a_predict_that_no_keyword_can_reach_gets_a_note():
    notes = score(predicting(lambda *arguments: masked(*arguments))).notes
    assert "action_masks, since its predict takes *args and no **kwargs" in notes[0]


def test_an_sb3_model_can_be_scored_with_sampled_actions():
    model = PPO("MlpPolicy", RelayEnv(NETWORK), seed=0, policy_kwargs={"net_arch": []})
    weights = model.policy.action_net
    weights.weight.data[:], weights.bias.data[5] = 0, 0.01  # near uniform; the mode earns nothing
    assert score(model)["mine"].sum_rate == 0
    model.predict = functools.partial(model.predict, deterministic=False)
    assert score(model)["mine"].sum_rate > 0.5


@pytest.mark.parametrize("slip", ["env.observation_space.lwo", "env.netwrok", "None.network"])
def test_a_factorys_own_attribute_error_is_not_taken_for_a_wrappers(slip):
    def factory(env):
        if env is not env.unwrapped:
            eval(slip)
        return lambda observation: 0

    env = TransformObservation(RelayEnv(NETWORK), lambda seen: seen / 2, None)
    with pytest.raises(AttributeError, match=slip.rpartition(".")[2]):
        compare(env, [factory], frames=64, regret=False)


def test_a_factory_that_reads_what_a_wrapper_hides_gets_the_bare_environment():
    def factory(env):
        action = env.network.protocol.users
        return lambda observation: action

    env = TransformObservation(RelayEnv(NETWORK), lambda seen: seen / 2, None)
    built, plain = compare(env, [factory, lambda seen: 2], frames=64, regret=False).results
    assert built.sum_rate == plain.sum_rate
