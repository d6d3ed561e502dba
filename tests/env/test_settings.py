"""A setting takes effect or is objected to, and the spec can make the environment again."""

import copy
import pickle
import tracemalloc

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import rollout

from relay_env import InputError, Network, RelayVectorEnv, Scenario, load_scenario

ID = "relay_env:RelayNODBA-v0"
MAKERS = [gymnasium.make, gymnasium.make_vec]
TABLE = np.random.default_rng(0).normal(-20, 3, (50, 5))


@pytest.mark.parametrize("make", MAKERS)
def test_an_unknown_option_is_named(make):
    with pytest.warns(UserWarning, match="'queue'. Did you mean 'queues'"):
        assert not make(ID).reset(options={"queue": [3, 4]})[1]["queues"].any()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ul_buffer", 1),
        ("scenario", Scenario(ul_buffer=1)),
        ("flat_actions", True),
        ("masks", "info"),
        ("render_mode", "ansi"),
        ("autoreset_mode", "SameStep"),
    ],
)
@pytest.mark.parametrize("make", MAKERS)
def test_assigning_a_setting_is_objected_to(make, name, value):
    env = make(ID, max_episode_steps=20)
    with pytest.warns(UserWarning, match=f"{name} has no effect") as caught:
        setattr(env.unwrapped, name, value)
    assert caught[0].filename == __file__
    assert env.unwrapped.scenario.ul_buffer == 10
    expected = rollout(make(ID, max_episode_steps=20), 30, seed=0)[0]
    np.testing.assert_array_equal(rollout(env, 30, seed=0)[0], expected)


@pytest.mark.parametrize("kind", ["sync", "vector_entry_point"])
def test_set_attr_is_objected_to(kind):
    with pytest.warns(UserWarning, match="ul_buffer has no effect"):
        gymnasium.make_vec(ID, 2, kind).set_attr("ul_buffer", 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", MAKERS)
def test_ordinary_use_gets_no_warning(make):
    env = make(ID)
    env.unwrapped.label = "mine"
    env.unwrapped.np_random = np.random.default_rng(0)
    info = env.reset(options={"queues": [3, 4], "minari_autoseed": False})[1]
    assert info["queues"].ravel().tolist() == [3, 4]


@pytest.mark.parametrize("kind", [TypeError, InputError])
@pytest.mark.parametrize("make", MAKERS)
def test_an_unknown_keyword_is_also_pythons_own_error(make, kind):
    with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
        make(ID, frameskip=1)


def test_a_refused_vector_environment_closes_quietly():
    refused = RelayVectorEnv.__new__(RelayVectorEnv)
    with pytest.raises(InputError):
        refused.__init__(0)
    refused.close()
    assert refused.closed


@pytest.mark.parametrize("masks", [None, "info"])
@pytest.mark.parametrize("make", MAKERS)
def test_reset_and_step_give_the_same_kind_of_info(env_id, make, masks):
    env = make(env_id, masks=masks)
    infos = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    kinds = [{key: (type(value), np.shape(value)) for key, value in i.items()} for i in infos]
    assert kinds[0] == kinds[1]
    assert not np.any([infos[0]["ul_delivered"], infos[0]["dl_delivered"]])


@pytest.mark.parametrize(
    "keywords",
    [
        {"ue_relay_db": np.array([-3.0, -4.0]), "ul_buffer": np.float32(3), "dl_buffer": np.inf},
        {"scenario": {"ue_bs_db": [np.int64(-30), -31], "Trace": None}},
        {"scenario": Scenario(ul_buffer=2)},
        {"scenario": Network("nodba", "pico")},
        {"trace": TABLE, "trace_span": np.array([0.5, 1])},
        {"scenario": load_scenario(trace=TABLE)},
        {"scenario": load_scenario(trace=TABLE), "trace": TABLE[:7] - 3},
        {"scenario": load_scenario(trace=TABLE), "trace": None},
    ],
)
def test_the_spec_makes_the_same_environment(keywords):
    env = gymnasium.make(ID, **keywords)
    scenario, expected = env.unwrapped.scenario, rollout(env, 5, seed=0)[0]
    for spec in (EnvSpec.from_json(env.spec.to_json()), pickle.loads(pickle.dumps(env.spec))):
        again = gymnasium.make(spec)
        assert again.unwrapped.scenario == scenario
        assert not scenario.trace or (
            again.unwrapped.scenario.span_was_given == scenario.span_was_given
        )
        np.testing.assert_array_equal(rollout(again, 5, seed=0)[0], expected)


def test_a_path_in_the_spec(tmp_path):
    (tmp_path / "s.toml").write_text("ul_buffer = 2")
    stored = gymnasium.make(ID, scenario=tmp_path / "s.toml").spec.to_json()
    assert gymnasium.make(EnvSpec.from_json(stored)).unwrapped.scenario.ul_buffer == 2


def test_specs_share_an_array_trace():
    table = np.random.default_rng(0).normal(-20, 3, (100_000, 5))
    envs = [gymnasium.make(ID, trace=table)]
    tracemalloc.start()
    envs += [gymnasium.make(ID, trace=table) for _ in range(7)]
    specs = [copy.deepcopy(env.spec) for env in envs]
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < table.nbytes / 2
    np.testing.assert_array_equal(np.asarray(specs[0].kwargs["trace"]), table)
    assert specs[0] == specs[1]
