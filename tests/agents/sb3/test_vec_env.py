import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from helpers import IDS, MODEL_IDS, STATE_IDS, TRAFFIC_IDS, Script
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

import relay_baselines
from relay_agents import RelayVecEnv
from relay_env import InputError, decode_observation

ID = "relay_env:RelayNODBA-v0"
# Every episode plays these gains from the first on, so the two kinds need no common seed.
SCRIPTED = {
    "channel": Script(np.random.default_rng(0).exponential(0.1, (11, 1, 5))),
    "max_episode_steps": 4,
}


@pytest.fixture(params=IDS | TRAFFIC_IDS | MODEL_IDS | STATE_IDS)
def protocol(request):
    return request.param


def both(env_id=ID, mode="NextStep", **keywords):
    if (
        "Traffic" in str(env_id) and "channel" in keywords
    ):  # packets cannot be scripted, so none come
        keywords |= {"ul_arrivals": 1e-8, "dl_arrivals": 1e-8}
    if "Selection" in str(env_id) and "channel" in keywords:  # it has six links
        keywords |= {"channel": Script(np.random.default_rng(0).exponential(10, (11, 1, 6)))}
    return (
        RelayVecEnv(gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **keywords)),
        DummyVecEnv([lambda: gymnasium.make(env_id, **keywords)] * 3),
    )


def assert_same(ours, theirs):
    """Whatever the kind of mapping."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert data_equivalence(ours, theirs), (ours, theirs)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_truncation_carries_the_terminal_observation(env_id, mode):
    env = RelayVecEnv(gymnasium.make_vec(env_id, 3, max_episode_steps=6, autoreset_mode=mode))
    policy = relay_baselines.make("priced", VecMonitor(VecNormalize(env)))
    env.seed(0)
    observations = env.reset()
    for step in range(1, 19):
        observations, rewards, dones, infos = env.step(policy.predict(observations)[0])
        assert dones.tolist() == [step % 6 == 0] * 3
        expected = [sum(info[key] for key in info if key.endswith("delivered")) for info in infos]
        if "Traffic" in str(env_id):
            expected = [-info["queues"].sum() / 2 for info in infos]
        assert rewards == pytest.approx(expected)
        for info, done in zip(infos, dones, strict=True):
            assert info.get("TimeLimit.truncated", False) == done
            if done:
                last = decode_observation(env, info["terminal_observation"]).queues
                np.testing.assert_allclose(last, info["queues"], rtol=1e-6)
                assert not decode_observation(env, observations).queues.any()


def test_masks_and_attributes(env_id):
    native = gymnasium.make_vec(env_id, 3)
    env = RelayVecEnv(native)
    env.seed(7)
    np.testing.assert_array_equal(env.reset(), gymnasium.make_vec(env_id, 3).reset(seed=7)[0])
    np.testing.assert_array_equal(np.stack(env.env_method("action_masks")), native.action_masks())
    np.testing.assert_array_equal(env.get_attr("gains", 1), native.gains[[1]])
    assert env.has_attr("action_masks")
    assert not env.has_attr("no_such_thing")


def test_a_single_env_is_refused():
    with pytest.raises(InputError, match="make_vec"):
        RelayVecEnv(gymnasium.make("relay_env:RelayNODBA-v0"))


@pytest.mark.parametrize(
    ("mode", "masks"),
    [("NextStep", "dict"), ("SameStep", "info"), ("SameStep", "dict"), ("Disabled", None)],
)
def test_it_does_what_dummy_vec_env_does(env_id, mode, masks):
    def play(env):
        env.action_space.seed(0)
        env.set_options([{"queues": 1}, {}, {"queues": 4}])
        yield env.reset()
        for step in range(14):
            yield env.step(np.array([env.action_space.sample() for _ in range(3)]))
            yield env.reset_infos
            if step in (5, 6):
                options = {"queues": 3}
                yield env.env_method("reset", indices=[step - 5], options=options)
                env.reset_infos[step - 5] = {}  # DummyVecEnv leaves it stale
            yield env.env_method("action_masks", indices=[2, 0]), env.env_method("render")
            yield [env.get_attr(name) for name in ("queues", "gains", "turn")]

    envs = both(env_id, mode, masks=masks, render_mode="ansi", **SCRIPTED)
    for ours, theirs in zip(*map(play, envs), strict=True):
        assert_same(ours, theirs)


def test_a_seed_for_some_copies(env_id):
    envs = both(env_id)
    results = [(env.reset(), env.env_method("reset", indices=[0, -1], seed=3))[1] for env in envs]
    assert_same(*results)


@pytest.mark.parametrize("full_info", [True, False])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_wrappers_info_is_passed_on(mode, full_info):
    native = gymnasium.make_vec(ID, 3, max_episode_steps=4, autoreset_mode=mode)
    env = RelayVecEnv(RecordEpisodeStatistics(native), full_info)
    env.seed(0)
    env.reset()
    env.step(np.zeros(3, int))
    env.env_method("reset", indices=1)
    _, rewards, dones, infos = zip(*(env.step(np.arange(3)) for _ in range(4)), strict=True)
    assert [["episode" in info for info in step] for step in infos] == np.array(dones).tolist()
    assert infos[3][1]["episode"]["l"] == 4
    assert infos[3][1]["episode"]["r"] == pytest.approx(np.sum(rewards, axis=0)[1])
    assert ("queues" in infos[3][1], "queues" in env.reset_infos[1]) == (full_info, full_info)
    assert env.get_attr("episode_count") == [3] * 3
    assert env.env_is_wrapped(RecordEpisodeStatistics) == [True] * 3


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_wrapper_may_terminate_a_copy(mode):
    class EndsTheSecond(gymnasium.vector.VectorWrapper):
        def step(self, actions):
            observations, rewards, _, truncated, info = self.env.step(actions)
            return observations, rewards, np.arange(3) == 1, truncated, info

    env = RelayVecEnv(EndsTheSecond(gymnasium.make_vec(ID, 3, autoreset_mode=mode)))
    env.seed(0)
    env.reset()
    observations, _, dones, infos = env.step(np.zeros(3, int))
    assert decode_observation(env, observations).queues.any(axis=1).tolist() == [True, False, True]
    assert (dones.tolist(), infos[1]["TimeLimit.truncated"]) == ([False, True, False], False)


def test_attributes_of_some_copies():
    for env in both():
        env.set_attr("label", "all")
        env.set_attr("label", "mine", indices=1)
        env.set_attr("rare", 1, indices=[2])
        assert env.get_attr("label") == ["all", "mine", "all"]
        assert env.env_method("get_wrapper_attr", "rare", indices=2) == [1]
        assert not env.has_attr("rare")


def test_what_cannot_take_effect_is_objected_to():
    env = both()[0]
    with pytest.warns(UserWarning, match="ul_buffer has no effect"):
        env.set_attr("ul_buffer", 1)
    with pytest.raises(InputError, match="All copies share"):
        env.set_attr("dl_buffer", 1, indices=0)
    env.set_options([{"queues": [1, 2]}])
    with pytest.warns(UserWarning, match="1 entries, for 3 copies"):
        env.reset()
    assert np.array(env.get_attr("queues")).tolist() == [[1, 2]] * 3
    env.set_options([{}, {"queue": [1, 2]}, {}])
    with pytest.warns(UserWarning) as caught:
        env.reset()
    assert "Did you mean 'queues'" in str(caught[-1].message)
