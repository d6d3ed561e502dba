import gymnasium
import numpy as np
import pytest

import relay_baselines
from relay_agents import load_agent


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_our_policies_take_an_observation_that_holds_the_mask(protocol, env_id, make):
    env = make(env_id, masks="dict")
    observation = env.reset(seed=0)[0]
    for policy in (relay_baselines.make("greedy", env), load_agent(f"femto-{protocol}", env)):
        expected = policy.predict(observation["observation"])[0]
        np.testing.assert_array_equal(policy.predict(observation)[0], expected, strict=True)
