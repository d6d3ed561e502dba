"""Run the suite as a study."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from relay_env import InputError, checks
from relay_lab.studies.batch import Batch, Place, Progress
from relay_lab.studies.store import Store
from relay_lab.suite.entrants import Entrant, entrants_of, listed
from relay_lab.suite.outputs import check_outputs, write_outputs
from relay_lab.suite.results import Benchmark
from relay_lab.suite.scoring import Trials, notes_on, policy_result
from relay_lab.suite.tasks import VERSION, Task, suite_tasks

_SEEDS, _MOST_SEEDS = 3, 1000  # the tasks' channel seeds lie that far apart
_ENOUGH_SEEDS = 10  # for the bootstrap's 95%, in Agarwal et al.'s trials


def bench(
    *,
    algo: Any = None,
    policies: Any = None,
    trainer: Any = None,
    recipe: Any = None,
    track: str | None = None,
    name: str | None = None,
    seeds: int | None = None,
    tier: Any = None,
    quick: bool = False,
    out: str | os.PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda done, total: None,
) -> Benchmark:
    """Score our algorithms, our baselines (`policies`) or your `trainer` on the suite.

    The arguments are the flags of `relay-env bench`. `algo`, `policies` and `tier` take a name or
    a list. `trainer` is a `train(make_envs, frames, seed)` that returns a policy, or its
    `module:name`. With `out`, runs are stored as they end, and the tables and the report follow.
    A script that calls this needs `if __name__ == "__main__":`, unless `workers` is 0.
    """
    place, tasks = Place(workers, scheduler), _tasks_in(tier, quick)
    seeds = (1 if quick else _SEEDS) if seeds is None else seeds
    seeds = checks.whole_number("seeds", seeds, 1, _MOST_SEEDS)
    entrants = entrants_of(algo, recipe, policies, trainer, track, name)
    for entrant in entrants:
        if not any(map(entrant.can_play, tasks)):
            raise InputError(f"{entrant.name} can play none of these tasks. Choose another tier.")
    folder = None if out is None else Path(out).expanduser()
    if folder:
        check_outputs(folder)
    cells = {
        (entrant.name, task.name, seed): entrant.trial(task, seed)
        for entrant in entrants
        for task in filter(entrant.can_play, tasks)
        for seed in range(seeds)
    }
    keys = {label: cell.key() for label, cell in cells.items()}
    with tempfile.TemporaryDirectory() as scratch:
        batch = Batch({keys[each]: cells[each] for each in cells}, Store(folder or Path(scratch)))
        batch.run(place, progress)

    results, notes = [], list(_on_the_run(tasks, seeds, quick, entrants))
    for entrant in entrants:
        own = [{n: keys.get((entrant.name, task.name, n)) for n in range(seeds)} for task in tasks]
        trials = [Trials(_among(batch.results, each), _among(batch.errors, each)) for each in own]
        results.append(policy_result(entrant, tasks, trials))
        notes += notes_on(entrant, results[-1], tasks, trials)
    counts = len(batch.results) - batch.reused, batch.reused
    benchmark = Benchmark(VERSION, bool(quick), seeds, tasks, results, notes, *counts, folder)
    if folder:
        write_outputs(benchmark, folder)
    return benchmark


def _tasks_in(tier: Any, quick: bool) -> list[Task]:
    tasks = suite_tasks(quick)
    known = list(dict.fromkeys(task.tier for task in tasks))
    wanted = [checks.one_of("tier", each, known) for each in listed(tier)] or known
    return [task for task in tasks if task.tier in wanted]


def _among(by_key: dict[str, Any], keys: dict[int, str | None]) -> dict[int, Any]:
    return {seed: by_key[key] for seed, key in keys.items() if key in by_key}


def _on_the_run(
    tasks: list[Task], seeds: int, quick: bool, entrants: list[Entrant]
) -> Iterator[str]:
    if quick:
        yield "This is a quick trial, not the benchmark: one task of a tier, on a small budget."
    elif len(tasks) < len(suite_tasks()):
        yield "This is a part of the suite. An overall score covers only the tiers that were run."
    if any(entrant.learns for entrant in entrants):
        if seeds == 1:
            yield "With one seed, the intervals leave out how much trainings differ."
        elif seeds < _ENOUGH_SEEDS:
            yield f"With under {_ENOUGH_SEEDS} seeds, a learner's bootstrap interval errs narrow."
