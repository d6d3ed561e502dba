import numpy as np
import pytest
import traffic_theory
from helpers import THREE_USERS, TRAFFIC_IDS
from reference import TRAFFIC

import relay_baselines
from relay_baselines import headroom, tune_lambdas
from relay_baselines.traffic.headroom import best_prices, slot_offers
from relay_env import InputError, Network, RelayVectorEnv, decode_observation
from relay_lab import compare

UNEQUAL = THREE_USERS | {"ul_arrivals": [0.5, 0.1, 0], "dl_arrivals": [0.2, 0.9, 0.4]}


def headroom_on(network, gains):
    """The headroom on these frames alone."""
    return best_prices(slot_offers(network.protocol, gains), network.scenario.arrivals)[2]


@pytest.fixture(params=TRAFFIC_IDS)
def protocol(request):
    return request.param


@pytest.mark.parametrize(("protocol", "fields", "factor", "delays"), TRAFFIC)
def test_reference_values(protocol, fields, factor, delays):
    played = compare(Network(protocol, fields), ["backpressure", "hops"])
    assert played.headroom == pytest.approx(factor, rel=0.005)
    assert [result.delay for result in played.results] == pytest.approx(delays, rel=0.02)
    assert [result.objective for result in played.results] == pytest.approx(
        -np.array(delays), rel=0.02
    )
    assert [result.dropped for result in played.results] == [0, 0]


@pytest.mark.parametrize("fields", [UNEQUAL, {"relay_bs_db": -35}, {"noise_dbm": 50}])
def test_the_headroom_agrees_with_highs(protocol, fields):
    network = Network(protocol, fields)
    gains = np.random.default_rng(0).exponential(
        network.scenario.mean_gains, (100, network.protocol.links)
    )
    exact = traffic_theory.linear_program_headroom(protocol, network.scenario, gains)
    assert headroom_on(network, gains) == pytest.approx(exact, rel=5e-4)


def test_backpressure_keeps_up_just_below_the_headroom_and_not_above(protocol):
    roomy = Network(protocol, ul_buffer=np.inf, dl_buffer=np.inf, source_buffer=400)
    for load, keeps_up in ((0.9, True), (1.1, False)):
        rate = 0.5 * load * headroom(roomy).factor
        network = roomy.replace(ul_arrivals=rate, dl_arrivals=rate)
        played = compare(network, ["backpressure"], frames=100_000)
        assert (played["backpressure"].dropped == 0) == keeps_up
        assert any("no policy can keep up" in note for note in played.notes) != keeps_up


def scores(name, prices, before, after, delivered):
    """From the queues before and after a transfer: what decides, and what breaks ties."""
    squares = after[:, 0].sum() ** 2 + (after[:, 1:] ** 2).sum()
    if name == "backpressure":
        return -squares, 0
    if name == "hops":
        return -(after * [0.5, 0.5, 1, 1]).sum(), -squares
    stored = (after - before)[:, :2].sum(axis=0)
    return delivered.sum() + stored @ prices, stored.clip(0).sum()


@pytest.mark.parametrize("name", ["backpressure", "hops", "priced", "paper", "greedy"])
def test_each_rule_finds_what_brute_force_does(protocol, name):
    envs = RelayVectorEnv(150, UNEQUAL, protocol=protocol, ul_buffer=6, dl_buffer=6)
    levels = np.random.default_rng(0).integers(0, [3, 3, 5, 5], (150, 3, 4))
    observations, scenario = envs.reset(seed=0, options={"queues": levels})[0], envs.scenario
    actions = relay_baselines.make(name, envs).predict(observations)[0].reshape(150, -1)
    tuning = tune_lambdas(Network(protocol.removeprefix("traffic-"), THREE_USERS))
    prices = {"paper": tuning.prices, "priced": tuning.ceiling_prices}.get(name, np.zeros(2))
    unlimited = scenario.replace(ul_buffer=np.inf, dl_buffer=np.inf)
    for gains, queues, action in zip(
        decode_observation(envs, observations).gains, levels, actions, strict=True
    ):
        for slot, chosen in zip(
            traffic_theory.choices(protocol, scenario, gains), action, strict=True
        ):
            outcomes = [traffic_theory.transferred(scenario, queues, choice) for choice in slot]
            first, second = np.array([scores(name, prices, queues, *each) for each in outcomes]).T
            if name == "paper":
                wanted = [
                    traffic_theory.transferred(unlimited, queues, choice)[0] for choice in slot
                ]
                first[
                    [not np.allclose(a, b[0]) for a, b in zip(wanted, outcomes, strict=True)]
                ] = -np.inf
            assert first[chosen] > first.max() - 1e-3
            assert second[chosen] > second[first > first.max() - 1e-6].max() - 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: relay_baselines.make("optimal", Network("traffic-odba")), "Use hops"),
        (lambda: relay_baselines.make("hops", Network("odba")), "is for traffic-nodba"),
        (lambda: relay_baselines.solve_optimum(Network("traffic-odba")), "not known"),
        (lambda: relay_baselines.upper_bound(Network("traffic-odba")), "not known"),
        (lambda: headroom(Network()), "needs traffic"),
    ],
)
def test_what_belongs_to_the_other_kind_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
