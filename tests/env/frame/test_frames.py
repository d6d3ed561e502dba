"""The physics of one frame."""

import gymnasium
import numpy as np
import pytest
import theory
from helpers import IDS, THREE_USERS, Script
from hypothesis import given
from hypothesis import strategies as st

from relay_env import RelayEnv, RelayVectorEnv

# With 0 dBm everywhere but the BS (×4), these gains give whole capacities.
GAINS = [3, 7, 15, 0.75, 63]  # U1R, U2R, U1B, U2B, RB
RADIOS = {"ue_power_dbm": 0, "relay_power_dbm": 0, "bs_power_dbm": 10 * np.log10(4)}
log2 = np.log2


@pytest.mark.parametrize(
    ("protocol", "action", "name", "delivered", "change"),
    [
        ("odba", [0, 1], "W1(U1) + W4(U2)", (2, 1), (0, 0)),
        ("odba", [2, 3], "W2(U1) + W5(U2)", (0, 1.5), (1, -1.5)),
        ("odba", [4, 4], "W3 + W6", (3, 0), (-3, log2(253) / 2)),
        ("nodba", 0, "T1(U1,U2)", (0, 2), (2, 0)),
        ("nodba", 1, "T1(U2,U1)", (0, log2(1 + 252 / 8)), (3, 0)),
        ("nodba", 2, "T2(U1,U2)", (4, log2(1 + 63 / 16)), (0, -log2(1 + 63 / 16))),
        ("nodba", 3, "T2(U2,U1)", (log2(1.75), 2), (0, -2)),
        ("nodba", 4, "T3", (6, 0), (-6, 0)),
        ("nodba", 5, "T4", (0, 0), (0, log2(253))),
        ("round-robin", 0, "Z1", (4, 0), (0, 0)),
        ("round-robin", 1, "Z2", (0, log2(61)), (0, 0)),
        ("round-robin", 2, "Z3(BS first)", (0, 0), (2, 6)),
        ("round-robin", 3, "Z3(UE first)", (0, 0), (log2(256 / 253), log2(253))),
        ("round-robin", 4, "Z4", (6, 2), (-6, -2)),
    ],
)
def test_each_action_matches_the_paper_by_hand(protocol, action, name, delivered, change):
    env = RelayEnv(RADIOS, protocol=protocol, channel=Script([[GAINS]]), ul_buffer=50, dl_buffer=50)
    env.reset(options={"queues": [20, 20]})
    _, reward, _, _, info = env.step(action)
    assert env.action_name(action) == name
    assert (info["ul_delivered"], info["dl_delivered"]) == pytest.approx(delivered)
    assert reward == pytest.approx(sum(delivered))
    assert info["queues"].reshape(-1, 2)[0] - 20 == pytest.approx(change)


@st.composite
def scenarios(draw):
    users = draw(st.integers(2, 5))

    def per_user(low, high):
        return draw(st.lists(st.floats(low, high), min_size=users, max_size=users))

    sizes = st.sampled_from([0, 0.3, 2, 10, np.inf])
    return {
        "ue_relay_db": per_user(-90, 10),
        "ue_bs_db": per_user(-90, 10),
        "ue_power_dbm": per_user(0, 40),
        "relay_bs_db": draw(st.floats(-90, 10)),
        "relay_power_dbm": draw(st.floats(0, 50)),
        "ul_buffer": draw(sizes),
        "dl_buffer": draw(sizes),
        "delay_penalty": draw(st.sampled_from([0, 0.1])),
    }


@given(scenario=scenarios(), seed=st.integers(0, 2**32))
def test_bits_are_conserved_and_queues_stay_in_their_buffers(protocol, scenario, seed):
    env = RelayEnv(scenario, protocol=protocol)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    sizes, entered, arrived = (scenario["ul_buffer"], scenario["dl_buffer"]), 0.0, 0.0
    for frame in range(40):
        action, turn = env.action_space.sample(), frame % len(env.queues.reshape(-1, 2))
        slots = theory.offers(protocol, env.scenario, env.gains, turn)
        moves = [theory.sent(table[0], env.queues.reshape(-1, 2)[turn], sizes) for table in slots]
        useful = [table.sum(axis=1) > 0 for table in moves]
        assert env.action_masks().tolist() == [
            bit or not slot.any() for slot in useful for bit in slot
        ]
        flows = sum(
            table[choice] for table, choice in zip(moves, np.atleast_1d(action), strict=True)
        )
        _, reward, _, _, info = env.step(action)
        bits = info["ul_delivered"] + info["dl_delivered"]
        entered, arrived = entered + flows[[0, 1, 3]].sum(), arrived + bits
        assert bits == pytest.approx(flows[[0, 2, 4]].sum(), rel=1e-9, abs=1e-15)
        assert reward == pytest.approx(bits - scenario["delay_penalty"] * env.queues.sum())
        assert entered == pytest.approx(arrived + env.queues.sum())
        assert ((env.queues >= 0) & (env.queues <= sizes)).all()


@given(scenario=scenarios(), seed=st.integers(0, 2**32), delay=st.integers(0, 2))
def test_each_copy_of_the_vector_env_is_a_single_env(protocol, scenario, seed, delay):
    gains = np.random.default_rng(seed).exponential(size=(16, 3, 2 * len(scenario["ue_bs_db"]) + 1))
    common = {"protocol": protocol, "csi_delay": delay}
    envs = RelayVectorEnv(3, scenario, channel=Script(gains), **common)
    singles = [RelayEnv(scenario, channel=Script(gains[:, [i]]), **common) for i in range(3)]
    np.testing.assert_array_equal(envs.reset()[0], [env.reset()[0] for env in singles])
    envs.action_space.seed(seed)
    for _ in range(12):
        np.testing.assert_array_equal(envs.action_masks(), [env.action_masks() for env in singles])
        actions = envs.action_space.sample()
        observations, rewards, _, _, infos = envs.step(actions)
        for i, env in enumerate(singles):
            observation, reward, _, _, info = env.step(actions[i])
            np.testing.assert_array_equal(observations[i], observation)
            assert rewards[i] == reward
            for key, value in info.items():
                np.testing.assert_array_equal(infos[key][i], value)


def test_one_copy_replays_the_single_env_across_episodes(env_id):
    env = gymnasium.make(env_id, max_episode_steps=300, correlation=0.5)
    envs = gymnasium.make_vec(env_id, 1, max_episode_steps=300, correlation=0.5)
    np.testing.assert_array_equal(envs.reset(seed=4)[0][0], env.reset(seed=4)[0])
    truncated = False
    for _ in range(700):
        action = env.action_space.sample()
        observation, _, _, truncated, _ = (
            (env.reset()[0], 0, 0, False, 0) if truncated else env.step(action)
        )
        np.testing.assert_array_equal(envs.step(np.array([action]))[0][0], observation)


def test_channels_do_not_depend_on_actions_or_protocol():
    seen = []
    for action_seed, protocol in enumerate(IDS):
        env = RelayEnv(THREE_USERS, protocol=protocol)
        env.reset(seed=1)
        env.action_space.seed(action_seed)
        seen.append([(env.gains, env.step(env.action_space.sample()))[0] for _ in range(300)])
    np.testing.assert_array_equal(seen[0], seen[1])
    np.testing.assert_array_equal(seen[0], seen[2])


def test_flat_actions_count_through_the_downlink_first():
    flat, paired = RelayEnv(protocol="odba", flat_actions=True), RelayEnv(protocol="odba")
    assert flat.action_space == gymnasium.spaces.Discrete(25)
    flat.reset(seed=0), paired.reset(seed=0)
    for action in range(25):
        ul, dl = paired.action_masks().reshape(2, 5)
        np.testing.assert_array_equal(flat.action_masks(), np.logical_or.outer(ul, dl).ravel())
        assert flat.step(action)[1] == paired.step(divmod(action, 5))[1]


def test_a_mask_is_never_all_false(protocol):
    env = RelayEnv(protocol=protocol, channel=Script(np.zeros((1, 1, 5))))
    env.reset()
    assert env.action_masks().all()


def test_the_largest_network_steps(protocol):
    env = RelayEnv(protocol=protocol, ue_relay_db=[-6] * 1024, ue_bs_db=[-40] * 1024)
    env.reset(seed=0)
    last = getattr(env.action_space, "nvec", None)
    observation, *_ = env.step(env.action_space.n - 1 if last is None else last - 1)
    assert observation in env.observation_space
