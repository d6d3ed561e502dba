"""The upper bound must be a bound."""

import dataclasses
import itertools

import numpy as np
import pytest
import theory
from reference import FINITE, MEMORY, TUNING
from scipy import optimize, sparse

import relay_baselines
from relay_baselines import planner_rate, upper_bound
from relay_baselines.memory import bound, planner
from relay_baselines.memory.transitions import law_of
from relay_env import Network
from relay_lab import compare

UNIT_POWERS = {"ue_power_dbm": 0, "relay_power_dbm": 0, "bs_power_dbm": 0}


@pytest.mark.parametrize(("correlation", "delay"), MEMORY)
def test_reference_values(correlation, delay):
    """A better planner has a smaller gap, so the reference's is only an upper limit."""
    rate, margin, gap, gap_margin = MEMORY[correlation, delay]
    network = Network(correlation=correlation, csi_delay=delay)
    ours, (played, _) = upper_bound(network), planner_rate(network)
    assert played == pytest.approx(rate, abs=margin)
    assert 0 < ours.rate - played < min(gap + gap_margin, 0.005 * played)
    assert ours.kind == "relaxation"
    assert ours.error < margin + gap_margin


@pytest.mark.parametrize("protocol", ["odba", "nodba"])
def test_with_independent_frames_it_meets_the_optimum(hasty, protocol):
    network = Network(protocol)
    law, optimum = law_of(network.scenario), FINITE["femto", protocol, 10, 10][0]
    found = bound.relaxation_bound(network, planner.fit_subproblems(network, law, False), law)
    assert optimum - found.error < found.rate < 1.005 * optimum
    assert upper_bound(network).kind == "optimum"
    assert (
        relay_baselines.make("planner", network).rule
        is relay_baselines.make("optimal", network).rule
    )


class Chain:
    """Three states of the whole network, as a channel model and as a law."""

    MOVES = np.array([[0.8, 0.15, 0.05], [0.05, 0.8, 0.15], [0.15, 0.05, 0.8]])
    RATES = np.array([[2, 1, 1], [1, 0, 3], [3, 1, 0]])  # U1R, U1B and RB in half a frame
    dimensions = 1

    def stationary(self, uniforms):
        return (3 * uniforms).astype(int)

    def later(self, states, uniforms, frames):
        first, second, _ = np.linalg.matrix_power(self.MOVES, frames).cumsum(axis=1).T
        return (uniforms > first[states]).astype(int) + (uniforms > second[states])

    def gains(self, states):
        return (4.0**self.RATES - 1).take(states[..., 0], axis=0)

    def draw(self, rng, mean_gains, shape, state):
        uniforms = rng.random((shape[0] + 1, shape[1], 1))
        states = [self.stationary(uniforms[-1]) if state is None else state]
        for noise in uniforms[:-1]:
            states.append(self.later(states[-1], noise, 1))
        return self.gains(np.array(states[1:])), states[-1]


def value_iteration(scenario, late):
    """ODBA on the chain. Rates and levels are whole, so the states are few."""
    size, rate = int(scenario.ul_buffer), 0.0
    levels, gains = np.arange(size + 1), Chain().gains(np.arange(3)[:, None])
    for table in theory.offers("odba", scenario, gains):
        sent = theory.sent(table[:, None], np.c_[levels, levels], (size, size)).round()
        after = (levels[:, None] + sent[..., [1, 3]].sum(-1) - sent[..., [2, 4]].sum(-1)).astype(
            int
        )
        rewards = sent[..., [0, 2, 4]].sum(-1) - scenario.delay_penalty * after
        values = np.zeros((3, size + 1))  # of the last state that was seen, and the level
        for _ in range(2000):
            scores = rewards + values[np.arange(3)[:, None, None], after]
            if late:
                new = np.tensordot(Chain.MOVES, scores, 1).max(axis=-1)
            else:
                new = Chain.MOVES @ scores.max(axis=-1)
            gain, values = (new - values)[0, 0], (new + values) / 2 - new[0, 0]
        rate += gain
    return rate


def on_the_chain(**fields):
    one_user = {"ue_relay_db": [10], "ue_bs_db": [0], "ul_buffer": 4, "dl_buffer": 4}
    return Network("odba", UNIT_POWERS | one_user, channel=Chain(), **fields)


@pytest.mark.parametrize(("delay", "penalty"), [(0, 0), (1, 0), (0, 0.1)])
def test_it_fences_in_the_optimum_of_a_markov_chain(hasty, delay, penalty):
    network = on_the_chain(csi_delay=delay, delay_penalty=penalty)
    exact = value_iteration(network.scenario, delay)
    with relay_baselines.sampling.holding_solutions():
        found = bound.relaxation_bound(network, planner.fit_subproblems(network, Chain()), Chain())
        _, (low, high) = planner_rate(network)
        hindsight = upper_bound(network)
    assert exact - found.error < found.rate < 1.02 * exact
    assert low < exact < 1.005 * high
    assert hindsight.kind == "hindsight"
    assert hindsight.rate > exact


def test_a_bad_value_function_only_loosens_it(hasty):
    network = Network("odba", correlation=0.8)
    law, rng = law_of(network.scenario), np.random.default_rng(0)
    fits = planner.fit_subproblems(network, law)
    good = bound.relaxation_bound(network, fits, law)
    achieved = compare(network, ["planner"], regret=False)["planner"].ci95[1]
    for spoil in (lambda x: 0 * x, lambda x: -x, lambda x: x * rng.uniform(0, 2, x.shape)):
        bad = [dataclasses.replace(f, components=spoil(f.components).astype("f")) for f in fits]
        found = bound.relaxation_bound(network, bad, law)
        assert found.rate - found.error > max(good.rate, achieved)


def random_network(seed):
    rng = np.random.default_rng(seed)
    users = int(rng.integers(2, 4))
    return Network(
        ("odba", "nodba", "round-robin")[seed % 3],
        ue_relay_db=rng.uniform(-15, -3, users),
        ue_bs_db=rng.uniform(-42, -20, users),
        relay_power_dbm=rng.uniform(15, 30),
        ul_buffer=(3, 8, np.inf)[seed // 2 % 3],
        dl_buffer=rng.choice([0, 2, 6]),
        correlation=rng.choice([0.5, 0.8, 0.95]),
        csi_delay=(0, 1, 0, 3)[seed % 4],
        rician_k=rng.choice([0, 3]),
        delay_penalty=0.05 if seed in (1, 3) else 0,
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_policy_beats_it_and_the_planner_is_the_best(hasty, seed):
    played = compare(random_network(seed), frames=2**18)
    assert played.upper_bound <= played.ceiling
    for result in played.results:
        assert result.objective_ci95[0] < played.upper_bound + played.upper_bound_error
        if result.policy != "planner":
            assert played.difference("planner", result.policy).ci95[1] > -0.002 * played.ceiling


def best_cycle(scenario, gains):
    """ODBA's best repeating schedule on whole rates, as a least-cost circulation, by HiGHS."""
    size, frames, total = int(scenario.ul_buffer), len(gains), 0.0
    for table in theory.offers("odba", scenario, gains):
        rewards, flows = (
            [],
            sparse.lil_array((frames * (size + 1) + 1, table[..., 0].size * (size + 1))),
        )
        moves = itertools.product(range(frames), range(size + 1), range(table.shape[1]))
        for column, (frame, level, choice) in enumerate(moves):
            sent = theory.sent(table[frame], (level, level), (size, size))[choice].round()
            after = int(level + sent[[1, 3]].sum() - sent[[2, 4]].sum())
            rewards.append(sent[[0, 2, 4]].sum())
            flows[frame * (size + 1) + level, column] += 1
            flows[(frame + 1) % frames * (size + 1) + after, column] -= 1
            flows[-1, column] = 1
        balance = np.r_[np.zeros(flows.shape[0] - 1), 1]
        total -= optimize.linprog(-np.array(rewards), A_eq=flows, b_eq=balance).fun
    return total


def test_the_hindsight_bound_of_a_trace_is_its_best_schedule():
    rates = np.random.default_rng(0).integers(1, [5, 3, 5], (40, 3))
    network = Network(
        "odba", UNIT_POWERS, trace=10 * np.log10(4.0**rates - 1), ul_buffer=4, dl_buffer=4
    )
    found, exact = upper_bound(network), best_cycle(network.scenario, 4.0**rates - 1)
    assert found.kind == "hindsight"
    assert exact - found.error <= found.rate < 1.01 * exact


def test_the_planner_learns_a_traces_memory():
    channel = Network(correlation=0.98).stream(1, np.random.default_rng(0))
    rows = np.concatenate([channel.next_block()[0][:, 0] for _ in range(80)])
    network = Network("odba", trace=10 * np.log10(rows))
    played = compare(network, ["planner", "independent"], frames=2**18, regret=False)
    assert played.difference("planner", "independent").ci95[0] > 0


@pytest.mark.parametrize(
    "fields",
    [
        {"ul_buffer": np.inf, "dl_buffer": np.inf},
        {
            "ue_relay_db": [-8] * 130,
            "ue_bs_db": [-40] * 130,
            "ul_buffer": 1,
            "dl_buffer": 0,
            "csi_delay": 1,
        },
    ],
)
def test_where_nothing_is_tighter_it_is_the_ceiling(fields):
    network = Network("odba" if len(fields) == 2 else "nodba", fields, correlation=0.9)
    found = upper_bound(network)
    assert (found.kind, found.rate) == ("ceiling", relay_baselines.tune_lambdas(network).ceiling)


class BlockedAtFirst:
    def __init__(self, frames):
        self.frames = frames

    def draw(self, rng, mean_gains, shape, state):
        clock = (state or 0) + np.arange(shape[0])
        loss = np.where(clock < self.frames, 0.01, 1)[:, None, None]
        return rng.exponential(mean_gains, shape) * loss, clock[-1] + 1


def test_a_channels_start_does_not_lower_the_bound():
    found = upper_bound(Network("odba", channel=BlockedAtFirst(200)))
    assert (
        FINITE["femto", "odba", 10, 10][0] < found.rate < TUNING["femto", "odba"][2] + found.error
    )
    never_settled = compare(Network("odba", channel=BlockedAtFirst(3500)), ["priced"], frames=2**24)
    assert (never_settled.upper_bound, never_settled["priced"].share_of_bound) == (None, None)
    assert "withheld" in never_settled.notes[0]


def test_on_an_odd_trace_the_planner_is_no_worse_than_independent():
    rows = np.repeat([[-6, -8, -300, -300, -300], [-300, -300, -300, -300, 0]], 40, axis=0)
    network = Network(
        "odba",
        trace=rows,
        trace_span=(0, 1),
        ul_buffer=np.inf,
        dl_buffer=np.inf,
        delay_penalty=0.002,
    )
    policies = [relay_baselines.make(name, network) for name in ("planner", "independent")]
    played = compare(network, policies, frames=2**17, regret=False)
    assert played["planner"].objective > 0.99 * played["independent"].objective
