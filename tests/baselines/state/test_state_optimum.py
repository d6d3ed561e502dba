"""The optimum of a model with state, against theory, reference values and a linear program."""

import dataclasses
import math

import numpy as np
import pytest
from random_processes import RandomProcess
from reference_models import MODELS
from scipy import integrate, stats
from state_models import WITHOUT_LIMITS, CrissCross, Freshness, HarvestingRelay

import relay_baselines
import relay_env
import relay_lab
from relay_baselines import solve_optimum, tune_lambdas
from relay_baselines.state import state_optimum
from relay_env import (
    Continuous,
    Flow,
    InputError,
    Network,
    RelayEnv,
    RelaySelection,
    SystemModel,
    Transmission,
)


def optimum_of(model, **settings):
    """The solver's result, with no play where it is exact."""
    return state_optimum(Network(system_model=model, **settings))


@pytest.mark.parametrize("name", WITHOUT_LIMITS)
def test_the_reference_optimum_is_found_and_earned(name):
    known = WITHOUT_LIMITS[name]
    found = solve_optimum(known.network)
    assert found.rate == pytest.approx(known.optimum, rel=0.007)
    assert found.error < 0.005 * abs(found.rate)
    margin = found.played_ci95[1] - found.played_rate
    assert abs(found.played_rate - found.rate) < 1.5 * margin + found.error < 0.04 * abs(found.rate)


@pytest.mark.parametrize(("users", "success"), [(1, 0.9), (2, 1), (3, 0.8), (4, 1)])
def test_the_least_mean_age(users, success):
    """With no losses the best policy cycles, and the solver must converge all the same."""
    found = optimum_of(Freshness, users=users, success=success, oldest=22 if success < 1 else 7)
    assert found.rate == pytest.approx(-(users + 1) / (2 * success), rel=1e-4)


@pytest.mark.parametrize(
    ("load", "second_rate", "jobs"), [(0.3, 1.5, 0.671), (0.3, 1, 0.843), (0.6, 1, 2.829)]
)
def test_the_criss_cross_network_has_its_published_optimum(load, second_rate, jobs):
    found = optimum_of(CrissCross, load=load, second_rate=second_rate, longest=22)
    assert -found.rate == pytest.approx(jobs, abs=0.001)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_process_agrees_with_a_linear_program(seed):
    model = RandomProcess(seed, unit=10.0 ** (6 * (seed % 3 - 1)))
    found = optimum_of(model)
    assert found.rate == pytest.approx(model.best(), rel=1e-7)
    assert found.states == model.count


def with_flows(model, **changes):
    """The same model, with each delivered flow changed, which takes it to the general solver."""

    class Changed(SystemModel):
        links, buffers = model.links, model.buffers

        def transmissions(self, snr):
            for each in model.transmissions(snr):
                flows = [f if f.into else dataclasses.replace(f, **changes) for f in each.flows]
                yield Transmission(each.name, *flows, cost=each.cost * changes.get("worth", 1))

    return Changed()


@pytest.mark.parametrize(
    ("model", "settings", "worth"),
    [
        (MODELS["full duplex"].model, {}, 1e6),
        (MODELS["power levels"].model, {}, 1e-6),
        (RelaySelection([9, 3], [2, 8], 6), {}, 3),
        (RelaySelection([20, 20], [20, 20], 8, rate=2), {}, 1),
        (RelaySelection([10], [7], 300), {}, 1),
        (RelaySelection([10], [7], math.inf), {}, 2),
        (RelaySelection([10, 5], [7, 5], [math.inf, 3]), {}, 1),
        (RelaySelection([10], [7], math.inf), {"delay_penalty": 0.02}, 1),
        (RelaySelection([4], [4], 5, rate=1), {"rician_k": 3}, 1),
    ],
)
def test_the_two_solvers_agree_on_flows(model, settings, worth):
    plain = Network(system_model=model, **settings)
    general = Network(system_model=with_flows(model, worth=worth, name="all"), **settings)
    ours, theirs = state_optimum(general), solve_optimum(plain)
    assert abs(ours.rate / worth - theirs.rate) <= ours.error / worth + theirs.error
    assert ours.error < 0.004 * ours.rate
    ours, theirs = tune_lambdas(general), tune_lambdas(plain)
    assert ours.ceiling / worth == pytest.approx(theirs.ceiling, rel=3e-4)


def test_the_ceiling_weighs_bits_by_their_worth():
    """Each hop carries one bit. A stored bit is then worth half of its 5, far above 1."""

    class Weighted(SystemModel):
        buffers = {"R": 3}

        def transmissions(self, snr):
            yield Transmission("direct", Flow(1, worth=2))
            yield Transmission("receive", Flow(1, into="R"))
            yield Transmission("send", Flow(1, source="R", worth=5))

    comparison = relay_lab.compare(Network(system_model=Weighted), frames=20_000)
    assert tune_lambdas(comparison.network).prices == pytest.approx([2.5], abs=1e-3)
    assert [comparison.ceiling, comparison.optimum] == pytest.approx([2.5, 2.5], rel=1e-5)
    assert comparison["greedy"].objective == pytest.approx(2)
    assert comparison["optimal"].sum_rate == pytest.approx(0.5)


def test_a_loss_after_the_decision_cannot_be_avoided():
    class Lossy(SystemModel):
        buffers = {"R": 4}

        def transmissions(self, snr):
            yield Transmission("receive", Flow(1, into="R"), success=0.5)
            yield Transmission("send", Flow(1, source="R"), success=0.5)

    assert optimum_of(Lossy).rate == pytest.approx(0.25, rel=1e-9)


@dataclasses.dataclass
class OneQueue(SystemModel):
    load: float = 0.4
    buffers = {"Q": math.inf}

    @property
    def events(self):
        return {"packet": stats.bernoulli(self.load)}

    def transmissions(self, snr):
        yield Transmission("serve", Flow(1, source="Q", worth=0), success=0.5)

    def between_frames(self, state, events):
        return {"Q": state["Q"] + events["packet"]}


@pytest.mark.parametrize("load", [0.1, 0.4, 0.48])
def test_an_unlimited_queue_has_its_mean_from_theory(load):
    found = optimum_of(OneQueue, load=load, delay_penalty=1)
    assert abs(-found.rate - load * (1 - load) / (0.5 - load)) <= found.error < 1e-3


def test_a_queue_that_grows_for_ever_has_no_optimum():
    assert "lets the unlimited buffer Q grow" in optimum_of(OneQueue, load=0.6, delay_penalty=1)


def test_a_continuous_event_with_a_rare_tail():
    class Alarms(SystemModel):
        variables, events = {"alarm": [0, 1]}, {"noise": stats.norm(0, 1)}

        def transmissions(self, snr, state):
            yield Transmission("wait", cost=state["alarm"])

        def between_frames(self, state, events):
            return {"alarm": events["noise"] > 3}

    found = optimum_of(Alarms)
    assert abs(-found.rate - stats.norm.sf(3)) <= found.error < 0.02 * stats.norm.sf(3)


def markov_channel(laws, is_good_next):
    class Channel(SystemModel):
        variables, events = {"good": [1, 0]}, laws

        def transmissions(self, snr, state):
            yield Transmission("send", Flow(state["good"]))

        def between_frames(self, state, events):
            return {"good": is_good_next(state["good"] == 1, events)}

    return state_optimum(Network(system_model=Channel))


@pytest.mark.parametrize("chance", [1e-2, 1e-5, 1e-8])
def test_rare_flips_among_several_sampled_events(chance):
    """A good channel turns bad a third as readily as a bad one turns good."""
    uniform = {"u": stats.uniform(), "v": stats.uniform()}
    found = markov_channel(
        uniform, lambda good, drawn: np.where(good, drawn["u"] > chance, drawn["v"] < 3 * chance)
    )
    assert abs(found.rate - 0.75) <= 1.5 * found.error < 0.1
    coins = {"fail": stats.bernoulli(chance), "mend": stats.bernoulli(3 * chance)}
    found = markov_channel(
        uniform | coins, lambda good, drawn: np.where(good, 1 - drawn["fail"], drawn["mend"])
    )
    assert found.rate == pytest.approx(0.75, abs=1e-4)


def test_the_error_covers_a_rare_combination_of_many_events():
    coins = {f"coin {n}": stats.bernoulli(0.01) for n in range(20)}
    found = markov_channel(coins, lambda good, drawn: sum(drawn.values()) < 5)
    assert abs(found.rate - stats.binom.cdf(4, 20, 0.01)) <= found.error < 1e-3


def test_a_count_with_too_long_a_tail_has_no_optimum():
    assert "cut its tail" in markov_channel({"n": stats.zipf(2.5)}, lambda _, drawn: drawn["n"] < 3)


def test_thresholds_that_only_far_states_have():
    """The short walk that a model is tried on never gets to 150, where the link is needed."""

    class Late(SystemModel):
        links, variables = {"a": 0}, {"clock": range(200)}

        def transmissions(self, snr, state):
            threshold = np.where(state["clock"] < 150, 1, 2)
            yield Transmission(
                "send", Flow(snr["a"] > threshold), sets={"clock": (state["clock"] + 1) % 200}
            )

    found = optimum_of(Late)
    assert found.rate == pytest.approx(0.75 * math.exp(-1) + 0.25 * math.exp(-2), abs=found.error)
    assert found.error < 1e-3


class Fork(SystemModel):
    """From the start, a safe way earns 2 for ever, and a gamble 5 or 1. Nothing leads to 100."""

    variables = {"way": range(5)}

    def __init__(self, chance):
        self.chance = chance

    def transmissions(self, snr, state):
        way, cost = state["way"], -np.array([50, 2, 5, 1, 100])[state["way"]]
        yield Transmission("safe", cost=cost, sets={"way": np.where(way, way, 1)})
        lost, won = ({"way": np.where(way, way, end)} for end in (3, 2))
        yield Transmission("gamble", cost=cost, sets=lost, success=self.chance, on_success=won)


@pytest.mark.parametrize(("chance", "best"), [(0.2, 2), (0.3, 2.2), (0.9, 4.6)])
def test_where_the_long_run_depends_on_the_start(chance, best):
    found = optimum_of(Fork(chance))
    assert found.rate == pytest.approx(best, abs=found.error)
    assert (found.states, found.error < 1e-5) == (4, True)
    assert "from the start" in found.notes[0]
    assert found.played[0] == pytest.approx(best, abs=0.15)


def test_a_battery_that_is_never_refilled():
    class Dying(HarvestingRelay):
        variables = {"battery": range(5, -1, -1)}

    found = optimum_of(Dying, sunshine=0)
    assert abs(found.rate) <= found.error < 1e-6
    assert "never refilled" in found.notes[0]


def test_a_continuous_variable_that_keeps_no_step():
    """With nothing to decide, the battery is a mean of past gains, whose square is known."""

    class Smoothed(SystemModel):
        links, variables = {"a": 0}, {"mean": Continuous(0, 1)}

        def transmissions(self, snr, state):
            mixed = 0.7 * state["mean"] + 0.3 * np.exp(-snr["a"])
            yield Transmission("listen", cost=state["mean"] ** 2, sets={"mean": mixed})

    found = optimum_of(Smoothed)
    assert abs(-found.rate - (0.25 + 0.09 / 12 / (1 - 0.49))) <= found.error < 1e-3


def test_with_no_state_the_optimum_is_a_mean_over_the_fading():
    class Costs(SystemModel):
        links = {"a": 0}

        def transmissions(self, snr):
            yield Transmission("fixed", cost=0.5)
            yield Transmission("fading", cost=snr["a"])

    best = integrate.quad(lambda gain: min(gain, 0.5) * math.exp(-gain), 0, 50, points=[0.5])[0]
    found = optimum_of(Costs)
    assert abs(-found.rate - best) <= found.error < 1e-4


def test_past_the_limit_of_size_there_is_no_optimum_and_a_note_says_why():
    network = Network(system_model=Freshness, users=8)
    solution = relay_lab.solve(network)
    assert solution.optimum is solution.to_dict()["states"] is None
    assert all(words in solution.notes[0] for words in ("2,097,152 states", "fewer values"))
    for call in solve_optimum, relay_baselines.upper_bound, tune_lambdas:
        with pytest.raises(InputError, match="Freshness"):
            call(network)


def test_a_wrong_value_in_a_far_state_is_refused_by_the_solver():
    class Uncapped(Freshness):
        def between_frames(self, state, events):
            return {name: age + 1 for name, age in state.items()}

    with pytest.raises(InputError, match="'age 0' to 201"):
        optimum_of(Uncapped, users=1, oldest=200)


def test_optimal_plays_from_observations_and_from_a_start_that_it_never_met():
    env = RelayEnv(system_model=Freshness)
    policy = relay_baselines.make("optimal", env)
    for ages, oldest in ((9, 3), 0), ((2, 7), 1), ((30, 0), 0):
        observation, _ = env.reset(options={"state": {"age 0": ages[0], "age 1": ages[1]}})
        assert policy.predict(observation)[0] == oldest


def test_each_decisions_regret_adds_up_to_the_gap():
    """Serving one of two users at random leaves each an age of 1 / 0.25, against the best 3."""
    envs = relay_baselines.RecordRegretVector(
        relay_env.RelayVectorEnv(2000, system_model=Freshness, max_episode_steps=None)
    )
    envs.reset(seed=0)
    rng = np.random.default_rng(0)
    regrets = [envs.step(rng.integers(2, size=2000))[4]["regret"].mean() for _ in range(120)]
    assert np.mean(regrets[40:]) == pytest.approx(1, abs=0.04)
