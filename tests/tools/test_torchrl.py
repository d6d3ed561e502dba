import gymnasium
import numpy as np
import pytest
import torch
from torchrl.envs import ActionMask, GymEnv, GymWrapper, TransformedEnv, check_env_specs


def test_the_manual(run_snippet):
    made = run_snippet("TorchRL")
    batch = made["batch"]
    assert (made["single"].shape, batch.shape) == ((100,), (8, 100))
    assert not batch["action_mask"].all()
    assert batch["action_mask"].gather(2, batch["action"][..., None]).all()


@pytest.mark.parametrize("skip", [1, 3])
def test_a_rollout_is_a_plain_loop(env_id, skip):
    env = GymEnv(env_id, categorical_action_encoding=True, frame_skip=skip)
    check_env_specs(env)
    played = env.rollout(20, auto_reset=False, tensordict=env.reset(seed=0))
    plain = gymnasium.make(env_id)
    plain.reset(seed=0)
    rewards = [sum(plain.step(a)[1] for _ in range(skip)) for a in played["action"].numpy()]
    np.testing.assert_allclose(played["next", "reward"][:, 0], rewards, rtol=1e-6)


@pytest.mark.parametrize("mode", ["Disabled", "SameStep"])
def test_a_vector_rollout_over_episode_ends_is_a_plain_loop(env_id, mode):
    native, plain = (
        gymnasium.make_vec(env_id, 3, max_episode_steps=5, autoreset_mode=mode) for _ in range(2)
    )
    env = GymWrapper(native, categorical_action_encoding=True)
    start = env.reset(seed=0)
    played = env.rollout(12, auto_reset=False, tensordict=start, break_when_any_done=False)
    seen = plain.reset(seed=0)[0]
    for step in played.unbind(1):
        np.testing.assert_array_equal(step["observation"], seen)
        seen, rewards, _, truncated, info = plain.step(step["action"].numpy())
        last = np.stack(info.get("final_obs", seen))
        np.testing.assert_array_equal(step["next", "observation"], last)
        np.testing.assert_allclose(step["next", "reward"][:, 0], rewards, rtol=1e-6)
        np.testing.assert_array_equal(step["next", "truncated"][:, 0], truncated)
        if truncated.all():  # TorchRL then resets, even after an autoreset
            seen = plain.reset()[0]


def test_a_partial_reset(env_id):
    native = gymnasium.make_vec(env_id, 3, autoreset_mode="Disabled")
    env = GymWrapper(native, categorical_action_encoding=True)
    before = env.reset(seed=0, options={"queues": [3, 4]})
    after = env.reset(before.clone().set("_reset", torch.tensor([[False], [True], [False]])))
    assert (after["observation"] == before["observation"]).all(1).tolist() == [True, False, True]
    assert [queues.any() for queues in native.queues] == [True, False, True]


def test_masks_on_the_single_environment(env_id):
    env = GymEnv(env_id, masks="dict", flat_actions=True, categorical_action_encoding=True)
    env.set_seed(0)
    played = TransformedEnv(env, ActionMask()).rollout(200)
    assert not played["action_mask"].all()
    assert played["action_mask"].gather(1, played["action"][:, None]).all()
