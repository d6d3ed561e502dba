import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import IDS, TRAFFIC_IDS, rollout

from relay_env import InputError, ShapeReward, ShapeRewardVector

ID = "RelayNODBA-v0"


@pytest.fixture(params=IDS | TRAFFIC_IDS)
def protocol(request):
    return request.param


def test_over_an_episode_it_adds_the_credit_for_what_is_left(env_id):
    plain, shaped = gymnasium.make(env_id), ShapeReward(gymnasium.make(env_id), 0.3, centre=False)
    plain.reset(seed=1), shaped.reset(seed=1), plain.action_space.seed(0)
    added = delivered = 0
    for _ in range(200):
        action = plain.action_space.sample()
        (_, reward, *_, info), own = plain.step(action), shaped.step(action)[1]
        added += own - reward
        delivered += info["ul_delivered"] + info["dl_delivered"]
    left = plain.unwrapped.queues[..., :2].sum()
    assert left > 0
    assert added == pytest.approx(0.3 * left + delivered * ("Traffic" in env_id))


def test_a_feed_pays_half_at_once_from_any_start():
    env = ShapeReward(gymnasium.make(ID), centre=False)
    env.reset(seed=0, options={"queues": [4, 9.9]})
    assert env.step(5)[1] == pytest.approx(0.05)  # T4 fills the DL buffer


@pytest.mark.parametrize(
    ("vectorization", "copies"), [("vector_entry_point", 1), ("vector_entry_point", 2), ("sync", 2)]
)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", [ID, "RelayTrafficODBA-v0"])
def test_copies_get_what_a_single_environment_would(env_id, mode, vectorization, copies):
    own = {"autoreset_mode": mode}
    own = {"vector_kwargs": own} if vectorization == "sync" else own
    envs = gymnasium.make_vec(env_id, copies, vectorization, max_episode_steps=5, **own)
    envs = ShapeRewardVector(envs, centre=False)
    one = ShapeReward(gymnasium.make(env_id, max_episode_steps=5), centre=False)
    envs.reset(seed=4), one.reset(seed=4), envs.action_space.seed(0)
    if copies > 1:  # put the last one out of step
        envs.step(envs.action_space.sample())
        envs.reset(seed=[None, 4], options={"reset_mask": np.array([False, True])})
    resting = False
    for _ in range(30):
        actions = envs.action_space.sample()
        _, expected, _, ended, _ = (0, 0, 0, False, 0) if resting else one.step(actions[-1])
        if ended:
            one.reset()
        resting = ended and mode == "NextStep"
        assert envs.step(actions)[1][-1] == pytest.approx(expected)


@pytest.mark.parametrize("centre", [False, True])
@pytest.mark.parametrize("length", [1, 4])
def test_a_step_that_only_resets_pays_nothing_and_changes_nothing(env_id, length, centre):
    inner, outer = (gymnasium.make(env_id, max_episode_steps=length) for _ in range(2))
    inner = ShapeReward(gymnasium.wrappers.Autoreset(inner), centre=centre)
    outer = gymnasium.wrappers.Autoreset(ShapeReward(outer, centre=centre))
    inner.reset(seed=0), outer.reset(seed=0), inner.action_space.seed(0)
    actions = [inner.action_space.sample() for _ in range(60)]
    rewards = [inner.step(action)[1] for action in actions]
    assert rewards == [outer.step(action)[1] for action in actions]
    assert not any(rewards[length :: length + 1])


def test_frames_played_past_the_time_limit_are_still_shaped():
    limited, endless = (ShapeReward(gymnasium.make(ID, max_episode_steps=n)) for n in (2, -1))
    limited.reset(seed=0), endless.reset(seed=0)
    assert [limited.step(n)[1] for n in range(6)] == [endless.step(n)[1] for n in range(6)]


def test_it_does_not_rest_on_metadata_that_another_vector_environment_can_change():
    def copies(mode):
        return gymnasium.make_vec(ID, 2, "sync", {"autoreset_mode": mode}, max_episode_steps=4)

    envs = copies("NextStep")
    envs.metadata = copies("SameStep").metadata
    envs = ShapeRewardVector(envs, centre=False)
    envs.reset(seed=0)
    rewards = [envs.step(np.zeros(2, dtype=int))[1] for _ in range(5)]
    assert rewards[0].all() and not rewards[4].any()


@pytest.mark.parametrize("copies", [None, 64])
def test_centred_rewards_have_a_mean_near_0(copies):
    env = (
        ShapeRewardVector(gymnasium.make_vec(ID, copies))
        if copies
        else ShapeReward(gymnasium.make(ID, max_episode_steps=-1))
    )
    rewards = rollout(env, 900 if copies else 12_000, seed=0)[1]
    late = rewards[len(rewards) // 2 :]
    assert abs(late.mean()) < 0.03 and late.std() > 0.5  # unshaped, the mean is over 2


@pytest.mark.filterwarnings("ignore:.*unwrapped")
def test_it_is_a_gymnasium_wrapper_that_a_spec_can_rebuild():
    env = ShapeReward(gymnasium.make(ID), credit=0.25, centre=False)
    check_env(env, skip_render_check=True)
    assert (rollout(gymnasium.make(env.spec), 20, 0)[1] == rollout(env, 20, 0)[1]).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ShapeReward(gymnasium.make_vec(ID, 2)), "use ShapeRewardVector"),
        (lambda: ShapeRewardVector(gymnasium.make(ID)), "use ShapeReward"),
        (lambda: ShapeReward(gymnasium.make(ID), credit=50), "credit = 50"),
        (lambda: ShapeReward(gymnasium.make("CartPole-v1")).reset(), "queues"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
