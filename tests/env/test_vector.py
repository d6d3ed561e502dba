"""The native vector environment, beside Gymnasium's `SyncVectorEnv` of single ones."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from helpers import IDS, MODEL_IDS, STATE_IDS, THREE_USERS, TRAFFIC_IDS, Script, rollout

from relay_env import InputError
from relay_env.protocols.nodba import Nodba

ID, COPIES = "relay_env:RelayNODBA-v0", 4
MODES = ["NextStep", "SameStep", "Disabled"]
# Every episode plays these gains from the first on, so the two kinds need no common seed.
SCRIPTED = THREE_USERS | {
    "channel": Script(np.random.default_rng(0).exponential(0.1, (11, 1, 7))),
    "max_episode_steps": 5,
}


@pytest.fixture(params=IDS | TRAFFIC_IDS | MODEL_IDS | STATE_IDS)
def protocol(request):
    return request.param


def both(env_id, mode="NextStep", **keywords):
    if (
        "Traffic" in str(env_id) and "channel" in keywords
    ):  # packets cannot be scripted, so none come
        keywords |= {"ul_arrivals": 1e-8, "dl_arrivals": 1e-8}
    if "Selection" in str(env_id):
        keywords = {name: value for name, value in keywords.items() if name not in THREE_USERS}
        keywords |= (
            {"channel": Script(SCRIPTED["channel"].gains[..., :6])} if "channel" in keywords else {}
        )
    return (
        gymnasium.make_vec(env_id, COPIES, autoreset_mode=mode, **keywords),
        gymnasium.make_vec(env_id, COPIES, "sync", {"autoreset_mode": mode}, **keywords),
    )


def mask(*copies):
    return {"reset_mask": np.isin(range(COPIES), copies)}


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in (key for key in theirs if not key.startswith("_")):
        marks = theirs[f"_{key}"]
        np.testing.assert_array_equal(ours[f"_{key}"], marks)
        if isinstance(theirs[key], dict):
            assert data_equivalence(ours[key], theirs[key])
        else:
            assert data_equivalence(list(ours[key][marks]), list(theirs[key][marks])), key


def assert_same(ours, theirs):
    assert data_equivalence(ours[:-1], theirs[:-1])
    assert_same_info(ours[-1], theirs[-1])


def play_side_by_side(native, sync, steps=40):
    """With random partial resets, some of them to given levels."""
    dice = np.random.default_rng(1)
    native.action_space.seed(0)
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    for step in range(steps):
        actions = native.action_space.sample()
        outcome = native.step(actions)
        assert_same(outcome, sync.step(actions))
        chosen = dice.random(COPIES) < 0.12
        if native.autoreset_mode is AutoresetMode.DISABLED:
            chosen |= outcome[3]
        if chosen.any():
            options = {"reset_mask": chosen, "queues": step % 2}
            assert_same(native.reset(options=options), sync.reset(options=dict(options)))
        for name in ("gains", "queues", "turn", "action_masks", "render")[: 4 + step % 2]:
            assert data_equivalence(native.call(name), sync.call(name)), name


@pytest.mark.parametrize(
    ("mode", "masks"),
    [("NextStep", "info"), ("SameStep", "info"), ("SameStep", "dict"), ("Disabled", None)],
)
def test_partial_resets_in_each_mode(env_id, mode, masks):
    play_side_by_side(*both(env_id, mode, masks=masks, render_mode="ansi", csi_delay=2, **SCRIPTED))


class WithArrivals:
    """Adds a column to the draws, as a protocol with traffic does."""

    def __init__(self, gains):
        self.gains = gains

    def next_block(self):
        gains, shown = self.gains.next_block()
        return np.concatenate([gains, 1 + gains[..., :1]], axis=2), shown


@pytest.mark.parametrize("mode", MODES)
def test_a_protocols_own_draws_and_info(monkeypatch, mode):
    monkeypatch.setattr(Nodba, "info_keys", ("arrived",))
    monkeypatch.setattr(Nodba, "with_other_draws", lambda _, gains, seeder: WithArrivals(gains))
    monkeypatch.setattr(
        Nodba, "frame_info", lambda _, draws, *rest: {"arrived": draws[..., 7:] + 0}
    )
    native, sync = both(ID, mode, render_mode="ansi", **SCRIPTED)
    assert native.reset()[1]["arrived"].tolist() == [[0]] * COPIES
    assert (native.step([0] * COPIES)[4]["arrived"] > 1).all()
    play_side_by_side(native, sync)


@pytest.mark.parametrize("fields", [{}, {"correlation": 0.9, "csi_delay": 3}])
def test_the_others_go_on_as_if_nothing_happened(env_id, fields):
    envs, twin = (gymnasium.make_vec(env_id, COPIES, **fields) for _ in range(2))
    rollout(envs, 3, seed=0), rollout(twin, 3, seed=0)
    envs.reset(options=mask(0, 2))
    clone = pickle.loads(pickle.dumps(envs))
    ours, undisturbed = rollout(envs, 300)[0], rollout(twin, 300)[0]  # over a block's end
    np.testing.assert_array_equal(ours[:, [1, 3]], undisturbed[:, [1, 3]])
    assert (ours[:, [0, 2], 0] != undisturbed[:, [0, 2], 0]).all()
    assert (ours[:, 0, 0] != ours[:, 2, 0]).all()
    np.testing.assert_array_equal(rollout(clone, 300)[0], ours)


def test_a_restarted_copy_forgets_its_channel():
    envs = gymnasium.make_vec(ID, 4000, correlation=0.999)
    before = envs.reset(seed=0)[0][:, 0]
    after = envs.reset(options={"reset_mask": np.arange(4000) < 2000})[0][:, 0]
    assert abs(np.corrcoef(before[:2000], after[:2000])[0, 1]) < 4 / np.sqrt(2000)
    assert after[:2000].std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("seed", "options", "seeded"),
    [([1, None, 3, None], {}, [0, 2]), (5, mask(1, 3), [1, 3]), ([5, 6, 7, 8], mask(2), [2])],
)
def test_copies_that_are_seeded_one_by_one(env_id, seed, options, seeded):
    runs = []
    for envs in both(env_id, max_episode_steps=4):
        envs.reset()
        first = envs.reset(seed=seed, options=dict(options))[0]
        runs.append(np.array([first, *rollout(envs, 12)[0], envs.reset()[0]])[:, seeded])
    np.testing.assert_array_equal(*runs)


def test_a_seed_for_the_batch_replays_whatever_came_before():
    envs = gymnasium.make_vec(ID, COPIES)
    envs.reset(seed=[1, None, None, None])
    envs.reset(options=mask(2))
    expected = rollout(gymnasium.make_vec(ID, COPIES), 5, seed=3)[0]
    np.testing.assert_array_equal(rollout(envs, 5, seed=3)[0], expected)
    assert (envs.turn, envs.resets_next) == (0, False)


@pytest.mark.parametrize(("seed", "words"), [([1, 2], "length 2"), ([7] * 4, "same seed")])
def test_a_seed_list_that_cannot_mean_one_a_copy_is_objected_to(seed, words):
    envs, twin = (gymnasium.make_vec(ID, COPIES) for _ in range(2))
    twin.np_random = np.random.default_rng(seed)
    with pytest.warns(UserWarning, match=words):
        np.testing.assert_array_equal(envs.reset(seed=seed)[0], twin.reset()[0])


@pytest.mark.parametrize(
    "bad",
    [
        {"seed": [1, None]},
        {"seed": [-1, None, 1, 1]},
        {"seed": [0.5, 1, 2, 3]},
        {"seed": [1, 2], "options": mask(0)},
        {"options": mask()},
        {"options": {"reset_mask": [0, 2]}},
        {"options": {"reset_mask": [True, False]}},
        {"options": mask(1) | {"queues": [99, 0]}},
        {"options": [3, 4]},
    ],
)
def test_a_bad_reset_raises_and_changes_nothing(bad):
    envs = gymnasium.make_vec(ID, COPIES, max_episode_steps=4)
    rollout(envs, 2, seed=0)
    twin = copy.deepcopy(envs)
    with pytest.raises(InputError, match=r"seed|reset_mask|queues|options"):
        envs.reset(**bad)
    np.testing.assert_array_equal(rollout(envs, 9)[0], rollout(twin, 9)[0])


def test_indices_in_place_of_a_mask_are_objected_to():
    with pytest.warns(UserWarning, match="All are reset"):
        gymnasium.make_vec(ID, COPIES).reset(options={"reset_mask": [1, 2]})


def test_a_reset_is_asked_for_when_it_is_needed():
    envs = gymnasium.make_vec(ID, COPIES, max_episode_steps=2, autoreset_mode="Disabled")
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.reset(options=mask(0))
    rollout(envs, 2, seed=0)
    envs.reset(options=mask(0))
    assert envs.get_attr("resets_next") == (False, True, True, True)
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step([0] * COPIES)


def test_a_window_follows_the_first_copy(capsys, monkeypatch):
    monkeypatch.setattr("relay_env.rendering.window.Window.open", lambda: None)
    envs = gymnasium.make_vec(ID, COPIES, render_mode="human")
    envs.reset(seed=0)
    for restarted in (1, 0):
        envs.reset(options=mask(restarted))
        envs.step([0] * COPIES), envs.step([0] * COPIES)
    printed = capsys.readouterr().out
    assert [printed.count(title) for title in ("start", "frame 1", "frame 2")] == [2, 2, 2]


def test_attributes_and_calls():
    native, sync = both(ID, ul_buffer=3)
    for envs in (native, sync):
        envs.set_attr("label", ["a", "b", "c", "d"])
    for name in ("label", "scenario", "observation_space", "action_space", "render_mode"):
        assert native.get_attr(name) == sync.get_attr(name)
    assert native.call("action_name", 4) == sync.call("action_name", 4)
    with pytest.raises(AttributeError):
        native.get_attr("no_such_thing")
    for values in ([1, 2, 3, 4], [1, 1]):
        with pytest.raises(InputError, match="max_episode_steps"):
            native.set_attr("max_episode_steps", values)
    with pytest.raises(InputError, match="itself"):
        native.call("step", 0)


def test_a_shorter_time_limit_takes_effect_in_mid_episode():
    envs = gymnasium.make_vec(ID, COPIES)
    rollout(envs, 5, seed=0)
    envs.set_attr("max_episode_steps", 3)
    assert [envs.step([0] * COPIES)[3][0] for _ in range(5)] == [1, 0, 0, 0, 1]
    with pytest.warns(UserWarning, match="stays 3"):
        envs.max_episode_steps = 0


def test_a_column_of_actions(env_id):
    envs, twin = (gymnasium.make_vec(env_id, COPIES, flat_actions=True) for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    actions = np.arange(COPIES)
    assert data_equivalence(envs.step(actions[:, None]), twin.step(actions), exact=True)
