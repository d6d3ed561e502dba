"""Learned and analytic policies under correlation, delayed CSI and a delay penalty."""

import tempfile
from pathlib import Path

from common import print_markdown, run_all

from relay_env import Network

SEEDS = (0, 1, 2)
ALGORITHMS = ("afterstate",)
BASELINES = ("independent", "priced", "paper", "greedy")
SETTINGS = {
    "ρ = 0.9": {"correlation": 0.9},
    "ρ = 0.99": {"correlation": 0.99},
    "ρ = 0.9, CSI 2 frames old": {"correlation": 0.9, "csi_delay": 2},
    "penalty 0.1": {"delay_penalty": 0.1},
}


def train_and_compare(setting: str, algo: str) -> dict:
    from relay_agents import train
    from relay_lab import compare
    from relay_lab.scoring.seed_spread import with_seed_spread

    network = Network("nodba", SETTINGS[setting])
    with tempfile.TemporaryDirectory() as folder:
        agents = {
            f"seed {n}": train(network, algo, out=Path(folder, str(n)), seed=n) for n in SEEDS
        }
    comparison = compare(
        network, agents | {name: name for name in BASELINES}, frames=2**21, regret=False
    )
    pooled = with_seed_spread(comparison, algo, list(agents))
    gain = pooled.difference(algo, "independent")
    objectives = {result.policy: result.objective for result in pooled.results}
    margin = max(r.objective_ci95[1] - r.objective for r in comparison.results)
    return objectives | {
        "gain": f"{gain.difference:+.3f} ±{gain.ci95[1] - gain.difference:.3f}",
        "margin": margin,
    }


def main() -> None:
    results = run_all(train_and_compare, [(name, algo) for algo in ALGORITHMS for name in SETTINGS])
    rows = [
        [
            name,
            *(
                f"{results[name, algo][algo]:.3f} ({results[name, algo]['gain']})"
                for algo in ALGORITHMS
            ),
            *(f"{results[name, ALGORITHMS[0]][baseline]:.3f}" for baseline in BASELINES),
        ]
        for name in SETTINGS
    ]
    print_markdown(["Setting", *ALGORITHMS, *BASELINES], rows)
    print(f"Widest interval of a single rate: ±{max(r['margin'] for r in results.values()):.3f}")


if __name__ == "__main__":
    main()
