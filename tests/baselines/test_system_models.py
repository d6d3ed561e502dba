"""The solvers and the baselines, on system models."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from reference_models import MODELS, Chain, FullDuplex, Nodba, unequal_relays
from scipy import optimize, special

import relay_baselines
from relay_baselines import solve_optimum, tune_lambdas
from relay_env import Flow, InputError, Network, RelayEnv, RelaySelection, SystemModel, Transmission
from relay_lab import compare, solve


@pytest.mark.parametrize("name", MODELS)
def test_reference_values(name):
    model, ceiling, optimum, greedy = MODELS[name]
    comparison = compare(
        Network(system_model=model), ["optimal", "greedy"], frames=2**23, regret=False
    )
    assert comparison.ceiling == pytest.approx(ceiling, rel=0.003)
    assert solve_optimum(comparison.network).rate == pytest.approx(optimum, rel=0.003)
    assert comparison["optimal"].objective == pytest.approx(optimum, rel=0.003)
    if greedy is not None:
        assert comparison["greedy"].objective == pytest.approx(greedy, rel=0.003)


def test_the_papers_nodba_as_a_model_has_its_optimum():
    comparison = compare(Network(system_model=Nodba()), ["greedy"])
    figures = comparison.ceiling, comparison.optimum, comparison["greedy"].objective
    assert figures == pytest.approx((4.4035, 3.957, 3.381), rel=0.001)


def test_the_ceiling_of_three_nodes_has_a_closed_form():
    """Half the mean capacity of the better of two Rayleigh links."""

    def mean_capacity(snr):
        return math.exp(1 / snr) * special.exp1(1 / snr) / math.log(2)

    tuning = tune_lambdas(Network(system_model=RelaySelection([10], [10])))
    assert tuning.ceiling == pytest.approx(mean_capacity(10) - mean_capacity(5) / 2, rel=1e-4)
    assert tuning.prices == pytest.approx([0.5], abs=1e-3)


def link_success(model):
    """At a fixed rate, the probability that each link carries it."""
    means = 10 ** (np.array(list(model.links.values())) / 10)
    return np.exp(-(2**model.rate - 1) / means)


def test_greedy_on_five_relays_agrees_with_its_markov_chain():
    """It takes the first link that delivers, or else the first that stores."""
    model = MODELS["five unequal relays, fixed rate"].model
    success, states = link_success(model), list(itertools.product(range(4), repeat=5))
    moves, rewards = np.zeros((len(states), len(states))), np.zeros(len(states))
    for row, state in enumerate(states):
        untaken = 1.0
        for step, relay in itertools.product((-1, 1), range(5)):
            if 0 <= state[relay] + step <= 3:
                chance = untaken * success[relay + 5 * (step < 0)]
                moves[row, row + step * 4 ** (4 - relay)] += chance
                rewards[row] += 3 * chance * (step < 0)
                untaken -= chance
        moves[row, row] += untaken
    equations = np.vstack([(moves.T - np.eye(len(states)))[1:], np.ones(len(states))])
    exact = np.linalg.solve(equations, np.eye(len(states))[-1]) @ rewards
    result = compare(Network(system_model=model), ["greedy"], frames=2**24, regret=False)["greedy"]
    assert result.sum_rate == pytest.approx(exact, rel=0.003)


def test_greedy_on_the_chain_delivers_and_otherwise_stores_the_most():
    env = RelayEnv(system_model=Chain())
    greedy, (observation, _) = relay_baselines.make("greedy", env), env.reset(seed=0)
    for _ in range(500):
        (first, second), rates = env.queues, np.log2(1 + env.gains)
        stored = min(rates[0], 10 - first), min(rates[1], first, 6 - second)
        action = greedy.predict(observation)[0]
        assert action == (2 if second else np.argmax(stored))
        observation = env.step(action)[0]


@pytest.mark.parametrize(("relays", "size", "stated"), [(2, 4, 3.25258e-2), (3, 6, 3.51361e-3)])
def test_max_link_meets_its_closed_form(relays, size, stated):
    model = RelaySelection([10] * relays, [10] * relays, size, rate=2)
    fails, packets = 1 - link_success(model)[0], size // 2
    levels = np.array(list(itertools.product(range(packets + 1), repeat=relays)))
    usable = (levels > 0).sum(axis=1) + (levels < packets).sum(axis=1)
    outage = np.average(fails**usable, weights=usable / (1 - fails**usable))
    assert outage == pytest.approx(stated, rel=1e-5)
    result = compare(Network(system_model=model), ["max-link"], frames=2**22)["max-link"]
    assert result.outage_ci95[0] < outage < result.outage_ci95[1]
    assert result.ci95[0] < 1 - outage < result.ci95[1]


@pytest.mark.parametrize(
    ("name", "rate"), [("three unequal relays", 1.382), ("five unequal relays, fixed rate", 0.378)]
)
def test_max_link_on_unequal_relays(name, rate):
    result = compare(Network(system_model=MODELS[name].model), ["max-link"])["max-link"]
    assert result.sum_rate == pytest.approx(rate, rel=0.004)


@pytest.mark.parametrize("penalty", [0, 0.05])
def test_at_a_fixed_rate_the_optimum_is_that_of_plain_value_iteration(penalty):
    model = RelaySelection([10, 4], [5, 12], [4, 6], rate=2)
    success, values = link_success(model), np.zeros((3, 4))
    for _ in range(2000):
        new = np.zeros_like(values)
        for state, works in itertools.product(np.ndindex(3, 4), np.ndindex(2, 2, 2, 2)):
            options = []
            for link, step in enumerate([(1, 0), (0, 1), (-1, 0), (0, -1)]):
                after = tuple(np.clip(np.add(state, step), 0, (2, 3))) if works[link] else state
                delivered = 2 * max(sum(state) - sum(after), 0)
                options.append(delivered - 2 * penalty * sum(after) + values[after])
            new[state] += np.where(works, success, 1 - success).prod() * max(options)
        rise, values = new - values, (new + values) / 2
        if np.ptp(rise) < 1e-6:
            break
    optimum = solve_optimum(Network(system_model=model, delay_penalty=penalty))
    assert optimum.rate == pytest.approx(rise.mean(), abs=2 * optimum.error + 1e-4)


@pytest.mark.parametrize(("mean_db", "packets"), [(0, 50), (-3.5, 4)])
@pytest.mark.parametrize("extra", [0, 1e-4])
def test_rare_packets_at_one_relay(mean_db, packets, extra):
    """If both hops seldom work, the best policy heads for a half-full buffer whenever both do."""
    model = RelaySelection([mean_db], [mean_db], 2 * packets + extra, rate=2)
    p, levels = link_success(model)[0], np.arange(packets + 1)
    rises = np.where(levels < packets / 2, p, p * (1 - p))
    falls = np.where(levels < packets / 2, p * (1 - p), p) * (levels > 0)
    exact = 2 * np.average(falls, weights=np.r_[1, np.cumprod(rises[:-1] / falls[1:])])
    solution = solve(Network(system_model=model))
    sliver = exact * extra / (2 * packets)  # the most that the extra room adds to the closed form
    assert abs(solution.optimum.rate - exact) < 2 * solution.optimum.error + sliver < 1e-4 * exact
    assert any("parts of packets" in note for note in solution.notes) == bool(extra)


@pytest.mark.parametrize("sizes", [[math.inf, 4], [4, math.inf]])
def test_at_a_fixed_rate_optimal_earns_the_optimum_beside_an_unlimited_buffer(sizes):
    model = RelaySelection([6, 4], [3, 8], sizes, rate=2)
    found = compare(Network(system_model=model), ["optimal"], frames=2**22)
    assert found["optimal"].share_of_optimum == pytest.approx(1, abs=0.003)
    # A buffer of 200 packets is all but unlimited, and has an exact grid.
    finite = dataclasses.replace(model, relay_buffer=np.minimum(sizes, 400).tolist())
    assert found.optimum == pytest.approx(
        solve_optimum(Network(system_model=finite)).rate, rel=1e-3
    )


def test_sixteen_prices_agree_with_a_linear_program():
    network = Network(system_model=unequal_relays(16))
    gains = np.random.default_rng(0).exponential(network.scenario.mean_gains, (150, 32))
    rates = np.log2(1 + gains)
    one_link_a_frame = np.kron(np.eye(150), np.ones(32))
    out_less_in = np.hstack([np.hstack([-np.diag(r[:16]), np.diag(r[16:])]) for r in rates])
    delivered = (rates * (np.arange(32) >= 16)).ravel()
    limits = np.vstack([one_link_a_frame, out_less_in]), np.r_[np.ones(150), np.zeros(16)]
    exact = -optimize.linprog(-delivered, *limits).fun / 150
    assert tune_lambdas(network, gains=gains).ceiling == pytest.approx(exact, rel=1e-4)


class NoBuffers(SystemModel):
    links, buffers = {"a": 10, "b": 10}, {}

    def transmissions(self, snr):
        return [Transmission(link, Flow(np.log2(1 + snr[link]))) for link in snr]


@pytest.mark.parametrize(
    ("model", "optimum"),
    [
        (NoBuffers(), 2 * 1.82929),
        (RelaySelection([10], [10], math.inf), 1.82929),
        (RelaySelection([10, 10], [10, 10], [10, 0]), 1.6215),
    ],
)
def test_buffers_that_are_absent_infinite_or_of_no_size(model, optimum):
    assert solve_optimum(Network(system_model=model)).rate == pytest.approx(optimum, rel=0.002)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"system_model": unequal_relays(8)}, "8 buffers is too large"),
        ({"system_model": Chain(math.inf)}, "between an infinite buffer"),
        ({"system_model": FullDuplex(), "correlation": 0.9}, "correlation"),
    ],
)
def test_no_optimum_is_claimed_where_none_is_known(fields, reason):
    network = Network(**fields)
    comparison = compare(network, ["priced"], frames=2**16)
    result = comparison["priced"]
    assert comparison.optimum is result.regret is result.share_of_optimum is None
    assert result.share_of_bound == pytest.approx(result.objective / comparison.ceiling)
    for notes in comparison.notes, solve(network).notes:
        assert sum(reason in note for note in notes) == 1
    with pytest.raises(InputError, match=reason):
        solve_optimum(network)


def test_no_optimum_is_claimed_where_no_sample_holds_a_delivery():
    found = compare(Network(system_model=RelaySelection([-25], [-25], 8, rate=2)), frames=64)
    assert found.optimum is found["optimal"].share_of_bound is None
    assert any("works too seldom" in note for note in found.notes)


@pytest.mark.parametrize("name", ["max-link", "paper", "hops"])
def test_baselines_of_other_networks_are_refused(name):
    with pytest.raises(InputError, match=name):
        relay_baselines.make(name, Network(system_model=FullDuplex()))


def test_a_remembered_solution_is_not_taken_for_an_edited_models():
    @dataclasses.dataclass
    class Direct(NoBuffers):
        rate: float = 1

        def transmissions(self, snr):
            yield Transmission("send", Flow(self.rate * scale))

    def optimum():
        return solve_optimum(Network(system_model=model)).rate

    model, scale = Direct(), 1
    assert optimum() == pytest.approx(1)
    model.rate = 2
    assert optimum() == pytest.approx(2)
    scale = 3
    assert optimum() == pytest.approx(6)
    Direct.transmissions = lambda self, snr: [Transmission("send", Flow(7))]
    assert optimum() == pytest.approx(7)
