"""Random small networks whose true figures are known, and a count of intervals that hold them."""

import collections
import functools

import numpy as np
from chains import Selection

import relay_baselines
from relay_env import Network
from relay_lab import compare, solve

# The mean SNRs in dB are drawn round a level, within a spread. Then come the relays and packets.
FAMILIES = {
    "ordinary": ((0, 15), 3, (1, 3), (1, 5)),
    "unequal relays": ((10, 15), 17, (2, 3), (2, 5)),
    "high SNR": ((22, 45), 3, (1, 3), (2, 5)),
    "large buffers": ((3, 20), 1, (1, 2), (15, 120)),
    "low SNR": ((-6, 0), 2, (1, 2), (1, 6)),
}
MOST_STATES = 500
OWN_CHOICES = ["optimal", "priced", "greedy"]


def random_case(number):
    """Case `number`, which is always the same. The families take turns."""
    rng = np.random.default_rng(number)
    level, spread, relays, packets = list(FAMILIES.values())[number % len(FAMILIES)]
    count, level = rng.integers(*relays, endpoint=True), rng.uniform(*level)
    sizes = rng.integers(*packets, count, endpoint=True)
    sizes = sizes.clip(1, int(MOST_STATES ** (1 / count)) - 1)
    # A relay's two hops are alike in half of the cases, which makes its buffer the slowest.
    first, second = (level + rng.uniform(-spread, spread, (2, count))).round(1).tolist()
    return Selection(first, first if rng.random() < 0.5 else second, sizes, rng.choice([0.5, 1, 2]))


@functools.cache
def truths(number):
    """The network of a case, its optimum, and each policy's true figures."""
    case = random_case(number)
    network = Network("selection", **case.fields)
    best = case.best().sum_rate
    exact = {name: case.of_baseline(relay_baselines.make(name, network)) for name in OWN_CHOICES}
    exact |= {"max-link": case.max_link(), "random": case.random()}
    figures = {
        name: own._asdict()
        | {"regret": max(best - own.sum_rate, 0), "share_of_optimum": own.sum_rate / best}
        | {"gain": own.sum_rate - exact["priced"].sum_rate}
        for name, own in exact.items()
    }
    return network, best, figures


def count_coverage(cases, seeds, frames):
    """For each figure, how many intervals held the truth, missed it, or were flagged."""
    counts = collections.defaultdict(collections.Counter)

    def count(figure, truth, interval, is_flagged=False):
        holds = interval and interval[0] - 1e-15 <= truth <= interval[1] + 1e-15
        counts[figure]["flagged" if is_flagged else "held" if holds else "missed"] += 1

    for number in cases:
        network, best, figures = truths(number)
        optimum = solve(network).optimum
        count("optimum", best, (optimum.rate - optimum.error, optimum.rate + optimum.error))
        count("played_rate", figures["optimal"]["sum_rate"], optimum.played_ci95)
        for seed in seeds:
            played = compare(network, list(figures), seed=1000 * seed + number, frames=frames)
            for name, true in figures.items():
                result = played[name]
                for figure in ("sum_rate", "outage", "delay", "regret", "share_of_optimum"):
                    interval = getattr(result, "ci95" if figure == "sum_rate" else f"{figure}_ci95")
                    count(figure, true[figure], interval, not result.delay_settled)
                if name != "priced":
                    is_settled = result.delay_settled and played["priced"].delay_settled
                    count(
                        "gain", true["gain"], played.difference(name, "priced").ci95, not is_settled
                    )
    return counts
