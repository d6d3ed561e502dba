"""Delays under traffic, against a plain simulation that tags every packet."""

import csv
import json
import tracemalloc
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import traffic_theory
from helpers import TRAFFIC_IDS

import relay_baselines
from relay_agents import load_agent, train
from relay_env import Network, RelayEnv
from relay_lab import compare

QUICK = ("--frames=2048", "--set=n_envs=64", "--set=checkpoints=1", "--eval-frames=2000")


@pytest.fixture(params=TRAFFIC_IDS)
def protocol(request):
    return request.param


class Tagging(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.replicas = []

    def reset(self, **arguments):
        network = self.unwrapped.network
        self.replicas.append(traffic_theory.TaggedNetwork(network.protocol.name, network.scenario))
        self.replicas[-1].lost = []
        return self.env.reset(**arguments)

    def step(self, action):
        gains, outcome = self.unwrapped.gains, self.env.step(action)
        books = self.replicas[-1]
        books.step(gains, action, outcome[4]["arrivals"])
        books.lost.append([books.dropped.sum(), books.arrived.sum()])
        return outcome


def test_delays_and_drops_agree_with_tagged_packets(protocol, monkeypatch):
    monkeypatch.setattr("relay_lab.playing.schedule._FEWEST_REPLICAS", 2)
    monkeypatch.setattr("relay_lab.playing.schedule._LONGEST_WARM_UP", 100)
    env = Tagging(
        RelayEnv(protocol=protocol, packet_size=1.5, source_buffer=4, dl_arrivals=[0.2, 0.7])
    )
    rule = relay_baselines.make("backpressure", env)
    played = compare(env, {"slow": lambda o: rule.predict(o)[0], "fast": rule}, frames=4000)
    rows = np.array([row for books in env.replicas for row in books.departures])
    _, users, ways, delays, bits = rows[rows[:, 0] > played.warm_up].T
    result = played["slow"]
    # The two differ by the bits that were waiting as the count began and as it ended.
    assert result.delay == pytest.approx(np.average(delays, weights=bits), rel=0.005)
    for user, way in np.ndindex(2, 2):
        own = (users == user) & (ways == way)
        tagged = np.average(delays[own], weights=bits[own])
        assert result.user_delay[user][way] == pytest.approx(tagged, rel=0.01)
    assert result.delay_p99 == np.quantile(delays, 0.99, weights=bits, method="inverted_cdf")
    np.testing.assert_allclose(
        played._tallies["slow"].totals.delays.sum(0)[:20],
        np.bincount(delays.astype(int), bits, 20)[:20],
        atol=1e-6,
    )
    dropped, arrived = np.sum(
        [np.subtract(b.lost[-1], b.lost[played.warm_up - 1]) for b in env.replicas], 0
    )
    assert result.dropped == pytest.approx(dropped / arrived)
    assert result.dropped > 0.005
    assert played["fast"].delay == pytest.approx(result.delay, rel=0.01)


def test_overload_drops_bits_in_bounded_memory():
    network, peaks = Network("traffic-nodba", ul_arrivals=5, dl_arrivals=5), []
    for frames in (2**20, 2**20, 2**22):
        tracemalloc.start()
        played = compare(network, ["hops"], frames=frames)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]
    assert played["hops"].dropped == pytest.approx(1 - played["hops"].sum_rate / 20, abs=1e-3)
    assert "no policy can keep up" in played.notes[0]


def test_a_starved_user_is_named():
    played = compare(Network("traffic-odba"), [lambda observation: [0, 0]], frames=64)
    assert played.results[0].user_delay[1] == [None, None]
    assert any("nothing of U2's UL, U2's DL" in note for note in played.notes)
    json.dumps(played.to_dict(), allow_nan=False)


@pytest.mark.parametrize("algo", ["afterstate", "ppo", "maskable-ppo", "dqn"])
def test_every_algorithm_trains_with_traffic(protocol, algo, tmp_path):
    network = Network(protocol, correlation=0.5, csi_delay=1, ul_buffer=np.inf)
    train(network, algo, out=tmp_path, frames=2048, n_envs=64, checkpoints=1)
    busier = network.replace(ul_arrivals=0.6)
    observation = RelayEnv(busier).reset(seed=0)[0]
    assert load_agent(tmp_path, busier).predict(observation)[0] in busier.actions.space()


def test_the_commands(cli):
    flags = ["--protocol=traffic-nodba", "--ul-arrivals=2,2", "--source-buffer=10"]
    assert cli.json("solve", *flags)["headroom"] < 1
    trained = cli("train", "--algo=afterstate", "--seeds=2", "--out=run", *flags, *QUICK)
    assert "Warning: The headroom is" in trained.err
    assert "99th percentile" in trained.out
    assert "Delay distribution" in Path("run/report.html").read_text(encoding="utf-8")
    mean, first, second, *others = json.loads(Path("run/results.json").read_text())["results"]
    assert [row["policy"] for row in others][:2] == ["hops", "backpressure"]
    pooled = np.mean([first["user_delay"], second["user_delay"]], axis=0)
    np.testing.assert_allclose(mean["user_delay"], pooled)
    for _ in range(2):  # the second replaces the first
        cli("watch", "--protocol=traffic-nodba", "--frames=2", "--out=play.gif")


def test_arrival_rates_can_be_swept(cli):
    Path("study.toml").write_text(
        'protocols = "traffic-nodba"\nbaselines = "hops"\n[grid]\narrivals = [0.5, 0.8]'
    )
    cli("sweep", "study.toml", "--out=out", "--workers=0")
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert [float(row["delay"]) for row in rows] == pytest.approx([3.574, 7.446], rel=0.02)
    assert {"delay_p99", "dropped", "u2_dl_delay", "u2_dl_delay_ci95_low", "headroom"} <= rows[
        0
    ].keys()
    assert Path("out/by_arrivals.png").exists()
