import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
import theory
from helpers import THREE_USERS
from reference import FINITE, NETWORKS, TUNING
from scipy import optimize

from relay_baselines import solve_optimum
from relay_baselines.optimum.bellman import Sample, solve_on_grid
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.sampling.grid import Grid
from relay_baselines.sampling.offers import Offers
from relay_env import InputError, Network, RelayVectorEnv
from relay_env.frame import DESTINATION, ORIGIN
from relay_lab import compare


@pytest.mark.parametrize(("name", "protocol", "ul", "dl"), FINITE)
def test_reference_values(name, protocol, ul, dl):
    optimum, paper, priced = FINITE[name, protocol, ul, dl]
    network = Network(protocol, NETWORKS[name], ul_buffer=ul, dl_buffer=dl)
    played = compare(network, ["optimal", "paper", "priced"], frames=2**22 if paper < 1 else None)
    assert played.optimum == pytest.approx(optimum, rel=2e-3)
    assert played.optimum_error < 2e-3 * optimum
    assert [result.sum_rate for result in played.results] == pytest.approx(
        [optimum, paper, priced], rel=2e-3
    )


DIRECT = ORIGIN, DESTINATION
PAPERS_BUFFERS = [
    [DIRECT, (ORIGIN, 0)],
    [DIRECT, (1, DESTINATION)],
    [(0, DESTINATION), (1, DESTINATION)],
    [(ORIGIN, 0), (ORIGIN, 1)],
]
THREE_BUFFERS = [
    [(ORIGIN, 0), (0, DESTINATION)],
    [(ORIGIN, 1), (2, DESTINATION)],
    [(ORIGIN, 2), (ORIGIN, 2)],
    [(1, DESTINATION), DIRECT],
]
TRANSFERS = [
    [(ORIGIN, 0), (0, 1)],
    [(0, 2), (1, 2)],
    [(1, 2), (1, DESTINATION)],
    [(2, DESTINATION), DIRECT],
]


def plain_step(levels, sizes, routes, rates):
    """The bits delivered, and the next levels."""
    held = dict(enumerate(levels)) | {ORIGIN: np.inf}
    room = dict(enumerate(np.subtract(sizes, levels))) | {DESTINATION: np.inf}
    after = dict(enumerate(levels)) | {ORIGIN: 0, DESTINATION: 0}
    for (source, target), rate in zip(routes, rates, strict=True):
        bits = min(rate, held[source], room[target])
        held[source], room[target] = held[source] - bits, room[target] - bits
        after[source], after[target] = after[source] - bits, after[target] + bits
    return after[DESTINATION], tuple(after[buffer] for buffer in range(len(levels)))


@pytest.mark.parametrize("penalty", [0, 0.2])
@pytest.mark.parametrize(
    ("routes", "sizes"),
    [(PAPERS_BUFFERS, (3, 4)), (THREE_BUFFERS, (2, 3, 2)), (TRANSFERS, (3, 2, 2))],
)
def test_a_discrete_instance_matches_its_linear_program(routes, sizes, penalty):
    """With whole rates and levels the grid is exact. The program is over occupation measures."""
    rates = np.random.default_rng(0).integers(0, 4, (6, 4, 2)).astype(float)
    states = list(itertools.product(*(range(size + 1) for size in sizes)))
    rewards, balance = [], []
    for state, frame, choice in itertools.product(states, range(6), range(4)):
        delivered, after = plain_step(state, sizes, routes[choice], rates[frame, choice])
        rewards.append(delivered - penalty * sum(after))
        column = np.zeros((len(states), 6))
        column[states.index(state), frame] += 1
        column[states.index(after)] -= 1 / 6
        balance.append([*column.ravel(), 1])
    target = np.r_[np.zeros(len(states) * 6), 1]
    exact = -optimize.linprog(-np.array(rewards), A_eq=np.transpose(balance), b_eq=target).fun
    grid = Grid.of([np.arange(size + 1.0) for size in sizes])
    pruned = Sample.of(Offers(rates, np.array(routes)), np.ones(6), penalty, (0.0, 1.0))
    assert pruned.useful.all() == (routes is not PAPERS_BUFFERS)
    for sample in (pruned, pruned._replace(useful=np.ones_like(pruned.useful))):
        solution = solve_on_grid(sample, grid, penalty, np.zeros(len(states)))
        assert solution.rate == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("protocol", ["odba", "nodba"])
def test_the_optimum_rises_to_the_ceiling(protocol):
    """The solver caps its rate at the ceiling, so the checks are on what it has not capped."""
    networks = [Network(protocol, ul_buffer=n, dl_buffer=n) for n in (0, 2, 10, 50, 1000, np.inf)]
    *rates, long, unlimited = (independent_values(network).rate for network in networks)
    ceiling = TUNING["femto", protocol][2]
    assert (np.diff([*rates, long]) > 0).all()
    assert [long, unlimited] == pytest.approx([ceiling, ceiling], rel=5e-4)
    assert solve_optimum(networks[-1]).played_rate == pytest.approx(ceiling, rel=2e-3)


def test_with_no_buffers_the_optimum_is_the_best_direct_rate(protocol):
    network = Network(protocol, ul_buffer=0, dl_buffer=0)
    gains = np.random.default_rng(0).exponential(network.scenario.mean_gains, (400_000, 5))
    turns = [theory.offers(protocol, network.scenario, gains, turn) for turn in (0, 1)]
    best = np.mean([sum(slot[:, :, 0].max(axis=1).mean() for slot in slots) for slots in turns])
    assert solve_optimum(network).rate == pytest.approx(best, rel=3e-3)


@pytest.mark.parametrize(
    "fields",
    [
        THREE_USERS | {"ul_buffer": 3, "dl_buffer": 8, "delay_penalty": 0.05, "rician_k": 2},
        {"ul_buffer": 0, "dl_buffer": np.inf},
        {"ul_buffer": np.inf, "dl_buffer": 4},
    ],
)
def test_optimal_attains_it_and_regret_is_the_gap(protocol, fields):
    played = compare(Network(protocol, fields))
    assert played["optimal"].share_of_optimum == pytest.approx(1, abs=4e-3)
    for result in played.results:
        noise = 2 * (result.objective_ci95[1] - result.objective) + played.optimum_error
        assert result.objective <= played.optimum + noise
        noise += 2 * (result.regret_ci95[1] - result.regret)
        assert result.regret == pytest.approx(played.optimum - result.objective, abs=noise)


@pytest.mark.parametrize(("protocol", "bs_power"), [("round-robin", 46), ("nodba", 20)])
def test_the_ceiling_is_attained_where_its_prices_tie_two_choices(protocol, bs_power):
    network = Network(protocol, bs_power_dbm=bs_power, ul_buffer=np.inf, dl_buffer=np.inf)
    assert compare(network, ["optimal"])["optimal"].share_of_optimum == pytest.approx(1, abs=4e-3)


def test_the_value_function_solves_the_bellman_equation():
    network = Network("nodba", delay_penalty=0.05)
    optimum = solve_optimum(network)
    gains = np.random.default_rng(0).exponential(network.scenario.mean_gains, (100_000, 5))
    (table,) = theory.offers("nodba", network.scenario, gains)
    for queues in ([0, 0], [3.3, 7.1], [10, 2]):
        moved = theory.sent(table, queues, (10, 10))
        after = (queues + moved[..., [1, 3]] - moved[..., [2, 4]]).clip(0, 10)
        rewards = moved[..., [0, 2, 4]].sum(axis=-1) - 0.05 * after.sum(axis=-1)
        best = (rewards + optimum.value(after)).max(axis=1).mean()
        assert best - optimum.value(queues) == pytest.approx(optimum.rate, abs=0.015)


@pytest.mark.parametrize(
    "fields", [{"correlation": 0.5}, {"csi_delay": 1}, {"trace": np.zeros((3, 5))}]
)
def test_no_optimum_is_claimed_where_it_is_unknown(fields):
    with pytest.raises(InputError, match="not known"):
        solve_optimum(RelayVectorEnv(1, fields))


def test_results_do_not_depend_on_the_number_of_threads():
    command = [sys.executable, "-m", "relay_lab", "compare", "--json", "--frames", "20000"]
    variables = ["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"]
    one, three = (
        subprocess.check_output(command, env=os.environ | dict.fromkeys(variables, threads))
        for threads in "13"
    )
    assert one == three
