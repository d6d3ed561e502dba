import gymnasium
import numpy as np
import pytest

from relay_baselines import RecordRegret, RecordRegretVector

ID = "relay_env:RelayRoundRobin-v0"


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_regret_of_copies_that_are_out_of_step(mode):
    """Seeded one by one, the first two copies are single environments."""
    native = RecordRegretVector(gymnasium.make_vec(ID, 3, max_episode_steps=4, autoreset_mode=mode))
    sync = gymnasium.make_vec(
        ID, 3, "sync", {"autoreset_mode": mode}, [RecordRegret], max_episode_steps=4
    )
    runs = []
    for envs in (native, sync):
        envs.action_space.seed(0)
        envs.reset(seed=[1, 2, None])
        envs.step([2, 2, 2])
        envs.reset(options={"reset_mask": np.array([False, True, False])})
        infos = [envs.step(envs.action_space.sample())[4] for _ in range(12)]
        infos += [info["final_info"] for info in infos if "final_info" in info]
        runs.append(np.array([info["regret"][:2] for info in infos]))
    np.testing.assert_allclose(*runs)
    assert runs[0].max() > 0.1
