import functools

import gymnasium
import pytest


@functools.cache
def miscounts_same_step_episodes():
    """Asked of CartPole, so that no fault of ours can pass for Gymnasium's."""
    envs = gymnasium.make_vec(
        "CartPole-v1", 1, "sync", {"autoreset_mode": "SameStep"}, max_episode_steps=3
    )
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    for _ in range(6):
        envs.step([0])
    return list(envs.length_queue) != [3, 3]


@pytest.fixture(autouse=True)
def expect_gymnasiums_miscount(request):
    if request.node.originalname != "test_episode_totals_in_each_autoreset_mode":
        return
    if request.getfixturevalue("mode") and miscounts_same_step_episodes():
        reason = (
            f"RecordEpisodeStatistics of Gymnasium {gymnasium.__version__} drops the first step "
            "of each later episode under same-step autoreset, on CartPole too."
        )
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
