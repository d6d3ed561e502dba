import gymnasium
import minari
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from relay_baselines import RecordRegret

pytestmark = pytest.mark.filterwarnings(r"ignore:`\w+` is set to None")  # such as the author


def test_the_manual(run_snippet):
    (episode,) = run_snippet("Minari")["dataset"]
    bits = episode.infos["ul_delivered"] + episode.infos["dl_delivered"]
    np.testing.assert_allclose(bits, [0, *episode.rewards])
    assert episode.rewards.mean() == pytest.approx(3.774, abs=0.2)


@pytest.mark.parametrize(
    ("keywords", "wrap"),
    [
        ({"ue_relay_db": np.array([-3.0, -9.0]), "masks": "info"}, lambda env: env),
        ({"trace": np.random.default_rng(0).normal(-9, 3, (40, 5))}, lambda env: env),
        ({"masks": "dict"}, RecordRegret),
    ],
)
def test_the_recovered_environment_replays_the_dataset(env_id, keywords, wrap):
    env = wrap(gymnasium.make(env_id, max_episode_steps=6, **keywords))
    collector = minari.DataCollector(env, record_infos=True)
    collector.action_space.seed(0)
    for seed in range(2):
        collector.reset(seed=seed)
        for _ in range(6):
            collector.step(collector.action_space.sample())
    collector.create_dataset("relay/test-v0")
    dataset = minari.load_dataset("relay/test-v0")
    recovered = dataset.recover_environment()
    assert len(dataset) == 2
    for seed, episode in enumerate(dataset):
        infos = [recovered.reset(seed=seed)[1]]
        steps = [recovered.step(action) for action in episode.actions]
        infos += [step[4] for step in steps]
        np.testing.assert_array_equal([step[1] for step in steps], episode.rewards)
        stacked = {key: np.array([info[key] for info in infos]) for key in infos[0]}
        assert data_equivalence(stacked, episode.infos)
