"""Channels with memory: how tight the upper bound is, and how close policies come to it."""

import sys
import tempfile
import time
from pathlib import Path

from common import print_markdown, run_all
from learning import NETWORKS

from relay_baselines import planner_rate, upper_bound
from relay_env import Network

SEEDS = (0, 1, 2)
FRAMES = 2**21
BASELINES = ("planner", "independent", "priced", "paper")
LEARNED = {
    "ρ = 0.9": {"correlation": 0.9},
    "ρ = 0.99": {"correlation": 0.99},
    "ρ = 0.9, CSI 1 frame old": {"correlation": 0.9, "csi_delay": 1},
}
FOUR, EIGHT = (NETWORKS[f"NODBA, M = {users}"][1] for users in (4, 8))
BOUNDED = {
    f"{protocol.upper()}, ρ = {rho}{late}": (protocol, {"correlation": rho, "csi_delay": delay})
    for protocol in ("odba", "nodba")
    for delay, late in enumerate(("", ", CSI 1 frame old"))
    for rho in (0.5, 0.9, 0.99)
} | {
    "Round robin, ρ = 0.9": ("round-robin", {"correlation": 0.9}),
    "NODBA, ρ = 0.9, CSI 2 frames old": ("nodba", {"correlation": 0.9, "csi_delay": 2}),
    "NODBA, ρ = 0.9, CSI 5 frames old": ("nodba", {"correlation": 0.9, "csi_delay": 5}),
    "NODBA, ρ = 0.9, Rician K = 3": ("nodba", {"correlation": 0.9, "rician_k": 3}),
    "NODBA, ρ = 0.9, penalty 0.1": ("nodba", {"correlation": 0.9, "delay_penalty": 0.1}),
    "NODBA, ρ = 0.9, buffers 50": ("nodba", {"correlation": 0.9, "ul_buffer": 50, "dl_buffer": 50}),
    "NODBA, ρ = 0.9, M = 4": ("nodba", FOUR | {"correlation": 0.9}),
    "NODBA, ρ = 0.99, M = 4": ("nodba", FOUR | {"correlation": 0.99}),
    "NODBA, ρ = 0.9, CSI 1 frame old, M = 4": (
        "nodba",
        FOUR | {"correlation": 0.9, "csi_delay": 1},
    ),
    "NODBA, ρ = 0.9, M = 8": ("nodba", EIGHT | {"correlation": 0.9}),
}


def fence(setting: str) -> dict:
    network, start = Network(*BOUNDED[setting]), time.process_time()
    bound, (rate, ci95) = upper_bound(network), planner_rate(network)
    seconds = time.process_time() - start
    return {"planner": rate, "margin": ci95[1] - rate, "seconds": seconds} | vars(bound)


def train_and_compare(setting: str) -> dict:
    """Each share is the planner's, measured closely, plus a paired difference from it."""
    from relay_agents import train
    from relay_lab import compare, pool_seeds

    network = Network("nodba", LEARNED[setting])
    with tempfile.TemporaryDirectory() as folder:
        agents = {
            f"seed {n}": train(network, "afterstate", out=Path(folder, str(n)), seed=n)
            for n in SEEDS
        }
    played = compare(network, agents | {name: name for name in BASELINES}, frames=FRAMES)
    pooled = pool_seeds(played, "afterstate", list(agents))
    planner, shares = planner_rate(network)[0], {}
    for name in ("afterstate", *BASELINES[1:]):
        behind = pooled.difference(name, "planner")
        figures = planner + behind.difference, behind.ci95[1] - behind.difference
        shares[name] = "{:.2f} ±{:.2f}".format(*(100 * x / played.upper_bound for x in figures))
    bound = f"{played.upper_bound:.3f} ±{played.upper_bound_error:.3f}"
    return shares | {"planner": f"{100 * planner / played.upper_bound:.2f}", "bound": bound}


def bounds() -> None:
    rows = [
        [
            name,
            f"{r['planner']:.4f} ±{r['margin']:.4f}",
            f"{r['rate']:.4f} ±{r['error']:.4f}",
            f"{100 * (r['rate'] / r['planner'] - 1):.2f}%",
            r["kind"],
            f"{r['seconds']:.0f} s",
        ]
        for (name,), r in run_all(fence, [(name,) for name in BOUNDED]).items()
    ]
    print_markdown(["Network", "Planner", "Upper bound", "Apart", "Kind", "CPU time"], rows)


def learners() -> None:
    columns = ["bound", "planner", "afterstate", *BASELINES[1:]]
    results = run_all(train_and_compare, [(name,) for name in LEARNED])
    rows = [[name, *(result[column] for column in columns)] for (name,), result in results.items()]
    print_markdown(["Setting", "Upper bound", *columns[1:]], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["bounds", "learners"]:
        {"bounds": bounds, "learners": learners}[part]()
