import numpy as np
import pytest
from helpers import Script, rollout
from scipy import stats

from relay_env import InputError, RelayEnv, RelayVectorEnv, decode_observation, jakes_correlation


def unit_gains(frames, envs, **fields):
    env = RelayVectorEnv(envs, fields)
    env.reset(seed=0)
    gains = [(env.gains, env.step(np.zeros(envs, int)))[0] for _ in range(frames)]
    return np.array(gains) / env.scenario.mean_gains


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
@pytest.mark.parametrize("k", [0, 4, (0, 1, 2, 5, 30)])
def test_fading_statistics_hold_from_the_first_frame(rho, k):
    gains, k = unit_gains(3, 200_000, correlation=rho, rician_k=k), np.broadcast_to(k, 5)
    variance = (1 + 2 * k) / (1 + k) ** 2
    lag_one = (rho**2 + 2 * k * rho) / (1 + 2 * k)  # ρ² for Rayleigh fading
    for frame in (0, 1):
        np.testing.assert_allclose(gains[frame].mean(axis=0), 1, atol=0.01)
        np.testing.assert_allclose(gains[frame].var(axis=0), variance, rtol=0.03)
        correlations = np.corrcoef(gains[frame].T, gains[frame + 1].T)
        np.testing.assert_allclose(correlations[:5, 5:], np.diag(lag_one), atol=0.012)


def test_rayleigh_gains_are_exponential():
    assert stats.kstest(unit_gains(100, 100).ravel(), "expon").pvalue > 1e-3


def test_jakes_correlation():
    one_radian = 299_792_458 / (2 * np.pi * 1e9 * 1e-3)
    assert jakes_correlation(one_radian, 1e9, 1e-3) == pytest.approx(0.7651976866)  # J0(1)
    with pytest.raises(InputError, match="outruns"):
        jakes_correlation(3 * one_radian, 1e9, 1e-3)
    with pytest.raises(InputError, match="Hz, not GHz"):
        jakes_correlation(1, 2.4, 1e-3)


@pytest.mark.parametrize("delay", [1, 5, 300])
def test_delayed_csi_shows_old_gains(protocol, delay):
    env = RelayEnv(protocol=protocol, csi_delay=delay)
    observation, shown, true = env.reset(seed=0)[0], [], []
    for _ in range(700):
        shown.append(decode_observation(env, observation).gains)
        true.append(env.gains)
        observation = env.step(env.action_space.sample())[0]
    np.testing.assert_allclose(shown[delay:], true[:-delay], rtol=1e-2)


def test_delayed_csi_leaks_nothing_of_the_true_gains(protocol):
    """Two worlds share a past, and in one of them every link is now dead."""
    views, rewards = [], []
    for now in (1.0, 0.0):
        gains = np.array([[[1.0, 0.0, 1.0, 0.0, 1.0]], [[now] * 5]])
        env = RelayEnv(protocol=protocol, csi_delay=1, channel=Script(gains))
        observation, info = env.reset(seed=0)
        views.append(repr((observation, info, env.action_masks())))
        rewards.append(env.step(np.zeros(env.action_space.shape, int))[1])
    assert views[0] == views[1]
    assert rewards[0] > rewards[1] == 0


def test_default_values_change_no_trajectory(protocol):
    spelled_out = RelayEnv(
        protocol=protocol, correlation=0, rician_k=[0] * 5, csi_delay=0, delay_penalty=0
    )
    np.testing.assert_array_equal(
        rollout(spelled_out, 50, 0)[0], rollout(RelayEnv(protocol=protocol), 50, 0)[0]
    )


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (np.ones((256, 1, 5)), "pair"),
        ((np.ones(5), None), "shape"),
        ((-np.ones((256, 1, 5)), None), "negative"),
        ((np.full((256, 1, 5), np.nan), None), "NaN"),
        ((np.full((256, 1, 5), 1j), None), "complex"),
    ],
)
def test_a_faulty_channel_model_is_named(result, message):
    class Faulty:
        def draw(self, rng, mean_gains, shape, state):
            return result

    with pytest.raises(InputError, match=f"Faulty.*{message}"):
        RelayEnv(channel=Faulty()).reset()
