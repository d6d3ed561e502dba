"""How near `method="chain"` comes to exact outages, and how often its 95% intervals hold them."""

import sys
import time
from pathlib import Path

import numpy as np
from common import print_markdown, run_all

import relay_lab

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import chain_cases

SEEDS = 40
FRAMES = 2**19  # in all but the first seed, which has the default and is timed
CASES = [(name, size) for name in ("optimal", "max-link") for size in chain_cases.HIGH_SNR]
CASES += [("optimal", (30, 3, 4, 2)), ("max-link", (38, 3, 4, 2))]
CASES += [(name, (28, 2, 4, 2)) for name in ("Balancing", "Promising", "Sliver", "Tail", "Island")]


def chain_figures(name: str, size: tuple) -> dict:
    exact, network = chain_cases.selection(*size)
    if name in ("optimal", "max-link"):
        policy, truth = name, exact.best() if name == "optimal" else exact.max_link()
    else:
        policy = getattr(chain_cases, name)(exact, network)
        truth = policy.figures()
    start = time.process_time()
    results = relay_lab.compare(network, [policy], method="chain").results
    seconds = time.process_time() - start
    for seed in range(1, SEEDS):
        options = {"seed": seed, "frames": FRAMES, "regret": False}
        results += relay_lab.compare(network, [policy], method="chain", **options).results

    def held(figure: str, intervals: list) -> int:
        return sum(bool(low <= getattr(truth, figure) <= high) for low, high in intervals)

    return {
        "truth": truth.outage,
        "first": [results[0].outage, *results[0].outage_ci95],
        "seconds": seconds,
        "outage": held("outage", [each.outage_ci95 for each in results]),
        "sum_rate": held("sum_rate", [each.ci95 for each in results]),
        # Several policies are optimal, and their delays differ.
        "delay": "" if name == "optimal" else held("delay", [each.delay_ci95 for each in results]),
    }


if __name__ == "__main__":
    rows = []
    for (name, size), found in run_all(chain_figures, CASES).items():
        value, low, high = np.divide(found["first"], found["truth"])
        figures = f"{found['truth']:.3e}", f"{value:.4f} [{low:.4f}, {high:.5g}]"
        counts = found["outage"], found["sum_rate"], found["delay"]
        rows.append([name, size, *figures, f"{found['seconds']:.1f}", *counts])
    header = ["Policy", "dB, relays, packets, rate", "Outage", "Found / exact", "CPU seconds"]
    print_markdown([*header, *(f"{n} held, of {SEEDS}" for n in ("Outage", "Rate", "Delay"))], rows)
