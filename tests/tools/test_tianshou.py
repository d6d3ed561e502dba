import gymnasium
import numpy as np
from tianshou.algorithm.random import MARLRandomDiscreteMaskedOffPolicyAlgorithm
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv

from relay_env import Network
from relay_lab import compare


def test_the_manuals_agent_keeps_to_the_masks_and_learns(run_snippet):
    made = run_snippet("Tianshou")
    played = made["collector"].buffer[:]
    assert not played.obs.mask.all()
    assert played.obs.mask[np.arange(len(played)), played.act].all()

    def act(observation):
        batch = Batch(obs=Batch([made["renamed"](observation)]), info={})
        return made["policy"](batch).act[0]

    env = gymnasium.make("relay_env:RelayNODBA-v0", masks="dict")
    learned = compare(env, [act], frames=2048, regret=False).results[0]
    assert learned.sum_rate > 1.4 * compare(Network(), ["random"], regret=False)["random"].sum_rate


def test_a_collector_stores_the_infos_over_episode_ends(env_id):
    envs = DummyVectorEnv([lambda: gymnasium.make(env_id, max_episode_steps=5, masks="info")] * 2)
    envs.seed(0)
    algorithm = MARLRandomDiscreteMaskedOffPolicyAlgorithm(envs.action_space[0])
    collector = Collector(algorithm, envs, VectorReplayBuffer(40, 2))
    statistics = collector.collect(n_episode=4, random=True, reset_before_collect=True)
    played = collector.buffer[:]
    assert statistics.lens.tolist() == [5] * 4
    np.testing.assert_allclose(played.info.ul_delivered + played.info.dl_delivered, played.rew)
    assert played.info.action_mask.any(axis=1).all()
