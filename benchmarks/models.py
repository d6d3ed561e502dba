"""System models: the speed of steps and solves, and what the learners reach.

Name some parts on the command line to run only those.
"""

import sys
import tempfile
import time
from pathlib import Path

import gymnasium
import numpy as np
from common import print_markdown, run_all
from speed import peak_bytes, rates, step_workload
from workloads import ENVS, single, vector

import relay_lab
from relay_baselines.sampling import forget_solutions
from relay_env import Network

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from reference_models import MODELS, unequal_relays

SEEDS = (0, 1, 2)
LEARNED = {name: reference.model for name, reference in MODELS.items()} | {
    f"{count} unequal relays": unequal_relays(count) for count in (8, 16)
}


def stepping() -> None:
    ids, rows = ("CartPole-v1", "relay_env:RelaySelection-v0"), []
    for title, workload in {
        "One environment": lambda env_id: single(gymnasium.make(env_id)),
        f"{ENVS:,} environments": lambda env_id: vector(gymnasium.make_vec(env_id, ENVS)),
    }.items():
        cartpole, ours = rates({env_id: workload(env_id) for env_id in ids}).values()
        rows.append([f"{title}, three relays", f"{np.median(ours / cartpole):.2f}× CartPole"])
    few, many = (step_workload(Network(system_model=unequal_relays(count))) for count in (4, 40))
    slower = np.median(np.divide(*rates({"few": few, "many": many}).values()))
    memory = peak_bytes(many) / peak_bytes(few)
    rows.append(["4 to 40 relays, a step", f"{slower:.1f}× the time, {memory:.1f}× the memory"])
    print_markdown(["What", "Measured"], rows)


def solving() -> None:
    def solve(network: Network) -> float:
        forget_solutions()
        return bool(relay_lab.solve(network))

    networks = {"NODBA": Network()} | {n: Network(system_model=m) for n, m in LEARNED.items()}
    speeds = rates({name: lambda own=own: solve(own) for name, own in networks.items()}, 3)
    rows = [
        [name, f"{1 / np.median(speed):.1f} s", f"{np.median(speeds['NODBA'] / speed):.1f}×"]
        for name, speed in speeds.items()
    ]
    print_markdown(["Model", "`solve`", "Against the built-in NODBA"], rows)


def train_and_score(name: str, algo: str, seed: int) -> dict:
    """The share of the optimum, by regret, or else of the ceiling; and the CPU seconds."""
    from relay_agents import train

    network = Network(system_model=LEARNED[name])
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        agent = train(network, algo, out=folder, seed=seed)
        seconds = time.process_time() - start
    return {"share": share_of(network, agent, seed), "seconds": seconds}


def share_of(network: Network, policy: object, seed: int = 0) -> float:
    comparison = relay_lab.compare(network, [policy], seed=seed, frames=2**21)
    result = comparison.results[0]
    if result.regret is None:
        return 100 * result.share_of_bound
    return 100 * (1 - result.regret / comparison.optimum)


def learning() -> None:
    seeds = {"afterstate": SEEDS, "ppo": SEEDS[:1]}
    jobs = [(name, algo, seed) for algo in seeds for name in LEARNED for seed in seeds[algo]]
    results, rows = run_all(train_and_score, jobs), []
    for name, model in LEARNED.items():
        network, row = Network(system_model=model), [name]
        for algo in seeds:
            own = [results[name, algo, seed] for seed in seeds[algo]]
            shares, seconds = ([each[key] for each in own] for key in ("share", "seconds"))
            row += [f"{np.mean(shares):.2f} ({min(shares):.2f})", f"{max(seconds):.0f} s"]
        has_max_link = network.scenario.system_model.is_relay_selection
        row += [f"{share_of(network, 'priced'):.2f}"]
        rows.append([*row, f"{share_of(network, 'max-link'):.2f}" if has_max_link else ""])
    print_markdown(["Model", "afterstate", "CPU", "ppo", "CPU", "priced", "max-link"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stepping, solving, learning)}
    for part in sys.argv[1:] or parts:
        parts[part]()
