import gymnasium
import numpy as np
import pytest
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import relay_baselines
from relay_agents import RelayVecEnv
from relay_env import InputError, decode_observation


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_truncation_carries_the_terminal_observation(env_id, mode):
    env = RelayVecEnv(gymnasium.make_vec(env_id, 3, max_episode_steps=6, autoreset_mode=mode))
    policy = relay_baselines.make("priced", VecMonitor(VecNormalize(env)))
    env.seed(0)
    observations = env.reset()
    for step in range(1, 19):
        observations, rewards, dones, infos = env.step(policy.predict(observations)[0])
        assert dones.tolist() == [step % 6 == 0] * 3
        assert rewards == pytest.approx(
            [info["ul_delivered"] + info["dl_delivered"] for info in infos]
        )
        for info, done in zip(infos, dones, strict=True):
            assert info.get("TimeLimit.truncated", False) == done
            if done:
                last = decode_observation(env, info["terminal_observation"]).queues
                np.testing.assert_allclose(last, info["queues"], rtol=1e-6)
                assert not decode_observation(env, observations).queues.any()


def test_masks_and_attributes(env_id):
    native = gymnasium.make_vec(env_id, 3)
    env = RelayVecEnv(native)
    env.seed(7)
    np.testing.assert_array_equal(env.reset(), gymnasium.make_vec(env_id, 3).reset(seed=7)[0])
    np.testing.assert_array_equal(np.stack(env.env_method("action_masks")), native.action_masks())
    np.testing.assert_array_equal(env.get_attr("gains", 1), native.gains[[1]])
    assert env.has_attr("action_masks")
    assert not env.has_attr("no_such_thing")


def test_a_single_env_is_refused():
    with pytest.raises(InputError, match="make_vec"):
        RelayVecEnv(gymnasium.make("relay_env:RelayNODBA-v0"))
