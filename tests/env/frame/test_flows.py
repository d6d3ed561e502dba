import math

import numpy as np
import pytest

from relay_env import Network
from relay_env.frame import DESTINATION, ORIGIN, cut_flows, cut_rate, limits_in_tile, move

SIZES = np.array([3.0, 5.0, math.inf])


def test_a_tile_is_cut_as_each_of_its_environments_would_be():
    rng, envs = np.random.default_rng(0), 8
    for _ in range(50):
        routes = np.column_stack([rng.choice([0, 1, 2, end], 5) for end in (ORIGIN, DESTINATION)])
        offered, own = rng.exponential(1.5, (5, envs)), rng.uniform(0, 3, (3, envs))
        outside = np.full((2, envs), math.inf)
        levels, rooms = np.r_[own, outside], np.r_[SIZES[:, None] - own, outside]
        sent, expected = offered.copy(), np.empty_like(offered)
        for flow in range(len(routes)):
            limits = limits_in_tile(routes, flow, sent, levels, rooms, np.empty((2, envs)))
            sent[flow] = list(map(cut_rate, offered[flow], *limits))
        for env in range(envs):
            cut_flows(routes, offered[:, env], own[:, env], SIZES, expected[:, env])
        np.testing.assert_array_equal(sent, expected)


def test_one_buffer_moves_as_a_flow_in_and_a_flow_out_would():
    routes, sent = np.array([(ORIGIN, 0), (0, DESTINATION)]), np.empty(2)
    for level, *offered in np.random.default_rng(0).uniform(0, 3, (50, 3)):
        cut_flows(routes, offered, [level], SIZES, sent)
        expected = *sent, level + sent[0] - sent[1]
        np.testing.assert_allclose(move(level, SIZES[0], *offered), expected, atol=1e-15)


def test_a_network_with_traffic_has_no_flows():
    network = Network("traffic-nodba")
    assert network.backlogged().flows.name == "nodba"
    with pytest.raises(TypeError, match=r"FlowProtocol.*NODBA with traffic"):
        _ = network.flows
