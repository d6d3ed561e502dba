import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import Script

import relay_baselines
from relay_env import InputError, Network, RelayVectorEnv
from relay_env.numerics.seeds import Purpose, generator
from relay_lab import compare


def test_a_fixed_cycle_gives_its_figures_by_hand():
    """Two frames store 2 bits each and deliver 3 directly, and the third drains all 4."""
    radios = {"ue_power_dbm": 0, "relay_power_dbm": 0, "bs_power_dbm": 0, "delay_penalty": 0.5}
    network = Network("nodba", radios, channel=Script([[[3, 1, 1, 7, 63]]]))

    def cycle(observation):
        return 4 if observation[5] > 0.3 else 0

    (result,) = compare(network, [cycle], frames=32 * 30).results
    assert (result.ul_rate, result.dl_rate, result.mean_queue) == pytest.approx((4 / 3, 2, 2))
    assert (result.sum_rate, result.objective) == pytest.approx((10 / 3, 7 / 3))
    assert (result.delay, result.relayed_delay) == pytest.approx((0.6, 1.5))
    assert result.shares == pytest.approx({"T1": 2 / 3, "T2": 0, "T3": 1 / 3, "T4": 0})
    assert (result.share_of_optimum, result.regret) == (None, None)


@pytest.mark.parametrize("fields", [{}, {"correlation": 0.9, "csi_delay": 2}])
def test_the_fast_path_plays_as_the_environment_does(protocol, fields):
    network = Network(protocol, fields)
    baseline = relay_baselines.make("priced", network)

    class ThroughObservations:
        predict = staticmethod(baseline.predict)

    played = compare(
        network, {"fast": baseline, "slow": ThroughObservations()}, frames=3200, regret=False
    )
    assert played["fast"].sum_rate == pytest.approx(played["slow"].sum_rate, rel=1e-5)
    rewards = []
    for group in (0, 1):
        envs = RelayVectorEnv(played.replicas // 2, network, max_episode_steps=None)
        envs.np_random = generator(Purpose.COMPARING, 0, group)
        observations = envs.reset()[0]
        for frame in range(played.warm_up + played.frames // played.replicas):
            observations, reward, *_ = envs.step(baseline.predict(observations)[0])
            rewards += [reward] * (frame >= played.warm_up)
    assert played["slow"].sum_rate == pytest.approx(np.mean(rewards), rel=1e-12)


def test_intervals_cover_the_reference_rate_and_pairing_narrows_them():
    runs = [
        compare(Network(), ["paper", "priced"], seed=n, frames=8000, regret=False)
        for n in range(200)
    ]
    covered = np.mean([run["paper"].ci95[0] < 3.774 < run["paper"].ci95[1] for run in runs])
    assert 0.9 <= covered <= 0.99
    paired = [run.difference("priced", "paper").ci95 for run in runs]
    assert 0.9 <= np.mean([low < 3.9259 - 3.774 < high for low, high in paired]) <= 0.99
    assert np.ptp(paired, axis=1).mean() < np.mean([np.ptp(run["paper"].ci95) for run in runs])


def test_the_default_precision_holds_for_noisy_policies():
    for result in compare(
        Network(ul_buffer=2, dl_buffer=2), ["paper", "random"], regret=False
    ).results:
        assert result.ci95[1] / result.sum_rate <= 1.002


def test_memory_does_not_grow_with_frames():
    peaks = []
    for frames in (2**20, 2**20, 10 * 2**20):
        tracemalloc.start()
        compare(Network(), ["greedy"], frames=frames, regret=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_growing_queues_are_reported():
    played = compare(Network(ul_buffer=np.inf, dl_buffer=np.inf), ["random"], frames=10_000)
    assert "still growing under random" in played.notes[0]


def test_under_correlation_policies_stand_against_the_bound(cli, hasty):
    flags = ["--protocol=odba", "--correlation=0.9"]
    values, solved = cli.json("compare", "--frames=2000", *flags), cli.json("solve", *flags)
    rows = values["results"]
    assert values["optimum"] is None
    assert [row["policy"] for row in rows][:3] == ["independent", "planner", "priced"]
    assert {row[key] for row in rows for key in ("share_of_optimum", "regret")} == {None}
    assert solved["planner_ci95"][0] < solved["upper_bound"] == values["upper_bound"]
    assert values["upper_bound"] + values["upper_bound_error"] < values["ceiling"]
    for row in rows:
        assert row["share_of_bound"] == pytest.approx(row["objective"] / values["upper_bound"])
    printed = cli("compare", "--frames=2000", "--out=page.html", *flags).out
    for text in (printed, Path("page.html").read_text(encoding="utf-8")):
        assert "% of bound" in text
        assert "an information relaxation" in text


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ([], "empty"),
        (["papr"], "Did you mean 'paper'"),
        ([lambda observation: 6], "Policy <lambda>: action"),
        (["no_such_module:policy"], "importing it failed"),
        (["math:tau"], "function of the observation"),
        ([relay_baselines.make("greedy", Network("odba"))], "another network: protocol"),
        ([relay_baselines.make("greedy", Network(ul_buffer=1))], "another network: ul_buffer"),
    ],
)
def test_bad_policies_are_named(policies, message):
    with pytest.raises(InputError, match=message):
        compare(Network(), policies, frames=100, regret=False)
