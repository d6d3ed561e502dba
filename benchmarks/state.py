"""Models with state: the speed of steps, solves and comparisons, with and without limits.

Name some parts on the command line to run only those. `large` times mdpax too, if it is installed.
"""

import importlib.util
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gymnasium
import numpy as np
from common import print_markdown
from speed import rates
from workloads import ENVS, single, vector

import relay_lab
from relay_baselines.sampling import forget_solutions
from relay_env import Network, Transmission

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from state_models import WITH_LIMITS, WITHOUT_LIMITS, CrissCross, HarvestingRelay, MeanPower

LOAD, LONGEST = 0.8, 79


def own_functions(envs: int, calls: int) -> Callable[[], float]:
    """Only the model's two functions, which no environment can do without."""
    model, ones = HarvestingRelay(), np.ones(envs)
    snr, state = {"S-R": 10 * ones, "R-D": 5 * ones}, {"R": ones, "battery": ones.astype(int)}

    def work() -> float:
        for _ in range(calls):
            list(model.transmissions(snr, state))
            model.between_frames(state, {"sun": state["battery"]})
        return calls * envs

    return work


def stepping() -> None:
    ours, rows = {"id": "relay_env:RelayModel-v0", "system_model": HarvestingRelay}, []
    for envs, workload in {
        1: lambda **settings: single(gymnasium.make(**settings), 10_000),
        ENVS: lambda **settings: vector(gymnasium.make_vec(**settings, num_envs=ENVS)),
    }.items():
        pair = {"CartPole": workload(id="CartPole-v1"), "ours": workload(**ours)}
        cartpole, steps, own = rates(pair | {"own": own_functions(envs, 1000)}).values()
        times = [f"{1e6 * envs / np.median(each):.0f} µs" for each in (steps, own)]
        rows.append([f"{envs:,}", f"{np.median(steps / cartpole):.2f}×", *times])
    print_markdown(["Environments", "Against CartPole", "A step", "Its own functions"], rows)


def seconds(call: Callable[[Network], object], network: Network) -> float:
    def afresh() -> float:
        forget_solutions()
        return bool(call(network))

    return float(1 / np.median(rates({"it": afresh}, 3)["it"]))


def solving() -> None:
    rows = []
    for name, known in (WITHOUT_LIMITS | WITH_LIMITS).items():
        times = [seconds(call, known.network) for call in (relay_lab.solve, relay_lab.compare)]
        found = relay_lab.solve(known.network).optimum
        optimum = f"{found.rate:.5g} ± {found.error:.1g}"
        rows.append([name, f"{found.states:,}", optimum, *(f"{each:.1f} s" for each in times)])
    print_markdown(["Model", "States", "Optimum", "`solve`", "`compare`"], rows)


class ThreeLimits(MeanPower):
    at_most = {"power": 1, "R": 2, "busy": 0.65}

    def transmissions(self, snr):
        for each in super().transmissions(snr):
            measures = {**each.measures, "busy": len(each.flows)}
            yield Transmission(each.name, *each.flows, measures=measures)


class NoLimits(ThreeLimits):
    at_most = {}


def limits() -> None:
    free, limited = (Network(system_model=model) for model in (NoLimits, ThreeLimits))
    without, within = (seconds(relay_lab.solve, network) for network in (free, limited))
    binding = np.count_nonzero(list(relay_lab.solve(limited).multipliers.values()))
    row = [binding, f"{without:.1f} s", f"{within:.1f} s", f"{within / without:.1f}×"]
    print_markdown(["Limits that bind", "Without", "With three", "Ratio"], [row])


def ours_on_large() -> float:
    return relay_lab.solve(
        Network(system_model=CrissCross, load=LOAD, longest=LONGEST)
    ).optimum.rate


def mdpax_on_large() -> float:
    """Relative value iteration, in double precision. Its states need not say who is served."""
    import jax.numpy as jnp
    from mdpax.core.problem import Problem
    from mdpax.solvers.relative_value_iteration import RelativeValueIteration

    paces, shape = np.array([LOAD, LOAD, 2, 1.5]), (LONGEST + 1,) * 3

    class Queues(Problem):
        name = "criss-cross"

        def _construct_state_space(self):
            return jnp.array(np.indices(shape, dtype=np.int32).reshape(3, -1).T)

        def _construct_action_space(self):
            return jnp.arange(2)

        def _construct_random_event_space(self):
            return jnp.arange(4)

        def state_to_index(self, state):
            return jnp.ravel_multi_index(tuple(state), shape, mode="clip")

        def random_event_probability(self, state, action, random_event):
            return jnp.array(paces / paces.sum())[random_event[0]]

        def transition(self, state, action, random_event):
            (a, b, c), tick, serves_a = state, random_event[0], action[0] == 1
            from_a, from_c = (tick == 2) & serves_a & (a > 0), (tick == 2) & ~serves_a & (c > 0)
            from_b = (tick == 3) & (b > 0)
            later = a + (tick == 0) - from_a, b + from_a - from_b, c + (tick == 1) - from_c
            return jnp.minimum(jnp.array(later), LONGEST), -1.0 * (a + b + c)

    return float(RelativeValueIteration(Queues(), verbose=0).solve(100_000).info.gain)


def measured(solve: Callable[[], float]) -> list[str]:
    start = time.perf_counter()
    optimum = solve()
    # The peak from `getrusage` would include that of the process which started this one.
    memory = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    return [f"{optimum:.4f}", f"{time.perf_counter() - start:.1f} s", f"{memory:.1f} GB"]


def large() -> None:
    """Each solver gets a process of its own, so that its memory can be told."""
    relay_lab.solve(WITHOUT_LIMITS["CrissCross"].network)  # This compiles our kernels.
    solvers, rows = {"relay-env": ours_on_large}, []
    if importlib.util.find_spec("mdpax"):
        solvers["mdpax"] = mdpax_on_large
    for name, solve in solvers.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append([name, *pool.submit(measured, solve).result()])
    print_markdown(["Solver", "Optimum", "Time", "Memory"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stepping, solving, limits, large)}
    for part in sys.argv[1:] or parts:
        parts[part]()
