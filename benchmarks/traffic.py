"""Mean delay with traffic: `afterstate` over three training seeds, beside the baselines."""

import sys
import tempfile
import time
from pathlib import Path

from common import print_markdown, run_all

from relay_env import Network

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from reference import TRAFFIC

SEEDS = (0, 1, 2)
FRAMES = 2**22
BASELINES = ("hops", "backpressure", "priced", "paper", "greedy")
TITLES = ("NODBA, 0.5 a stream", "NODBA, 0.8 a stream", "ODBA, 0.5 a stream", "NODBA, three users")
NETWORKS = {title: case[:2] for title, case in zip(TITLES, TRAFFIC, strict=True)}


def train_and_compare(title: str) -> dict:
    from relay_agents import train
    from relay_lab import compare, pool_seeds

    network, agents, seconds = Network(*NETWORKS[title]), {}, []
    with tempfile.TemporaryDirectory() as folder:
        for seed in SEEDS:
            start = time.process_time()
            agents[str(seed)] = train(network, "afterstate", out=Path(folder, str(seed)), seed=seed)
            seconds.append(time.process_time() - start)
    played = compare(network, agents | {name: name for name in BASELINES}, frames=FRAMES)
    pooled = pool_seeds(played, "afterstate", list(agents))
    cells = {
        row.policy: f"{row.delay:.3f} ±{row.delay_ci95[1] - row.delay:.3f}"
        + (f", drops {row.dropped:.1%}" if row.dropped > 1e-4 else "")
        for row in pooled.results
    }
    return cells | {
        "Headroom": f"{played.headroom:.3f}",
        "Longest training": f"{max(seconds):.0f} s",
    }


def main() -> None:
    columns = ["Headroom", "afterstate", *BASELINES, "Longest training"]
    results = run_all(train_and_compare, [(title,) for title in NETWORKS])
    rows = [[title, *(cells[column] for column in columns)] for (title,), cells in results.items()]
    print_markdown(["Network", *columns], rows)


if __name__ == "__main__":
    main()
