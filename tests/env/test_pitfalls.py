"""Faults that users of other RL environments have met, checked on every id."""

import copy
import multiprocessing
import pickle
import random
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from helpers import IDS, MODEL_IDS, STATE_IDS, TRAFFIC_IDS, buffers_of, rollout
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from relay_env import InputError, RelayEnv, decode_observation


@pytest.fixture(params=IDS | TRAFFIC_IDS | MODEL_IDS | STATE_IDS)
def protocol(request):
    return request.param


def radios(protocol, noise, backhaul=0):
    """Settings with this noise in dBm and this backhaul gain in dB, or the nearest to them."""
    snr = np.clip(backhaul - noise, -300, 100)
    settings = {"selection": {"second_hop_db": [snr] * 3}, "model": {"relay_bs_db": snr}}
    settings["state"] = {"snr_shift_db": min(snr, 90)}
    return settings.get(protocol, {"noise_dbm": noise, "relay_bs_db": backhaul})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("size", "fields"),
    [
        (10, {}),
        (0, {}),
        (np.inf, {}),
        (10, {"flat_actions": True, "correlation": 0.9, "csi_delay": 2, "rician_k": 3}),
    ],
)
def test_both_checkers_pass(protocol, env_id, size, fields):
    env = gymnasium.make(env_id, **buffers_of(protocol, size), **fields).unwrapped
    check_env(env)
    sb3_check_env(env)
    _, reward, terminated, truncated, _ = env.step(env.action_space.sample())
    assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)


@pytest.mark.parametrize("size", [1e-9, 3, np.inf])
@pytest.mark.parametrize(("noise", "gain"), [(-200, 100), (100, -300), (0, 0)])
def test_observations_stay_in_their_space(protocol, env_id, size, noise, gain):
    env = gymnasium.make(env_id, **radios(protocol, noise, gain), **buffers_of(protocol, size))
    levels = np.zeros_like(env.reset()[1]["queues"])
    np.atleast_2d(levels)[0, :2] = min(size, 1e12)
    full = env.reset(options={"queues": levels})[0]
    observations, rewards = rollout(env, 500, seed=0)
    assert all(observation in env.observation_space for observation in [full, *observations])
    assert np.isfinite(rewards).all()


@pytest.mark.parametrize("size", [0, 7, np.inf])
@pytest.mark.parametrize("noise", [-100, 0, 60])
def test_decoding_gives_back_gains_and_queues(protocol, env_id, size, noise):
    env = gymnasium.make(env_id, **radios(protocol, noise), **buffers_of(protocol, size))
    env.reset(seed=0)
    for _ in range(50):
        seen = decode_observation(env, env.step(env.action_space.sample())[0])
        means = env.unwrapped.scenario.mean_gains
        np.testing.assert_allclose(
            seen.gains / means, env.unwrapped.gains / means, rtol=1e-5, atol=1e-6
        )
        np.testing.assert_allclose(seen.queues, env.unwrapped.queues, rtol=1e-4)
        assert seen.turn == env.unwrapped.turn


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_returned_arrays_are_the_callers_own(env_id, make):
    env, twin = make(env_id), make(env_id)
    observation, info = env.reset(seed=0)
    twin.reset(seed=0)
    arrays = []
    for _ in range(4):
        arrays += [observation, env.unwrapped.gains, env.unwrapped.queues]
        arrays += [value for value in info.values() if isinstance(value, np.ndarray)]
        for array in arrays:
            array[...] = 0
        action = env.action_space.sample()
        observation, _, _, _, info = env.step(action)
        np.testing.assert_array_equal(observation, twin.step(action)[0])
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])


def test_seeds(env_id):
    def three_starts(env):
        return [env.reset(seed=3)[0], env.reset()[0], env.reset()[0]]

    before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    starts = three_starts(gymnasium.make(env_id))
    np.testing.assert_array_equal(starts, three_starts(gymnasium.make(env_id)))
    assert len({start.tobytes() for start in starts}) == 3
    assert before == pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


@pytest.fixture(scope="module", params=["spawn", "forkserver"])
def worker(request):
    with multiprocessing.get_context(request.param).Pool(1) as pool:
        yield pool


def test_workers_find_the_id_and_replay_the_seed(env_id, worker):
    remote = worker.apply(gymnasium.make, (env_id,))
    theirs = worker.apply(rollout, (remote, 20, 5))
    np.testing.assert_array_equal(theirs[0], rollout(gymnasium.make(env_id), 20, 5)[0])


def test_every_integer_type_is_the_same_action(env_id):
    env = gymnasium.make(env_id, flat_actions=True)
    forms = [1, np.int64(1), np.uint8(1), np.array(1), np.array(1, dtype=np.int32)]
    start = {"seed": 0, "options": {"queues": 2}}
    *outcomes, other = [(env.reset(**start), env.step(form)[1])[1] for form in [*forms, 4]]
    assert len(set(outcomes)) == 1
    assert outcomes[0] != other


@pytest.mark.parametrize("bad", [-1, 30, 0.5, np.nan, "1", None, True, 2**70, np.uint64(2**63)])
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_bad_action_raises_and_changes_nothing(env_id, make, bad):
    env, twin = make(env_id), make(env_id)
    rollout(env, 5, seed=0), rollout(twin, 5, seed=0)
    shape = env.action_space.shape
    for action in (np.full(shape, bad) if shape else bad, np.zeros((*shape, 3), dtype=int)):
        with pytest.raises(InputError, match="action"):
            env.step(action)
    np.testing.assert_array_equal(rollout(env, 5)[0], rollout(twin, 5)[0])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_copy_goes_on_identically_and_independently(env_id, make, clone):
    env = make(env_id, correlation=0.8, csi_delay=3)
    rollout(env, 10, seed=0)
    twin = clone(env)
    np.testing.assert_array_equal(rollout(twin, 600)[0], rollout(env, 600)[0])


@pytest.mark.parametrize("protocol", IDS | TRAFFIC_IDS)
def test_overrides_take_effect_and_leave_the_mapping_alone(env_id):
    mapping = {"scenario": "pico", "ul_buffer": 3, "ue_bs_db": [-1, -2]}
    original = copy.deepcopy(mapping)
    scenario = gymnasium.make(env_id, scenario=mapping, ul_buffer=4).unwrapped.scenario
    assert (scenario.relay_power_dbm, scenario.ul_buffer, scenario.ue_bs_db) == (30, 4, (-1, -2))
    assert mapping == original
    with pytest.raises(InputError, match="Did you mean 'ul_buffer'"):
        gymnasium.make(env_id, ul_bufer=4)


def test_a_models_overrides_take_effect_and_its_class_takes_one_mapping():
    mapping = {"first_hop_db": [1, 2], "second_hop_db": [3, 4], "relay_buffer": 3}
    original = copy.deepcopy(mapping)
    made = gymnasium.make("relay_env:RelaySelection-v0", scenario=mapping, relay_buffer=4).unwrapped
    for env, size in (made, 4), (RelayEnv(mapping | {"protocol": "selection"}), 3):
        assert env.reset(options={"queues": [3, 0]})[0][-2:].tolist() == [3 / size, 0]
        np.testing.assert_allclose(10 * np.log10(env.scenario.mean_gains), [1, 2, 3, 4])
    assert mapping == original
    with pytest.raises(InputError, match="Did you mean 'relay_buffer'"):
        gymnasium.make("relay_env:RelaySelection-v0", relay_bufer=4)


@pytest.mark.parametrize("protocol", IDS | TRAFFIC_IDS)
def test_the_class_takes_one_positional_mapping(protocol):
    env = RelayEnv(
        {"protocol": protocol, "dl_buffer": 2, "flat_actions": True, "render_mode": "ansi"}
    )
    assert (env.network.protocol.name, env.scenario.dl_buffer, env.render_mode) == (
        protocol,
        2,
        "ansi",
    )
    assert isinstance(env.action_space, gymnasium.spaces.Discrete)


@pytest.mark.parametrize(("limit", "length"), [({}, 1000), ({"max_episode_steps": 1500}, 1500)])
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_the_time_limit_truncates(env_id, make, limit, length):
    env = make(env_id, **limit)
    env.reset(seed=0)
    action = env.action_space.sample()
    flags = np.array([env.step(action)[2:4] for _ in range(length)]).reshape(length, 2)
    assert not flags[:, 0].any()
    assert np.flatnonzero(flags[:, 1]).tolist() == [length - 1]


@pytest.mark.parametrize("mode", [None, AutoresetMode.SAME_STEP, "SameStep"])
def test_episode_totals_in_each_autoreset_mode(env_id, mode):
    native = gymnasium.make_vec(
        env_id, 3, max_episode_steps=4, **({"autoreset_mode": mode} if mode else {})
    )
    assert native is native.unwrapped
    assert native.metadata["autoreset_mode"] == (
        AutoresetMode.SAME_STEP if mode else AutoresetMode.NEXT_STEP
    )
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(native)
    envs.reset(seed=0)
    for _ in range(3):
        steps = [envs.step(envs.action_space.sample()) for _ in range(4)]
        last, info = steps[-1][0], steps[-1][4]
        np.testing.assert_allclose(info["episode"]["r"], sum(step[1] for step in steps))
        assert info["episode"]["l"].tolist() == [4] * 3
        if mode:
            final = decode_observation(envs, np.stack(info["final_obs"]))
            np.testing.assert_allclose(final.queues, info["final_info"]["queues"], rtol=1e-6)
        else:
            last, rewards, *_ = envs.step(envs.action_space.sample())
            assert not rewards.any()
        assert not decode_observation(envs, last).queues.any()


@pytest.mark.parametrize(
    "fields",
    [
        {"num_envs": 0},
        {"num_envs": 10**9},
        {"num_envs": 2**20, "csi_delay": 100},
        {"autoreset_mode": "x"},
    ],
)
def test_vector_limits(env_id, fields):
    with pytest.raises(InputError, match=list(fields)[-1]):
        gymnasium.make_vec(env_id, **fields)


@pytest.mark.parametrize("queues", [[11, 0], [-1, 0], [np.nan, 0], [1, 2, 3, 4, 5], "full"])
def test_starting_levels_must_fit(env_id, queues):
    with pytest.raises(InputError, match="queues"):
        gymnasium.make(env_id).reset(options={"queues": queues})


def test_importing_and_help_stay_light():
    code = (
        "import sys, relay_env\n"
        "assert not {'torch', 'matplotlib', 'PIL', 'pydantic'} & set(sys.modules)\n"
        "from relay_lab.cli import main\n"
        "try: main(['train', '--help'])\n"
        "finally: print('heavy:', {'torch', 'matplotlib'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "heavy: set()" in printed
