"""An interval holds the true long-run figure, or the result says that it may not."""

import numpy as np
import pytest
from chains import Selection
from coverage_cases import count_coverage

from relay_env import Flow, Network, SystemModel, Transmission
from relay_lab import compare, pool_seeds


def selection(means_db, size, **fields):
    hops = {"first_hop_db": means_db, "second_hop_db": means_db}
    return Network("selection", relay_buffer=size, **hops | fields)


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def test_intervals_hold_the_truth_on_random_chains():
    """`benchmarks/intervals.py` has the same count, on many more cases."""
    counts = count_coverage(range(10), seeds=range(2), frames=20_000)
    for figure in ("optimum", "sum_rate", "outage", "delay", "regret", "share_of_optimum", "gain"):
        held, missed = counts[figure]["held"], counts[figure]["missed"]
        assert held >= 0.9 * (held + missed), figure
    # To flag everything would be no answer. All of a policy's figures share one flag.
    assert counts["delay"]["flagged"] < counts["delay"]["held"] / 2


@pytest.mark.parametrize(("means_db", "size"), [([30, 0], 20), ([20, -10], 10)])
@pytest.mark.parametrize("frames", [3000, None])
def test_a_weak_relays_buffer_is_waited_for_or_flagged(means_db, size, frames):
    """The two hops are alike, so each buffer is half full in the long run."""
    result = compare(selection(means_db, size), ["max-link"], frames=frames, regret=False)
    result = result["max-link"]
    assert not result.delay_settled or holds(result.delay_ci95, size / result.sum_rate)
    if frames is None and size == 20:
        assert holds(result.delay_ci95, 4.72)


def test_a_longer_warm_up_is_played_where_it_settles_the_queues():
    chain = Selection([22, -3], [22, -3], 4, 0.5)
    result = compare(Network("selection", **chain.fields), ["max-link"], regret=False)["max-link"]
    assert result.delay_settled
    assert abs(result.delay - chain.max_link().delay) < np.ptp(result.delay_ci95) < result.delay / 5


def test_a_buffer_that_the_fading_never_moved_is_flagged():
    played = compare(selection([70, 0], 4, rate=1), ["max-link", "greedy"], frames=4096)
    assert (played["max-link"].delay_settled, played["greedy"].delay_settled) == (False, True)
    assert any("never changed the level of R2" in note for note in played.notes)


def test_regret_does_not_inherit_a_coarse_grids_error():
    network = selection([0, 3, -2, 1], 10, second_hop_db=[2, -3, 0, 0], rate=1)
    played = compare(network, ["max-link", "priced"], frames=2**23)
    assert holds(played["max-link"].regret_ci95, 0.0421)
    assert holds(played["priced"].regret_ci95, 0.000036)
    assert played["priced"].regret_ci95[1] < 0.0002


@pytest.mark.parametrize("frames", [1_000_000, 100_000, 32 * 33])
def test_the_ends_of_a_run_give_no_false_gain(frames):
    """Links seldom fail here, so each buffer fills and empties in turn."""
    chain = Selection([20, 20], [20, 20], 4, 2)
    played = compare(Network("selection", **chain.fields), ["optimal", "priced"], frames=frames)
    assert holds(played["optimal"].ci95, chain.best().sum_rate)
    assert holds(played.difference("optimal", "priced").ci95, 0)
    assert np.ptp(played["optimal"].ci95) > 0


def test_a_cycle_that_the_run_cuts_short_is_in_the_interval():
    """The policy stores three packets, and then sends them all."""

    class InThrees:
        def predict(self, observation, state=None):
            frame = state or 0
            return np.full(np.shape(observation)[:-1], int(frame % 6 >= 3)), frame + 1

    played = compare(selection([90], 3, rate=1), [InThrees()], frames=32 * 28, regret=False)
    assert played.results[0].sum_rate != 0.5
    assert holds(played.results[0].ci95, 0.5)


def test_outage_on_random_networks_allows_for_those_that_were_not_drawn():
    played = compare(
        selection([35], 4, rate=1, shadowing_db=10), ["priced"], frames=2**16, regret=False
    )
    low, high = played["priced"].outage_ci95
    assert 0 <= low < 4.3e-4 < high <= 1
    assert "too rare to be among these" in played.notes[0]


def test_random_networks_with_a_hop_that_seldom_works_are_compared():
    played = compare(selection([10], 4, rate=1, shadowing_db=8), frames=2**15)
    assert played["optimal"].share_of_optimum == pytest.approx(1, abs=0.02)
    assert 0.85 < played["optimal"].worst_share_ci95[0] <= played["optimal"].worst_share == 1
    assert any("The worst share leaves out" in note for note in played.notes)


@pytest.mark.parametrize("mean_db", [25, 70])
def test_a_pooled_probability_has_a_width_and_stays_within_0_and_1(mean_db):
    rows = ["optimal", "priced", "greedy"]  # They stand in for three trainings.
    played = compare(selection([mean_db], 4, rate=1), rows, frames=2**14)
    low, high = pool_seeds(played, "mean", rows)["mean"].outage_ci95
    assert 0 == low < high <= 1


def test_drops_that_were_never_seen_have_an_interval():
    result = compare(Network("traffic-nodba"), ["hops"], frames=2**12)["hops"]
    assert result.dropped == result.dropped_ci95[0] == 0 < result.dropped_ci95[1] < 0.01


class FullDuplexPackets(SystemModel):
    links, buffers = {"in": 80, "out": 80}, {"R": 20}

    def transmissions(self, snr):
        received, sent = (np.where(snr[link] >= 1, 1.0, 0) for link in self.links)
        yield Transmission("both", Flow(received, into="R"), Flow(sent, source="R"))


def test_greedys_level_may_wander_where_it_stores_as_it_sends():
    """Each rare failure moves the level by one, so in the long run the buffer is half full."""
    played = compare(Network(system_model=FullDuplexPackets), ["greedy"], frames=4096)
    assert not played["greedy"].delay_settled
