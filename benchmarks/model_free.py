"""The `model-free` recipes' share of the optimum, in the cases that the suite's results lack."""

import numpy as np
from common import print_markdown, run_all
from learning import SEEDS, train_and_score

CASES = {  # network, algorithm and policy: the seeds
    ("NODBA, buffers 10", "dqn", "mlp"): SEEDS[:1],
    ("NODBA, M = 8", "ppo", "shared"): SEEDS[:1],
    ("NODBA, buffers 10", "maskable-ppo", "mlp"): SEEDS[:1],
    ("NODBA, buffers 2", "ppo", "mlp"): SEEDS,
}


def main() -> None:
    jobs = {
        (network, algo, policy): [(network, algo, seed, "model-free", policy) for seed in seeds]
        for (network, algo, policy), seeds in CASES.items()
    }
    results, rows = run_all(train_and_score, [job for own in jobs.values() for job in own]), []
    for case, own in jobs.items():
        shares = ", ".join(f"{100 * results[job]['by_regret']:.2f}" for job in own)
        rows.append([*case, shares, f"{np.mean([results[job]['seconds'] for job in own]):.0f} s"])
    print_markdown(["Network", "Algorithm", "Policy", "% of optimum, by seed", "CPU time"], rows)


if __name__ == "__main__":
    main()
