import numpy as np
import pytest
import theory
from helpers import THREE_USERS

from relay_env import InputError, Network, RelayEnv


def test_they_are_the_papers_equations(protocol):
    network = Network(protocol, THREE_USERS)
    gains = np.random.default_rng(0).exponential(network.scenario.mean_gains, (50, 7))
    turn = network.protocol.turns - 1
    first, *others = theory.offers(protocol, network.scenario, gains, turn)
    expected = first[:, :, None] + others[0][:, None] if others else first
    rates = network.rates(gains, turn)
    direct = rates["ul_direct"] + rates["dl_direct"]
    found = np.stack([direct, *(rates[hop] for hop in ("ul_in", "ul_out", "dl_in", "dl_out"))], -1)
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", ["odba", "nodba", "traffic-odba", "traffic-nodba"])
def test_an_action_indexes_them_and_delivers_them_from_long_queues(name, flat):
    env = RelayEnv(protocol=name, flat_actions=flat, ul_buffer=500, dl_buffer=500)
    env.action_space.seed(0)
    for seed in range(20):
        env.reset(seed=seed, options={"queues": 50})
        action = env.action_space.sample()
        rates = env.network.rates(env.gains)
        own = {hop: table[*np.atleast_1d(action)] for hop, table in rates.items()}
        info = env.step(action)[-1]
        assert info["ul_delivered"] == pytest.approx(own["ul_direct"] + own["ul_out"])
        assert info["dl_delivered"] == pytest.approx(own["dl_direct"] + own["dl_out"])


@pytest.mark.parametrize("gains", [[1, 1, 1], [-6, -8, -40, -41, 0], [np.nan] * 5])
def test_gains_of_another_shape_or_in_db_are_refused(gains):
    with pytest.raises(InputError, match="linear and finite"):
        Network().rates(gains)
