"""The 99th percentile of delay, against a plain first-in first-out count."""

import collections
import dataclasses
import functools
import re

import numpy as np
import pytest

import relay_baselines
from relay_env import Network, RelayVectorEnv
from relay_lab import compare
from relay_lab.report.charts import delay_distribution
from relay_lab.scoring.seed_spread import pool_seeds

LIGHT = Network("traffic-odba")
# The direct uplinks carry a hundredth of what arrives, so their queues are always full.
OVERFLOWING = Network("traffic-odba", source_buffer=5, dl_arrivals=0.1)


@functools.cache
def counted_percentile(network, name, copies, frames, skipped):
    """Step the environment, and keep each flow's bits in a line with the frame they came in."""
    envs = RelayVectorEnv(copies, network, max_episode_steps=None)
    policy, observations = relay_baselines.make(name, network), envs.reset(seed=0)[0]
    joined, held = [], [np.zeros((copies, network.scenario.users, 2))]
    for _ in range(frames):
        observations, *_, info = envs.step(policy.predict(observations)[0])
        joined.append(info["arrivals"] - info["dropped"])
        held.append(info["queues"][..., :2] + info["queues"][..., 2:])
    joined = np.reshape(joined, (frames, -1))
    left = joined - np.diff(held, axis=0).reshape(frames, -1)
    waits = np.zeros(frames)
    for flow in range(joined.shape[1]):
        line = collections.deque()
        ins, outs = joined[:, flow].tolist(), left[:, flow].tolist()
        for frame, (coming, going) in enumerate(zip(ins, outs, strict=True)):
            while going > 1e-9 and line:
                part = min(going, line[0][1])
                waits[frame - line[0][0]] += part * (frame >= skipped)
                going, line[0][1] = going - part, line[0][1] - part
                if line[0][1] < 1e-9:
                    line.popleft()
            if coming > 1e-9:
                line.append([frame, coming])
    return int(np.argmax(waits.cumsum() >= 0.99 * waits.sum()))


def test_on_a_light_network_it_is_the_plain_counts():
    played = compare(LIGHT, ["backpressure"])
    (result,), truth = played.results, counted_percentile(LIGHT, "backpressure", 64, 4000, 200)
    assert (result.delay_p99, result.delay_p99_at_least, played.notes) == (truth, None, [])
    low, high = result.delay_p99_ci95
    assert truth - 1 <= low <= truth <= high <= truth + 1


def test_its_interval_covers_the_plain_count_and_is_no_wider_than_it_need_be():
    truth = counted_percentile(LIGHT, "backpressure", 64, 4000, 200)
    rows = [compare(LIGHT, ["backpressure"], frames=8000, seed=n).results[0] for n in range(60)]
    low, high = np.transpose([row.delay_p99_ci95 for row in rows])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.85  # 95%, less three standard errors
    assert np.mean(high - low) < 2 * 3.92 * np.std([row.delay_p99 for row in rows])


def test_waits_that_outlast_the_run_give_only_a_lower_limit():
    played = compare(LIGHT, ["greedy"])
    stored = played.to_dict()["results"][0]
    assert (stored["delay_p99"], stored["delay_p99_ci95"]) == (None, None)
    truth = counted_percentile(LIGHT, "greedy", 4, 50_000, 30_000)
    assert played.warm_up / 2 < stored["delay_p99_at_least"] < truth
    assert f"at least {stored['delay_p99_at_least']:.0f}" in repr(played)
    assert "only a lower limit" in played.notes[0]
    curve = delay_distribution(played).axes[0].lines[0]
    assert curve.get_xdata().max() < played.warm_up
    assert (curve.get_marker(), curve.get_label()[:16]) == (">", "greedy, drops 49")


def test_on_a_network_that_overflows_the_notes_advice_gives_the_plain_count():
    first = compare(OVERFLOWING, ["direct"], frames=20_000)
    assert first["direct"].delay_p99 is None
    frames = int(re.search(r"--frames (\d+)", " ".join(first.notes))[1])
    result = compare(OVERFLOWING, ["direct"], frames=frames)["direct"]
    truth = counted_percentile(OVERFLOWING, "direct", 16, 20_000, 4000)
    assert result.delay_p99 == pytest.approx(truth, rel=0.02)
    assert result.delay_p99_ci95 == pytest.approx((truth, truth), rel=0.03)


def test_full_lines_lengthen_waits_by_no_more_than_the_interval_allows(monkeypatch):
    monkeypatch.setattr("relay_lab.playing.schedule.MOST_REPLICAS", 16)
    exact = compare(OVERFLOWING, ["direct"], frames=2**20)["direct"]
    monkeypatch.setattr("relay_baselines.traffic.totals._ENTRIES", (128, 128))
    rounded = compare(OVERFLOWING, ["direct"], frames=2**20)["direct"]
    assert rounded.delay_p99_ci95[0] <= exact.delay_p99 < rounded.delay_p99
    assert rounded.delay_p99 < exact.delay_p99 * (1 + 1 / 8)


def test_a_mean_of_seeds_is_a_lower_limit_if_any_seeds_is():
    played = compare(LIGHT, ["hops", "priced"], frames=2000)
    known = dataclasses.replace(played["hops"], delay_p99=14.0, delay_p99_ci95=(12.0, 15.0))
    limited = dataclasses.replace(
        played["priced"], delay_p99=None, delay_p99_ci95=None, delay_p99_at_least=2000.0
    )
    both = dataclasses.replace(played, results=[known, limited])
    mean = pool_seeds(both, "mean", ["hops", "priced"])["mean"]
    assert (mean.delay_p99, mean.delay_p99_ci95, mean.delay_p99_at_least) == (None, None, 1006)
