import gymnasium
import numpy as np
import pytest
import torch
from skrl.envs.wrappers.torch import wrap_env

from relay_env import Network
from relay_lab import compare


def test_the_manuals_agent_learns(run_snippet):
    policy = run_snippet("skrl")["models"]["policy"]

    def act(observation):
        logits = policy.compute({"observations": torch.as_tensor(observation)[None]})[0]
        return int(logits.argmax())

    learned, uniform = compare(Network(), [act, "random"], frames=2048, regret=False).results
    assert learned.sum_rate > 1.4 * uniform.sum_rate


@pytest.mark.parametrize("masks", [None, "dict"])
@pytest.mark.parametrize("copies", [None, 3])
def test_steps_and_pictures_are_a_plain_loops(env_id, copies, masks):
    make, keywords = gymnasium.make, {"render_mode": "ansi", "masks": masks}
    if copies:
        make, keywords = gymnasium.make_vec, keywords | {"num_envs": copies}
    native, plain = make(env_id, **keywords), make(env_id, **keywords)
    env = wrap_env(native)
    env.reset()
    native.reset(seed=0), plain.reset(seed=0), plain.action_space.seed(0)
    for _ in range(10):
        action = plain.action_space.sample()
        rewards = env.step(torch.as_tensor(action).reshape(env.num_envs, -1))[1]
        np.testing.assert_allclose(rewards[:, 0], plain.step(action)[1], rtol=1e-6)
        assert env.render() == plain.render()
