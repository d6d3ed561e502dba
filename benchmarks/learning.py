"""Every algorithm's share of the optimum, over three training seeds.

Name some algorithms on the command line to run only those.
"""

import sys
import tempfile
import time

import numpy as np
from common import print_markdown, run_all

from relay_env import Network

ALGORITHMS = ("afterstate", "ppo", "maskable-ppo", "dqn")
SEEDS = (0, 1, 2)
NETWORKS = {
    f"{protocol.upper()}, buffers {size}": (protocol, {"ul_buffer": size, "dl_buffer": size})
    for protocol in ("odba", "nodba")
    for size in (2, 10, 50)
} | {
    "NODBA, M = 4": (
        "nodba",
        {"ue_relay_db": [-4, -7, -11, -15], "ue_bs_db": [-43, -36, -41, -33]},
    ),
    "NODBA, M = 8": (
        "nodba",
        {
            "ue_relay_db": [-3, -5, -7, -9, -11, -13, -16, -20],
            "ue_bs_db": [-45, -38, -42, -35, -47, -40, -33, -37],
        },
    ),
    "Round robin, pico": ("round-robin", {"scenario": "pico"}),
}


def train_and_score(
    network_name: str, algo: str, seed: int, recipe: str = "tuned", policy: str = ""
) -> dict:
    """One training's share of the optimum, measured by its regret, and its CPU seconds."""
    from relay_agents import train
    from relay_lab import compare

    network, changes = Network(*NETWORKS[network_name]), {"policy": policy} if policy else {}
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        agent = train(network, algo, out=folder, seed=seed, recipe=recipe, **changes)
        seconds = time.process_time() - start
    comparison = compare(network, [agent], seed=seed, frames=2**22)
    result = comparison.results[0]
    by_regret = 1 - result.regret / comparison.optimum
    return {"by_regret": by_regret, "seconds": seconds}


def main() -> None:
    from relay_lab import compare

    learners = sys.argv[1:] or ALGORITHMS
    jobs = [(name, learner, seed) for learner in learners for name in NETWORKS for seed in SEEDS]
    results = run_all(train_and_score, jobs)
    rows = []
    for name, arguments in NETWORKS.items():
        baselines = compare(Network(*arguments), ["priced", "paper"])
        row = [name, f"{baselines.optimum:.3f}"]
        for learner in learners:
            shares = [100 * results[name, learner, seed]["by_regret"] for seed in SEEDS]
            row.append(f"{np.mean(shares):.2f} ({np.min(shares):.2f})")
        rows.append(
            row + [f"{100 * (1 - r.regret / baselines.optimum):.2f}" for r in baselines.results]
        )
    longest = [
        max(r["seconds"] for job, r in results.items() if job[1] == name) for name in learners
    ]
    rows.append(["Longest training", "", *(f"{seconds:.0f} s" for seconds in longest), "", ""])
    print_markdown(["Network", "Optimum", *learners, "priced", "paper"], rows)


if __name__ == "__main__":
    main()
