"""Random networks: `shadowing_db` and `show_means`."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import IDS, MODEL_IDS, STATE_IDS, TRAFFIC_IDS, Script, rollout
from scipy import stats

from relay_env import InputError, Network, decode_observation

RANDOM = {"shadowing_db": 10, "show_means": True}


@pytest.fixture(params=IDS | TRAFFIC_IDS | MODEL_IDS | STATE_IDS)
def protocol(request):
    return request.param


def moved_db(env):
    return env.unwrapped.mean_gains_db - 10 * np.log10(env.unwrapped.scenario.mean_gains)


def test_links_copies_and_episodes_get_independent_normal_draws(env_id):
    envs = gymnasium.make_vec(env_id, 4000, **RANDOM)
    moved = np.hstack([(envs.reset(seed=seed), moved_db(envs))[1] for seed in (0, None)])
    assert stats.kstest(moved.ravel(), stats.norm(0, 10).cdf).pvalue > 0.01
    np.testing.assert_allclose(np.corrcoef(moved.T), np.eye(moved.shape[1]), atol=0.06)


@pytest.mark.parametrize("fading", [{}, {"correlation": 0.5, "rician_k": 2, "csi_delay": 1}])
def test_gains_fade_about_the_episodes_means(env_id, fading):
    envs = gymnasium.make_vec(env_id, 3, max_episode_steps=None, shadowing_db=10, **fading)
    envs.reset(seed=0)
    action = envs.action_space.sample()
    gains = [(envs.gains, envs.step(action))[0] for _ in range(4000)]
    np.testing.assert_allclose(10 * np.log10(np.mean(gains, axis=0)), envs.mean_gains_db, atol=0.3)


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_shown_means_are_added_to_an_observation_that_still_decodes(env_id, make):
    shown, hidden = make(env_id, **RANDOM), make(env_id, shadowing_db=10)
    with_means, without = (rollout(env, 300, seed=0)[0] for env in (shown, hidden))
    core = without.shape[-1]
    np.testing.assert_array_equal(with_means[..., :core], without)
    np.testing.assert_allclose(with_means[..., core:] - moved_db(shown) / 10, 0, atol=1e-6)
    assert all(observation in shown.observation_space for observation in with_means)
    seen = decode_observation(shown, with_means[-1])
    np.testing.assert_allclose(seen.gains, shown.unwrapped.gains, rtol=0.01)
    np.testing.assert_allclose(seen.queues, shown.unwrapped.queues, rtol=1e-4)


def test_a_weak_link_reads_as_weak():
    """The same gain has the same reading, whatever the episode's mean."""
    env_id = "relay_env:RelayNODBA-v0"
    drawn = gymnasium.make(
        env_id, shadowing_db=10, channel=Script([[Network().scenario.mean_gains]])
    )
    observation, _ = drawn.reset(seed=0)
    np.testing.assert_allclose(10 * np.log10(drawn.unwrapped.gains), drawn.unwrapped.mean_gains_db)
    plain = gymnasium.make(env_id, channel=Script([[drawn.unwrapped.gains]]))
    np.testing.assert_allclose(plain.reset()[0], observation)


def test_a_partial_reset_draws_only_for_those_copies(env_id):
    envs = gymnasium.make_vec(env_id, 3, **RANDOM)
    envs.reset(seed=0)
    before = envs.mean_gains_db
    envs.reset(options={"reset_mask": np.array([False, True, False])})
    assert (envs.mean_gains_db != before).all(axis=1).tolist() == [False, True, False]
    observations = envs.step(envs.action_space.sample())[0]
    np.testing.assert_allclose(observations[:, -before.shape[1] :], moved_db(envs) / 10, atol=1e-6)
    np.testing.assert_array_equal(envs.get_attr("mean_gains_db"), envs.mean_gains_db)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spread", [0, 20])
def test_gymnasiums_checker_passes(env_id, spread):
    env = gymnasium.make(env_id, shadowing_db=spread, show_means=True, masks="dict")
    check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"shadowing_db": -1}, "standard deviation"),
        ({"show_means": "maybe"}, "true or false"),
        ({"shadowing_db": 3, "trace": np.zeros((10, 5))}, "a trace sets the gains"),
        ({"shadowing_draw": [0] * 5}, "and shadowing_db"),
        ({"shadowing_db": 3, "shadowing_draw": [0] * 4}, "give 5 values"),
    ],
)
def test_bad_settings(fields, words):
    with pytest.raises(InputError, match=words):
        Network(**fields)
