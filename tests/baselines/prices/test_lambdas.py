import numpy as np
import pytest
import theory
from helpers import THREE_USERS
from reference import NETWORKS, TUNING
from scipy.special import exp1

from relay_baselines import tune_lambdas
from relay_env import InputError, Network

# A price above 1 makes NODBA prefer the weakest downlink user.
DEAR_DOWNLINK = {"ue_relay_db": [-5, -2, 0], "ue_bs_db": [-6, -5, -8], "bs_power_dbm": 10}


@pytest.mark.parametrize(("name", "protocol"), TUNING)
def test_reference_values(name, protocol):
    lambdas, paper_optimum, ceiling = TUNING[name, protocol]
    tuning = tune_lambdas(Network(protocol, NETWORKS[name]))
    assert (tuning.paper_optimum, tuning.ceiling) == pytest.approx(
        (paper_optimum, ceiling), rel=2e-3
    )
    if lambdas is None:
        assert tuning.lambdas.shape == (len(NETWORKS[name].get("ue_bs_db", [0, 0])), 2)
        return
    assert tuning.lambdas[0] == pytest.approx(
        lambdas[0], abs=0.002, rel=0.02 * (abs(lambdas[0]) > 1)
    )
    hardly_used = name == "strong direct link"  # its downlink buffer, so λ barely matters
    assert tuning.lambdas[1] == pytest.approx(lambdas[1], abs=0.03 if hardly_used else 0.002)


@pytest.mark.parametrize("snr_db", [0, 10, 20])
def test_closed_form_for_one_user_and_no_direct_link(snr_db):
    powers = dict.fromkeys(["ue_power_dbm", "relay_power_dbm", "bs_power_dbm"], snr_db)
    tuning = tune_lambdas(Network("odba", powers, ue_relay_db=[0], ue_bs_db=[-300]))
    x = 10 ** (-snr_db / 10)
    one_way = (np.exp(x) * exp1(x) - np.exp(2 * x) * exp1(2 * x) / 2) / (2 * np.log(2))
    assert tuning.paper_optimum == pytest.approx(2 * one_way, rel=1e-4)
    assert tuning.lambdas == pytest.approx([-0.5, -0.5], abs=1e-3)


@pytest.mark.parametrize(
    "fields", [THREE_USERS, DEAR_DOWNLINK, NETWORKS["backhaul bottleneck"], {"bs_power_dbm": 20}]
)
def test_agrees_with_highs(protocol, fields):
    network = Network(protocol, fields)
    means = network.scenario.mean_gains
    gains = np.random.default_rng(0).exponential(means, (200, len(means)))
    tuning = tune_lambdas(network, gains=gains)
    for ours, hold_back in ((tuning.paper_optimum, False), (tuning.ceiling, True)):
        exact, _ = theory.linear_program_optimum(protocol, network.scenario, gains, hold_back)
        assert ours == pytest.approx(exact, rel=1e-6)
    if fields is DEAR_DOWNLINK and protocol == "nodba":
        assert tuning.prices[1] > 1


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize(
    ("protocol", "method"), [("odba", "algorithm-1"), ("nodba", "algorithm-2")]
)
def test_the_papers_algorithms_agree(name, protocol, method):
    network = Network(protocol, NETWORKS[name])
    means = network.scenario.mean_gains
    gains = np.random.default_rng(0).exponential(means, (120_000, len(means)))
    ours, theirs = tune_lambdas(network, gains=gains), tune_lambdas(network, method, gains=gains)
    assert (theirs.paper_optimum, theirs.ceiling) == pytest.approx(
        (ours.paper_optimum, ours.ceiling), rel=1e-6
    )
    assert theirs.lambdas == pytest.approx(ours.lambdas, abs=0.002, rel=0.02)


@pytest.mark.parametrize("fields", [THREE_USERS, DEAR_DOWNLINK, NETWORKS["backhaul bottleneck"]])
def test_a_poor_start_from_a_few_frames_does_no_harm(protocol, fields, monkeypatch):
    monkeypatch.setattr("relay_baselines.prices.lambdas._FIRST_OFFERS", 1)
    monkeypatch.setattr("relay_baselines.prices.lambdas._FRAMES", (8, 8))
    test_agrees_with_highs(protocol, fields)


def test_a_useless_relay_leaves_the_direct_links():
    network = Network("odba", ue_relay_db=[-300], ue_bs_db=[-20])
    direct = sum(np.exp(1 / snr) * exp1(1 / snr) for snr in (1, 10**2.6)) / (2 * np.log(2))
    assert tune_lambdas(network).paper_optimum == pytest.approx(direct, rel=1e-4)


def test_a_trace_is_tuned_on_its_own_rows(protocol):
    trace = np.random.default_rng(0).uniform(-30, 0, (80, 5))
    network = Network(protocol, trace=trace, trace_span=(0.5, 1))
    exact, _ = theory.linear_program_optimum(
        protocol, network.scenario, 10 ** (trace[40:] / 10), True
    )
    assert tune_lambdas(network).ceiling == pytest.approx(exact, rel=1e-6)


def test_a_method_for_another_protocol_is_refused():
    with pytest.raises(InputError, match="odba only"):
        tune_lambdas(Network("nodba"), "algorithm-1")
