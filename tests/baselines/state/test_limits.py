"""The optimum under limits on means, against theory, reference values and a linear program."""

import dataclasses
import math

import numpy as np
import pytest
from random_processes import RandomProcess
from scipy import integrate, optimize, special
from state_models import WITH_LIMITS, MeanPower, RationedUpdates

import relay_lab
from relay_baselines import tune_lambdas
from relay_baselines.state import state_optimum
from relay_baselines.state.mixtures import OVER_RUNS, SLOW_TO_MIX
from relay_env import Flow, InputError, Network, RelaySelection, SystemModel, Transmission


def near(result, name, value):
    """Whether a mean is within one and a half of its margins from this value."""
    return abs(result.means[name] - value) <= 1.5 * np.ptp(result.means_ci95[name]) / 2


@pytest.mark.parametrize("name", WITH_LIMITS)
def test_the_reference_values_are_met_and_optimal_keeps_the_limit(name):
    known = WITH_LIMITS[name]
    solved = relay_lab.solve(known.network).to_dict()
    assert solved["optimum"] == pytest.approx(known.optimum, rel=0.005)
    assert solved["multipliers"] == pytest.approx(known.multipliers, rel=0.05)
    comparison = relay_lab.compare(known.network, ["optimal", "random"], frames=400_000)
    optimal, random = comparison.results
    assert optimal.objective == pytest.approx(known.optimum, rel=0.005)
    ((limited, _, bound),) = known.network.protocol.layout.limits
    assert optimal.means[limited] == pytest.approx(bound, rel=0.005)
    assert (optimal.within_limits, random.within_limits) == (True, False)
    assert random.regret is random.share_of_optimum is random.share_of_bound is None
    assert "random †" in repr(comparison)


def test_a_limit_between_two_thresholds_needs_a_random_choice():
    """Sending from age 3 takes 1/2 of the frames, for a mean age of 2.75. From 4, 2/5 for 3.2."""
    network = Network(system_model=RationedUpdates, share=0.45)
    comparison = relay_lab.compare(network, ["optimal"])
    assert comparison.optimum == pytest.approx(-(2.75 + 3.2) / 2)
    assert comparison.multipliers == pytest.approx({"sent": 4.5})
    assert near(comparison["optimal"], "sent", 0.45)
    assert near(comparison["optimal"], "age", 2.975)
    # Each replica keeps the limit by itself, and not just their mean.
    assert comparison._tallies["optimal"].named["sent"][0].std() < 0.025


def test_at_a_corner_both_slopes_are_given():
    """From the age 5 on, 1/3 of the frames give a mean age of 11/3."""
    notes = relay_lab.solve(Network(system_model=RationedUpdates)).notes
    assert "slack is worth 4.5, and a unit less costs 7." in notes[0]


def limited(seed):
    """A random process with one to three limits, near the means of choosing at random.

    One case in five has limits anywhere from there to just past their extremes.
    """
    rng, unit = np.random.default_rng(seed), 10.0 ** (6 * (seed % 3 - 1))
    free, bounds = RandomProcess(seed, 1, unit), ({}, {})
    for name in rng.choice(["use 0", "use 1", "use 2", "place"], 1 + seed // 3 % 3, False).tolist():
        side, amounts = rng.integers(2), free.amounts(name)
        extreme = free.best(amounts) if side else -free.best(-amounts)
        usual = np.vdot(free.shares_of_random(), amounts)
        bounds[side][name] = usual + (extreme - usual) * (
            1.1 * rng.random() if seed % 5 == 4 else 0
        )
    return RandomProcess(seed, 1, unit, *bounds)


def test_random_limits_agree_with_a_linear_program():
    outcomes = []
    for seed in range(45):
        model = limited(seed)
        if (best := model.best()) is None:
            with pytest.raises(InputError, match=r"No policy can keep.*nearest"):
                state_optimum(Network(system_model=model))
            outcomes.append("refused")
            continue
        found = state_optimum(Network(system_model=model))
        assert found.rate == pytest.approx(best, abs=1e-6), seed
        for bounds, sign in (model.at_most, 1), (model.at_least, -1):
            for name, bound in bounds.items():
                step = 1e-4 * model.amounts(name).max()
                bounds[name] = bound + sign * step
                slope, bounds[name] = (model.best() - best) / step, bound
                assert found.multipliers[name] * step == pytest.approx(slope * step, 0.05, 1e-9)
        outcomes.append(np.count_nonzero(list(found.multipliers.values())))
    assert set(outcomes) == {"refused", 0, 1, 2, 3}


@pytest.mark.parametrize("seed", [7, 15, 26])
def test_optimal_earns_the_optimum_of_a_random_process_within_its_limits(seed):
    model = limited(seed)
    (result,) = relay_lab.compare(Network(system_model=model), ["optimal"], frames=300_000).results
    assert result.within_limits
    assert abs(result.objective - model.best()) <= 1.5 * np.ptp(result.objective_ci95) / 2


def test_a_refusal_says_how_near_a_policy_can_come():
    """Sending in every frame leaves a mean age of 2."""

    class TooFresh(RationedUpdates):
        at_most = {"age": 1.5}

    with pytest.raises(InputError, match=r"age ≤ 1\.5.*about age = 2\."):
        relay_lab.solve(Network(system_model=TooFresh))


@pytest.mark.parametrize(("share", "age"), [(0, 60), (1, 2), (math.inf, 2)])
def test_a_limit_at_the_edge_of_what_is_possible(share, age):
    assert state_optimum(Network(system_model=RationedUpdates, share=share)).rate == pytest.approx(
        -age
    )


def test_time_is_shared_between_states_within_one_run():
    """Each room is best left alone, and moving costs. Only a visit to both keeps the limit."""

    class Rooms(SystemModel):
        variables, at_most = {"room": [0, 1]}, {"room": 0.3}

        def transmissions(self, snr, state):
            yield Transmission("stay", cost=-1 - state["room"])
            yield Transmission("move", cost=1, sets={"room": 1 - state["room"]})

    comparison = relay_lab.compare(Network(system_model=Rooms), ["optimal"])
    assert comparison.optimum == pytest.approx(1.3)
    assert near(comparison["optimal"], "room", 0.3)
    assert comparison["optimal"].objective == pytest.approx(1.3, rel=0.015)
    assert comparison._tallies["optimal"].named["room"][0].std() < 0.3  # It is 0.46 if each stays.
    assert "chooses at random" in " ".join(comparison.notes)


def test_runs_that_part_for_good_need_no_random_choices_if_each_keeps_the_limit():
    class Tossed(SystemModel):
        variables, at_most = {"side": [0, 1, 2]}, {"on": 0.3}

        def transmissions(self, snr, state):
            first, later = (np.where(state["side"] == 0, side, state["side"]) for side in (1, 2))
            toss = {"sets": {"side": first}, "success": 0.5, "on_success": {"side": later}}
            yield Transmission("off", **toss)
            yield Transmission("on", cost=-1, measures={"on": 1}, **toss)

    found = state_optimum(Network(system_model=Tossed))
    assert found.rate == pytest.approx(0.3)
    assert not {SLOW_TO_MIX, OVER_RUNS} & set(found.notes)


def test_the_ceiling_of_a_mean_power_and_an_unlimited_buffer():
    network = Network(system_model=MeanPower, buffer=math.inf)
    assert tune_lambdas(network).ceiling == pytest.approx(0.6443, abs=1e-4)
    comparison = relay_lab.compare(network, ["optimal", "priced"], frames=400_000)
    assert comparison.optimum == pytest.approx(0.6443, abs=2e-4)
    for result in comparison.results:
        assert result.within_limits
        assert result.objective == pytest.approx(0.6443, rel=0.007)


def inversion(**limits):
    """A packet is sent at the power that just carries it, or not at all."""

    class Inversion(SystemModel):
        links, at_most = {"link": 0}, limits

        def transmissions(self, snr):
            yield Transmission("idle")
            yield Transmission("send", Flow(1), measures={"power": 1 / snr["link"]})

    return Network(system_model=Inversion)


@pytest.mark.parametrize("cutoff", [0.5, 0.25, 0.01, 0.002])
def test_truncated_channel_inversion_lies_within_the_error(cutoff):
    found = state_optimum(inversion(power=float(special.exp1(cutoff))))
    assert abs(found.rate - math.exp(-cutoff)) <= 1.5 * found.error < 1e-4
    played, margin = found.played
    assert abs(played - math.exp(-cutoff)) < 1.5 * margin


def test_a_mean_with_a_heavy_tail_cannot_hide_in_its_own_margin():
    """Always to invert a Rayleigh channel takes an infinite mean power."""
    for seed in range(12):
        options = {"seed": seed, "frames": 100_000, "regret": False}
        (result,) = relay_lab.compare(inversion(power=2), ["greedy"], **options).results
        assert result.within_limits is False


def test_a_rationed_link_is_used_above_a_threshold():
    class Rationed(SystemModel):
        links, at_most = {"a": 10}, {"on": 0.01}

        def transmissions(self, snr):
            yield Transmission("off")
            yield Transmission("on", Flow(np.log2(1 + snr["a"])), measures={"on": 1})

    threshold = -10 * math.log(0.01)
    best = integrate.quad(lambda x: math.log2(1 + x) * math.exp(-x / 10) / 10, threshold, 600)[0]
    solution = relay_lab.solve(Network(system_model=Rationed))
    assert abs(solution.optimum.rate - best) <= solution.optimum.error < 0.002 * best
    assert solution.multipliers["on"] == pytest.approx(math.log2(1 + threshold), rel=0.01)
    assert solution.tuning.ceiling == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("size", [12, math.inf])
def test_a_limit_on_the_mean_queue_is_the_dual_of_a_delay_penalty(size):
    """The solver for plain flows gives the optimum at each penalty, and the least sum is ours."""
    relay = RelaySelection([4], [4], size, rate=1)

    @dataclasses.dataclass
    class Brief(RelaySelection):
        at_most = {"R1": 0.9}

    def dual(penalty):
        plain = relay_lab.solve(Network(system_model=relay, relay_buffer=12, delay_penalty=penalty))
        return plain.optimum.rate + 0.9 * penalty

    best = optimize.minimize_scalar(
        dual, bounds=(0.01, 0.2), options={"xatol": 2e-4, "maxiter": 12}
    )
    found = state_optimum(Network(system_model=Brief([4], [4], size, rate=1)))
    assert found.rate == pytest.approx(best.fun, abs=2e-4)
    assert found.multipliers["R1"] == pytest.approx(best.x, rel=0.1)
