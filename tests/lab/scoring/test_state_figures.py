"""The figures of policies on models with state, and how often their intervals hold the truth."""

import json
from pathlib import Path

import numpy as np
import pytest
from random_processes import RandomProcess
from scipy import stats
from state_models import WITHOUT_LIMITS, Everything, Freshness, HarvestingRelay

import relay_baselines
import relay_lab
from relay_env import Flow, InputError, Network, RelayEnv, SystemModel, Transmission


def holds(interval, value):
    return interval[0] <= value <= interval[1]


def test_intervals_hold_the_truth_on_random_processes():
    held = []
    for seed in range(20):
        model = RandomProcess(seed)
        comparison = relay_lab.compare(
            Network(system_model=model), ["random"], frames=20_000, seed=seed
        )
        (result,), shares = comparison.results, model.shares_of_random()
        reward = -np.vdot(shares, model._costs)
        held += [
            holds(result.objective_ci95, reward),
            holds(result.regret_ci95, model.best() - reward),
        ]
        held += [
            holds(ends, np.vdot(shares, model.amounts(n))) for n, ends in result.means_ci95.items()
        ]
        found = result.distributions["place"]
        assert found["values"] == list(range(model.count))
        assert found["shares"] == pytest.approx(shares.sum(axis=(1, 2)), abs=0.02)
    assert len(held) == 120
    assert 0.9 <= np.mean(held) < 1


def clock(period):
    class Clock(SystemModel):
        variables = {"hour": range(period)}

        def transmissions(self, snr, state):
            yield Transmission(
                "tick", cost=state["hour"], sets={"hour": (state["hour"] + 1) % period}
            )

    return Network(system_model=Clock)


@pytest.mark.parametrize("period", [100, 288, 1440, 50_000])
def test_a_long_cycle_widens_the_intervals_or_is_flagged(period):
    comparison = relay_lab.compare(clock(period), ["random"], frames=200_000, regret=False)
    (result,) = comparison.results
    assert holds(result.objective_ci95, (1 - period) / 2) or not result.delay_settled
    assert result.delay_settled or period > 1000
    assert "cycle together" in str(comparison.notes) or period < 1000


@pytest.mark.parametrize("period", [3, 7, 24])
def test_a_cycle_with_no_chance_in_it_is_counted_whole(period):
    (result,) = relay_lab.compare(clock(period), ["random"], frames=200_000).results
    assert holds(result.objective_ci95, (1 - period) / 2)
    assert holds(result.means_ci95["hour"], (period - 1) / 2)
    assert np.ptp(result.objective_ci95) < 0.01
    assert result.sum_rate is result.delay is result.share_of_optimum is None


class ShortQueue(SystemModel):
    """One place, for packets that come with the chance 0.5 and are served with the chance 0.4."""

    buffers, events = {"Q": 1}, {"packet": stats.bernoulli(0.5)}

    def transmissions(self, snr):
        yield Transmission("serve", Flow(1, source="Q", worth=3, name="served"), success=0.4)

    def between_frames(self, state, events):
        return {"Q": state["Q"] + events["packet"]}


def test_the_figures_of_a_queue_with_drops():
    network = Network(system_model=ShortQueue, delay_penalty=0.5, drop_penalty=2)
    (result,) = relay_lab.compare(network, ["greedy"], frames=400_000).results
    full = 0.5 / (0.5 + 0.4 * 0.5)
    rate, drops = 0.4 * full, 0.6 * 0.5 * full
    expected = {"sum_rate": rate, "drop_rate": drops, "dropped": drops / 0.5, "delay": 1 / 0.4}
    expected["objective"] = 3 * rate - 0.5 * full - 2 * drops
    assert {name: getattr(result, name) for name in expected} == pytest.approx(expected, abs=0.012)
    assert result.means == pytest.approx({"served": rate, "Q": full}, rel=0.006)
    assert result.distributions["Q"] == {
        "values": [0, 1],
        "shares": pytest.approx([1 - full, full], 0.01),
    }


def test_greedy_counts_the_drops_that_it_expects():
    class Leaky(SystemModel):
        buffers, events = {"R": 1}, {"leak": stats.bernoulli(0.3)}

        def transmissions(self, snr):
            yield Transmission("idle")
            yield Transmission("store", Flow(1, into="R"), cost=-1)

        def between_frames(self, state, events):
            return {"R": state["R"] * (1 - events["leak"])}

    for penalty, choice in (3.3, 1), (3.4, 0):
        env = RelayEnv(system_model=Leaky, drop_penalty=penalty)
        assert relay_baselines.make("greedy", env).predict(env.reset()[0])[0] == choice


def test_a_function_is_scored_as_its_batched_twin_and_told_of_forbidden_choices():
    class Batched:
        def predict(self, observations):
            return np.where(observations[..., 2] > 0.3, 2, 0)

    def one_at_a_time(observation):
        return 2 if observation[2] > 0.3 else 0

    env = RelayEnv(system_model=HarvestingRelay)
    comparison = relay_lab.compare(
        env, {"a": Batched(), "b": one_at_a_time}, frames=4000, regret=False
    )
    assert comparison["a"].means == pytest.approx(comparison["b"].means)
    assert comparison["a"].objective == pytest.approx(comparison["b"].objective)
    assert comparison["a"].shares["send at 2"] == pytest.approx(0.2, abs=0.03)  # 0.4 units a frame
    assert sum("chose what was not allowed" in note for note in comparison.notes) == 2


def test_with_late_csi_there_is_a_baseline_and_no_optimum():
    network = Network(system_model=HarvestingRelay, correlation=0.9, csi_delay=1)
    comparison = relay_lab.compare(network, frames=30_000)
    assert [result.policy for result in comparison.results] == ["independent", "greedy", "random"]
    assert comparison.optimum is comparison.ceiling is comparison["greedy"].regret is None
    assert comparison["random"].objective < comparison["independent"].objective < 1.19
    with pytest.raises(InputError, match="no price policy"):
        relay_lab.compare(network, ["priced"])


def test_random_networks_pool_the_means():
    network = Network(system_model=Everything, shadowing_db=4)
    comparison = relay_lab.compare(network, ["random"], frames=8000, networks=3, regret=False)
    each = [part["random"].means["charge"] for part in comparison.networks]
    assert comparison["random"].means["charge"] == pytest.approx(np.mean(each))


def test_seeds_are_pooled_where_nothing_is_delivered():
    comparison = relay_lab.compare(
        Network(system_model=Freshness), {"a": "optimal", "b": "random"}, frames=50_000
    )
    pooled = relay_lab.pool_seeds(comparison, "both", ["a", "b"])
    assert pooled["both"].means["age 0"] == pytest.approx((3 + 4) / 2, rel=0.03)
    assert repr(pooled).split()[repr(pooled).split().index("Track") + 1] == "Regret"


def test_the_commands_on_a_model_with_state(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples" / "models")
    flags = "--system-model=arrivals:Arrivals", "--delay-penalty=1", "--drop-penalty=20"
    solved = cli.json("solve", *flags)
    assert solved["optimum"] == pytest.approx(WITHOUT_LIMITS["Arrivals"].optimum, rel=0.007)
    assert solved["states"] > 100
    assert solved["ceiling"] is None
    assert "Mean S" in cli("compare", *flags, "--frames=20000", "--out=out").out
    results = json.loads(Path("out/results.json").read_text())["results"]
    assert [each["policy"] for each in results] == ["optimal", "greedy", "random"]
    assert sum(results[0]["distributions"]["S"]["shares"]) == pytest.approx(1)
    assert "Queue histograms" in Path("out/report.html").read_text()
    cli("watch", *flags, "--frames=3", "--out=frames.gif")
    assert Path("frames.gif").read_bytes().startswith(b"GIF")


def test_a_model_of_plain_flows_has_its_levels_too():
    """Links that never fail make greedy receive and send in turn."""
    network = Network("selection", first_hop_db=[90], second_hop_db=[90], rate=2, relay_buffer=8)
    (result,) = relay_lab.compare(network, ["greedy"], frames=10_000, regret=False).results
    assert result.means == pytest.approx({"R1": 1})
    assert result.distributions["R1"] == {"values": [0, 2, 4, 6, 8], "shares": [0.5, 0.5, 0, 0, 0]}
