"""Models with state: what the learners reach, without limits and with them.

Name some parts on the command line to run only those.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_markdown, run_all

import relay_lab

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from limited_models import MORE_LIMITS
from state_models import WITH_LIMITS, WITHOUT_LIMITS, Freshness, Known

SEEDS = (0, 1, 2)
FREE = WITHOUT_LIMITS | {"Freshness, 8 users": Known(Freshness, -9.0, {"users": 8})}
LIMITED = WITH_LIMITS | MORE_LIMITS


def train_and_score(name: str, algo: str, seed: int) -> dict:
    """An agent's figures on unseen frames, and the CPU seconds of its training."""
    from relay_agents import train

    known = (FREE | LIMITED)[name]
    network = known.network
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        agent = train(network, algo, out=folder, seed=seed)
        seconds = time.process_time() - start
    limits = network.scenario.system_model.layout.limits
    # Regret needs far fewer frames than the objective, but it needs a solver and no limits.
    by_regret = name in WITHOUT_LIMITS
    policies, frames = [agent] if limits else [agent, "random"], 2**18 if by_regret else 2**21
    results = relay_lab.compare(
        network, policies, seed=seed, frames=frames, regret=by_regret
    ).results
    ours = results[0]
    loss = ours.regret if by_regret else known.optimum - ours.objective
    figures = {"seconds": seconds, "shortfall": 100 * loss / abs(known.optimum)}
    if not limits:
        return figures | {"score": 1 - loss / (known.optimum - results[1].objective)}
    excess = max(sign * (ours.means[name] - bound) / abs(bound) for name, sign, bound in limits)
    (multiplier,) = agent.origin.multipliers.values()
    return figures | {"excess": 100 * excess, "multiplier": multiplier}


def print_table(models: dict[str, Known], seeds: dict[str, tuple], columns: dict) -> None:
    """`columns` has, for each figure, its format and the function that finds the worst seed's."""
    jobs = [(name, algo, seed) for algo in seeds for name in models for seed in seeds[algo]]
    results, rows = run_all(train_and_score, jobs), []
    for name, known in models.items():
        rows.append(row := [name, f"{known.optimum:.4g}"])
        for algo in seeds:
            own = [results[name, algo, seed] for seed in seeds[algo]]
            for figure, (form, worst) in columns.items():
                values = [each[figure] for each in own]
                brackets = f" ({worst(values):{form}})" if len(own) > 1 else ""
                row.append(f"{np.mean(values):{form}}{brackets}")
            row.append(f"{max(each['seconds'] for each in own):.0f} s")
    titles = [title for algo in seeds for title in (*(f"{algo} {c}" for c in columns), "CPU")]
    print_markdown(["Model", "Optimum", *titles], rows)


def free() -> None:
    print_table(FREE, {"afterstate": SEEDS, "ppo": SEEDS[:1]}, {"score": (".3f", min)})


def limited() -> None:
    columns = {"shortfall": (".2f", max), "excess": (".2f", max)}
    print_table(LIMITED, {"afterstate": SEEDS, "ppo": SEEDS[:1]}, columns)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (free, limited)}
    for part in sys.argv[1:] or parts:
        parts[part]()
