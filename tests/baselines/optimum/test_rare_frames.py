"""The solver where links very seldom fail, or very seldom work."""

import dataclasses
import math

import numpy as np
import pytest
from chains import Selection
from scipy import stats

import relay_baselines
from relay_baselines import solve_optimum
from relay_baselines.sampling import reporting_to
from relay_baselines.sampling.weighted import weighted_frames
from relay_env import Flow, Network, SystemModel, Transmission
from relay_lab import compare


@pytest.mark.parametrize(
    ("means_db", "rate", "size", "least", "max_link"),
    [
        ([38], 1, 4, 3.767e-8, 3.964e-5),
        ([28, 28], 2, 8, 5.063e-10, 2.298e-6),
        ([20, 20, 20], 2, 8, 6.664e-10, 1.226e-6),
        ([15, 15, 15], 1, 5, 9.097e-10, 8.505e-7),
    ],
)
def test_optimal_has_the_least_outage_at_high_snr(means_db, rate, size, least, max_link):
    chain = Selection(means_db, means_db, size // rate, rate)
    assert (chain.best().outage, chain.max_link().outage) == pytest.approx(
        (least, max_link), rel=1e-3, abs=0
    )
    optimal = relay_baselines.make("optimal", Network("selection", **chain.fields))
    assert chain.of_baseline(optimal).outage == pytest.approx(least, rel=0.01, abs=0)


@pytest.mark.parametrize(
    "chain",
    [
        Selection([60], [60], 4, 1),
        Selection([60, 60], [60, 60], 4, 1),
        Selection([25, 5, 15], [15, 25, 5], 3, 1),
        Selection([20, 10], [12, 18], [6, 3], 0.1),
        Selection([-5], [-5], 4, 2),
        Selection([-9, -8], [-8, -9], 4, 2),
    ],
)
def test_the_optimum_is_exact_at_the_extremes(chain):
    network, best = Network("selection", **chain.fields), chain.best()
    optimum = solve_optimum(network)
    assert abs(optimum.rate - best.sum_rate) <= optimum.error
    assert optimum.rate == pytest.approx(best.sum_rate, rel=1e-6, abs=0)
    played = chain.of_baseline(relay_baselines.make("optimal", network))
    assert played.outage <= 1.1 * best.outage
    assert played.sum_rate == pytest.approx(best.sum_rate, rel=1e-6, abs=0)


class Combined(SystemModel):
    """The destination adds two links' SNRs, so no one link's threshold decides an outage."""

    links, buffers = {"a": 30, "b": 30}, {}

    def transmissions(self, snr):
        yield Transmission("send", Flow(np.where(snr["a"] + snr["b"] >= 1, 1.0, 0.0)))


@pytest.mark.parametrize("k", [0, 3])
def test_the_weighted_sample_gives_a_rare_joint_outage(k):
    gains, weights = weighted_frames(Network(system_model=Combined(), rician_k=k), 2**13)
    exact = stats.ncx2.cdf(2 * (k + 1) / 1000, 4, 4 * k) if k else stats.gamma.cdf(1e-3, 2)
    assert np.mean(weights * (gains.sum(axis=1) < 1)) == pytest.approx(exact, rel=0.05, abs=0)
    assert weights @ gains / len(gains) == pytest.approx([1000, 1000], rel=0.01)


class TwoWay(SystemModel):
    """An unbalanced two-way relay, whose broadcast serves both directions."""

    links, buffers = {"A": 12, "B": 3}, {"to B": math.inf, "to A": math.inf}

    def transmissions(self, snr):
        a, b = (np.where(snr[link] >= 3, 2.0, 0.0) for link in "AB")
        yield Transmission("A sends", Flow(a, into="to B"))
        yield Transmission("B sends", Flow(b, into="to A"))
        yield Transmission("broadcast", Flow(b, source="to B"), Flow(a, source="to A"))


@pytest.mark.parametrize(
    "network",
    [
        Network("selection", **Selection([5], [5], 1, 2).fields | {"relay_buffer": math.inf}),
        Network("selection", first_hop_db=3, second_hop_db=9, relay_buffer=math.inf, rate=2),
        Network(system_model=TwoWay()),
    ],
)
def test_the_check_by_play_attains_the_ceiling_with_unlimited_buffers(network):
    optimum = solve_optimum(network)
    low, high = optimum.played_ci95
    assert abs(optimum.played_rate - optimum.rate) < high - low < 0.01 * optimum.rate
    if network.protocol.links == 2 and len(network.protocol.buffer_sizes) == 1:
        works = np.exp(-3 / network.scenario.mean_gains)
        exact = 2 * min(*works, (1 - np.prod(1 - works)) / 2)
        assert optimum.rate == pytest.approx(exact, rel=1e-6)


def test_a_large_grid_reports_its_progress():
    told, chain = [], Selection([5] * 2, [5] * 2, 45, 1)
    with reporting_to(told.append):
        solve_optimum(Network("selection", **chain.fields))
    assert "solving 2,116 states, round 1" in told


@pytest.mark.parametrize(("mean_db", "packets"), [(35, 12), (30, 20), (35, 8)])
def test_at_a_very_high_snr_optimal_keeps_its_buffers_half_full(mean_db, packets):
    chain = Selection([mean_db] * 2, [mean_db] * 2, packets, 1)
    optimal = relay_baselines.make("optimal", Network("selection", **chain.fields))
    # Two half-full buffers hold `packets`, and half a packet is delivered in a frame.
    assert chain.of_baseline(optimal).delay == pytest.approx(2 * packets, abs=1.1)


@dataclasses.dataclass
class Bursts(SystemModel):
    first_hop_db: float
    burst: float
    buffers = property(lambda self: {"R": math.inf})

    @property
    def links(self):
        return {"in": self.first_hop_db, "out": 10}

    def transmissions(self, snr):
        yield Transmission("receive", Flow(np.where(snr["in"] >= 1, self.burst, 0), into="R"))
        yield Transmission("send", Flow(np.where(snr["out"] >= 1, 1.0, 0), source="R"))


@pytest.mark.parametrize(("first_hop_db", "burst"), [(-6, 50), (-4.5, 16)])
def test_optimal_keeps_an_unlimited_buffer_from_running_dry_between_bursts(first_hop_db, burst):
    found = compare(Network(system_model=Bursts(first_hop_db, burst)), ["optimal"])
    assert found["optimal"].share_of_optimum == pytest.approx(1, abs=0.005)


def test_a_penalty_finds_the_same_optimum_in_buffers_too_large_for_an_exact_grid():
    """The penalty keeps the levels far below 7, so more room changes nothing."""
    small, large = (
        Network("selection", **Selection([5] * 3, [5] * 3, size, 1).fields, delay_penalty=0.01)
        for size in (7, 30)
    )
    found, exact = compare(large, ["optimal"]), solve_optimum(small).rate
    assert abs(found.optimum - exact) <= found.optimum_error
    assert found["optimal"].objective == pytest.approx(exact, abs=5e-4)
