"""The physics of one frame with traffic."""

import gymnasium
import numpy as np
import pytest
import traffic_theory
from helpers import THREE_USERS, TRAFFIC_IDS, Script
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from relay_env import InputError, Network, RelayEnv, RelayVectorEnv, load_scenario


@pytest.fixture(params=TRAFFIC_IDS)
def protocol(request):
    return request.param


def test_the_order_of_the_actions():
    nodba, odba = (RelayEnv(protocol=name) for name in ("traffic-nodba", "traffic-odba"))
    names = ["T1(U1,U2)", "T1(U2,U1)", "T2(U1,U2)", "T2(U2,U1)", "T3", "T4(U1)", "T4(U2)"]
    assert [nodba.action_name(action) for action in range(nodba.action_space.n)] == names
    assert odba.action_space == gymnasium.spaces.MultiDiscrete([5, 6])
    assert [odba.action_name([4, dl]) for dl in (1, 2, 5)] == [
        "W3 + W4(U2)",
        "W3 + W5(U1)",
        "W3 + W6(U2)",
    ]
    odba.reset()
    with pytest.raises(InputError, match="from 0 to 4 and 5"):
        odba.step(np.array([5, 0]))


def test_the_relay_drains_in_proportion_by_hand():
    radios = {"relay_power_dbm": 0, "channel": Script([[[1, 1, 1, 1, 3]]])}  # T3 offers 2 bits
    env = RelayEnv(radios, protocol="traffic-nodba")
    env.reset(seed=0, options={"queues": [[1, 0, 0, 0], [3, 2, 0, 0]]})
    _, reward, _, _, info = env.step(4)
    assert info["queues"].tolist() == np.c_[[[0.5, 0], [1.5, 2]], info["arrivals"]].tolist()
    assert (info["ul_delivered"], reward) == (2, -(4 + info["arrivals"].sum()) / 2)


@st.composite
def scenarios(draw):
    users = draw(st.integers(2, 4))

    def per_user(low, high):
        return draw(st.lists(st.floats(low, high), min_size=users, max_size=users))

    return {
        "ue_relay_db": per_user(-25, 0),
        "ue_bs_db": per_user(-45, -15),
        "ul_arrivals": per_user(0.1, 3),
        "dl_arrivals": per_user(0, 3),
        "ul_buffer": draw(st.sampled_from([0, 0.7, 5, np.inf])),
        "dl_buffer": draw(st.sampled_from([0, 0.7, 5, np.inf])),
        "packet_size": draw(st.sampled_from([0.1, 1, 2.5])),
        "source_buffer": draw(st.sampled_from([1.5, 6, np.inf])),
        "drop_penalty": draw(st.sampled_from([0, 100])),
        "correlation": draw(st.sampled_from([0, 0.9])),
    }


@given(scenario=scenarios(), seed=st.integers(0, 2**32))
def test_each_users_bits_are_conserved(protocol, scenario, seed):
    env = RelayEnv(scenario, protocol=protocol)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    books, dropped = traffic_theory.TaggedNetwork(protocol, env.scenario), 0.0
    for _ in range(30):
        gains, action = env.gains, env.action_space.sample()
        moves = [
            [
                np.abs(
                    traffic_theory.transferred(env.scenario, env.queues, choice)[0] - env.queues
                ).max()
                for choice in slot
            ]
            for slot in traffic_theory.choices(protocol, env.scenario, gains)
        ]
        for slot, masks in zip(moves, np.split(env.action_masks(), [len(moves[0])]), strict=False):
            assert masks[np.greater(slot, 1e-9)].all()  # rounding may leave a crumb, or none
            assert max(slot) < 1e-9 or not masks[np.equal(slot, 0)].any()
        _, reward, _, _, info = env.step(action)
        assert reward == pytest.approx(books.step(gains, action, info["arrivals"]))
        dropped += info["dropped"]
        queued = env.queues[:, :2] + env.queues[:, 2:]
        np.testing.assert_allclose(books.arrived, books.delivered + queued + dropped, atol=1e-9)
        np.testing.assert_allclose(env.queues, books.queues, atol=1e-9)
        assert (env.queues >= 0).all()


def test_arrivals_are_poisson_packets_at_each_users_rate(protocol):
    rates = {"ul_arrivals": [0.5, 0, 3], "dl_arrivals": [0.2, 40, 1], "packet_size": 2}
    envs = RelayVectorEnv(2000, THREE_USERS | rates, protocol=protocol)
    envs.reset(seed=0)
    packets = (
        np.array([envs.step(envs.action_space.sample())[4]["arrivals"] for _ in range(20)]) / 2
    )
    for flow in np.ndindex(3, 2):
        counts, law = packets[..., *flow].ravel(), stats.poisson(envs.scenario.arrivals[flow] / 2)
        values = np.arange(counts.max() + 1)
        np.testing.assert_allclose((counts[:, None] <= values).mean(0), law.cdf(values), atol=0.008)
    assert (
        abs(np.corrcoef(packets[:-1, :, 0, 0].ravel(), packets[1:, :, 0, 0].ravel())[0, 1]) < 0.02
    )


def test_one_seed_gives_every_policy_the_same_channels_and_packets():
    seen = []
    for action_seed, protocol in enumerate(TRAFFIC_IDS):
        env = RelayEnv(protocol=protocol)
        env.reset(seed=1)
        env.action_space.seed(action_seed)
        steps = [
            (env.gains, env.step(env.action_space.sample())[4]["arrivals"]) for _ in range(300)
        ]
        seen.append([np.r_[gains, arrivals.ravel()] for gains, arrivals in steps])
    np.testing.assert_array_equal(*seen)


def test_the_observation_shows_nothing_of_the_packets_to_come(protocol):
    envs = RelayVectorEnv(4000, protocol=protocol)
    observations = envs.reset(seed=0)[0]
    arrivals = envs.step(envs.action_space.sample())[4]["arrivals"].reshape(4000, -1)
    assert not observations[:, 5:].any()
    assert np.abs(np.corrcoef(observations[:, :5].T, arrivals.T)[:5, 5:]).max() < 0.06


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"ul_arrivals": -0.1}, "ul_arrivals = -0.1"),
        ({"dl_arrivals": [1, 2, 3]}, "one for each user"),
        ({"dl_arrivals": np.nan}, "dl_arrivals"),
        ({"ul_arrivals": 0, "dl_arrivals": [0, 0]}, "all 0"),
        ({"packet_size": 0}, "packet_size = 0"),
        ({"packet_size": np.inf}, "packet_size"),
        ({"source_buffer": 0}, "source_buffer = 0"),
        ({"drop_penalty": -1}, "drop_penalty = -1"),
        ({"delay_penalty": 0.1}, "delay_penalty = 0.1"),
    ],
)
def test_bad_traffic_is_named(protocol, fields, message):
    with pytest.raises(InputError, match=message):
        Network(protocol, fields)


@pytest.mark.parametrize(
    "field", ["ul_arrivals", "dl_arrivals", "packet_size", "source_buffer", "drop_penalty"]
)
def test_a_backlogged_protocol_refuses_traffic_even_at_its_default(field):
    with pytest.raises(InputError, match=f"{field} = .*traffic-nodba"):
        Network("odba", {field: float(getattr(load_scenario(), field))})


@pytest.mark.parametrize("queues", [[[6, 0, 0, 0], [6, 0, 0, 0]], [[0, 0, 101, 0], [0, 0, 0, 0]]])
def test_starting_levels_must_fit_the_shared_buffers(protocol, queues):
    with pytest.raises(InputError, match="at most"):
        RelayEnv(protocol=protocol).reset(options={"queues": queues})


def test_rendering_shows_each_users_queues(protocol):
    env = RelayEnv(protocol=protocol, render_mode="ansi")
    env.reset(options={"queues": [[1, 2, 3, 4], [5, 6, 7, 8]]})
    last_line = " ".join(env.render().splitlines()[-1].split())
    assert last_line == "U2: UL at user 7.0 UL at relay 5.0 DL at BS 8.0 DL at relay 6.0"
