"""The rules of a frame, for a user's system model."""

import dataclasses
import math

import gymnasium
import numpy as np
import pytest
from helpers import Script
from hypothesis import given
from hypothesis import strategies as st
from reference_models import FullDuplex, Nodba, PowerLevels

from relay_env import Flow, Network, RelayEnv, RelayVectorEnv, SystemModel, Transmission

ENDS = st.sampled_from([None, "A", "B"])
FLOWS = st.tuples(st.integers(0, 6), ENDS, ENDS).filter(lambda f: f[1] is None or f[1] != f[2])


@dataclasses.dataclass
class OneTransmission(SystemModel):
    """Action 0 has the given flows. The others only make the model one that can deliver."""

    flows: list
    sizes: tuple = (5, 3)
    cost: float = 0

    @property
    def links(self):
        return {"link": 0}

    @property
    def buffers(self):
        return dict(zip("AB", self.sizes, strict=True))

    def transmissions(self, snr):
        yield Transmission("tried", *(Flow(*flow) for flow in self.flows), cost=self.cost)
        for name in "AB":
            yield Transmission(f"fill {name}", Flow(1, into=name))
            yield Transmission(f"drain {name}", Flow(1, source=name))


def by_the_rules(flows, levels, sizes):
    """The bits delivered and the next levels, worked out as the manual says."""
    held = {None: math.inf, **levels}
    room = {None: math.inf} | {name: sizes[name] - levels[name] for name in levels}
    after = {None: 0, **levels}
    for rate, source, into in flows:
        sent = min(rate, held[source], room[into])
        held[source] -= sent
        room[into] -= sent
        after[source] -= sent if source else 0
        after[into] += sent
    return after.pop(None), list(after.values())


@given(st.lists(FLOWS, max_size=5), st.integers(0, 5), st.integers(0, 3))
def test_flows_are_cut_to_the_start_of_the_frame(flows, first, second):
    model = OneTransmission(flows, cost=0.25)
    delivered, levels = by_the_rules(flows, {"A": first, "B": second}, model.buffers)
    single = RelayEnv(system_model=model, delay_penalty=0.125)
    for env, action in (single, 0), (RelayVectorEnv(1, single.network), [0]):
        env.reset(options={"queues": [first, second]})
        may_move = np.ravel(env.action_masks())[0]
        _, reward, _, _, info = env.step(action)
        assert np.ravel(info["queues"]).tolist() == levels
        assert (info["delivered"], reward) == (delivered, delivered - 0.25 - sum(levels) / 8)
        if delivered or levels != [first, second]:
            assert may_move


def test_no_bit_makes_two_hops_in_one_frame():
    env = RelayEnv(system_model=OneTransmission([(2, None, "A"), (2, "A", "B"), (2, "B", None)]))
    env.reset()
    assert [env.step(0)[1] for _ in range(4)] == [0, 0, 2, 1]


def test_the_papers_nodba_as_a_model_is_the_built_in_one_frame_by_frame():
    built_in = RelayEnv(protocol="nodba")
    rng = np.random.default_rng(0)
    channel = Script(rng.exponential(built_in.scenario.mean_gains, (2000, 1, 5)))
    envs = (
        RelayEnv(protocol="nodba", channel=channel),
        RelayEnv(system_model=Nodba(), channel=channel),
    )
    for env in envs:
        env.reset(seed=0)
    for action in rng.integers(6, size=2000):
        np.testing.assert_array_equal(*(env.action_masks() for env in envs))
        assert len({env.action_name(action) for env in envs}) == 1
        np.testing.assert_allclose(*(env.step(action)[1] for env in envs), rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(*(env.queues for env in envs), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("fields", [{}, {"correlation": 0.9, "csi_delay": 2, "rician_k": 2}])
def test_rewards_follow_the_true_gains(fields):
    env = gymnasium.make("relay_env:RelayModel-v0", system_model=PowerLevels(), **fields).unwrapped
    env.reset(seed=0)
    for _ in range(300):
        level, first_hop = env.queues[0], env.gains[0]
        assert env.step(5)[1] == -2  # receive at 4
        level = min(level + np.log2(1 + 4 * first_hop), 10)
        expected = min(np.log2(1 + env.gains[1]), level) - 0.5
        assert env.step(4)[1] == pytest.approx(expected)  # send at 1


def test_the_observation_is_standardised_capacities_and_then_fills():
    envs = RelayVectorEnv(20_000, system_model=FullDuplex())
    observations, _ = envs.reset(seed=0, options={"queues": [2]})
    np.testing.assert_allclose(envs.gains.mean(axis=0), 10 ** np.r_[1.5, 1, 1.2], rtol=0.03)
    np.testing.assert_allclose(observations.mean(axis=0), [0, 0, 0, 0.25], atol=0.03)
    np.testing.assert_allclose(observations.std(axis=0), [1, 1, 1, 0], atol=0.03)


def test_a_fixed_rate_is_carried_only_above_its_threshold():
    channel = Script([[[3.0, 0.0]], [[2.999, 0.0]], [[0.0, 2.999]], [[0.0, 3.0]]])
    env = RelayEnv(protocol="selection", first_hop_db=0, second_hop_db=0, rate=2, channel=channel)
    env.reset()
    assert [env.step(action)[4]["queues"][0] for action in (0, 0, 1, 1)] == [2, 2, 2, 0]


def test_network_rates_gives_each_transmissions_flows():
    rates = Network(system_model=FullDuplex()).rates([15.0, 3.0, 4.0])
    np.testing.assert_allclose(rates["R_in"], [4, 0, 2])
    np.testing.assert_allclose(rates["R_out"], [0, 2, 2])


def test_text_rendering_names_the_transmission_and_the_buffers():
    env = RelayEnv(system_model=OneTransmission([(2, None, "A")]), render_mode="ansi")
    env.reset()
    env.step(0)
    assert all(part in env.render() for part in ("tried", "2.0 / 5", "0.0 / 3"))


def test_an_environment_keeps_the_model_as_it_was_given():
    model = FullDuplex()
    env = RelayEnv(system_model=model)
    model.buffer = 1
    assert env.reset(options={"queues": [8]})[0][-1] == 1
