import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import IDS, MODEL_IDS, STATE_IDS, TRAFFIC_IDS
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from relay_env import InputError, decode_observation, network_of
from relay_env.frame.actions import Actions

MAKERS = [gymnasium.make, gymnasium.make_vec]


@pytest.fixture(params=IDS | TRAFFIC_IDS | MODEL_IDS | STATE_IDS)
def protocol(request):
    return request.param


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("make", MAKERS)
def test_masks_arrive_and_change_nothing_else(env_id, make, flat):
    envs = [make(env_id, masks=masks, flat_actions=flat) for masks in (None, "info", "dict")]
    outcomes, seen = [env.reset(seed=0) for env in envs], set()
    envs[0].action_space.seed(0)
    for _ in range(30):
        plain, in_info, in_dict = outcomes
        expected = envs[0].unwrapped.action_masks()
        seen.add(expected.tobytes())
        np.testing.assert_array_equal(in_info[-1]["action_mask"], expected, strict=True)
        np.testing.assert_array_equal(in_dict[0]["action_mask"], expected, strict=True)
        np.testing.assert_array_equal([in_info[0], in_dict[0]["observation"]], [plain[0]] * 2)
        assert in_dict[0] in envs[2].observation_space
        assert "action_mask" not in plain[-1] | in_dict[-1]
        action = envs[0].action_space.sample()
        outcomes = [env.step(action) for env in envs]
    assert len(seen) > 1 or flat


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("masks", ["info", "dict"])
def test_both_checkers_pass(env_id, masks):
    env = gymnasium.make(env_id, masks=masks).unwrapped
    check_env(env, skip_render_check=True)
    sb3_check_env(env)


@pytest.mark.parametrize("make", MAKERS)
def test_a_dict_observation_decodes(env_id, make):
    env = make(env_id, masks="dict")
    observation = env.reset(seed=0, options={"queues": 3})[0]
    queues = decode_observation(env, observation).queues
    np.testing.assert_allclose(queues, env.unwrapped.queues, rtol=1e-6, strict=True)
    masks = network_of(env).action_masks(observation)
    np.testing.assert_array_equal(masks, observation["action_mask"], strict=True)
    with pytest.raises(InputError, match="not 'observation'"):
        decode_observation(env, {"obs": observation["observation"]})


@pytest.mark.parametrize("make", MAKERS)
def test_no_mask_is_worked_out_unless_asked_for(env_id, make, monkeypatch):
    calls = []
    monkeypatch.setattr(Actions, "masks", lambda *_: calls.append(1) or np.ones((1, 1), bool))
    for masks, count in ((None, 0), ("info", 2)):
        env = make(env_id, masks=masks).unwrapped
        env.reset(seed=0)
        env.step(env.action_space.sample())
        assert len(calls) == count


@pytest.mark.parametrize("masks", [True, "obs"])
def test_an_unknown_place_is_refused(masks):
    with pytest.raises(InputError, match="info, dict"):
        gymnasium.make("relay_env:RelayNODBA-v0", masks=masks)
