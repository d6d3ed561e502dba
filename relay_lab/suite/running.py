"""Run the suite as a study."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from relay_env import InputError, checks
from relay_lab.studies.batch import Batch, Place
from relay_lab.studies.notebook import Progress, shown_progress
from relay_lab.studies.store import MemoryStore, Store
from relay_lab.suite.entrants import Entrant, entrants_of, listed
from relay_lab.suite.outputs import check_outputs, write_outputs
from relay_lab.suite.results import Benchmark
from relay_lab.suite.scoring import Trials, notes_on, policy_result
from relay_lab.suite.tasks import VERSION, Task, suite_tasks
from relay_lab.suite.trainers import classes_kept
from relay_lab.suite.trials import Trial
from relay_lab.suite.versions import check_one_version, count_outdated, notes_on_version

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
    progress: Progress | None = None,
) -> Benchmark:
    """Score our algorithms, our baselines (`policies`) or your `trainer` on the suite.

    Args:
        algo: One of our algorithms, or a list. Each may name a recipe, as in "ppo:model-free".
        policies: One of our baselines, or a list.
        trainer: A `train(make_envs, frames, seed)` that returns a policy, or its `module:name`.
        recipe: The recipe of each algorithm that names none.
        track: The trainer's track, by default "model-free".
        name: The name in the tables of the trainer, or of a single algorithm.
        seeds: The number of runs on each task: by default 3, or 1 if `quick`.
        tier: "known", "memory" or "traffic", or a list. By default, all three.
        quick: Whether to run only one task of each tier, on a small budget.
        out: A folder in which runs are stored as they end, and then the tables and the report.
            With none, only the runs of an interrupted call are kept, until this process ends.
        workers: How many local processes to use: by default one for each core, and with 0 only
            this one. Unless it is 0, a script needs `if __name__ == "__main__":`.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        progress: Called with the number of runs that have ended, and of all runs. By default a
            notebook shows a bar.

    Returns:
        The scores, with their notes. A run that failed is listed in `failures`.

    Raises:
        InputError: If an argument cannot be used, if workers cannot start, or if an edit
            meanwhile left the trainer's runs with different versions of its code.
    """
    place, tasks = Place(workers, scheduler), _tasks_in(tier, quick)
    seeds = (1 if quick else _SEEDS) if seeds is None else seeds
    seeds = checks.whole_number("seeds", seeds, 1, _MOST_SEEDS)
    folder = None if out is None else Path(out).expanduser()
    store = MemoryStore() if folder is None else Store(folder)
    if folder:
        check_outputs(folder)
    # A trainer's module may change the current folder, so that is put back afterwards.
    with contextlib.chdir(Path.cwd()):
        entrants = entrants_of(algo, recipe, policies, trainer, track, name)
        cells = _cells_of(entrants, tasks, seeds)
        keys = {label: cell.key() for label, cell in cells.items()}
        batch = Batch({keys[label]: cell for label, cell in cells.items()}, store)
        missing = [cell for label, cell in cells.items() if keys[label] not in batch.results]
        outdated = count_outdated(missing, store)
        with classes_kept(trainer), shown_progress(progress, "Runs") as report:
            batch.run(place, report)
    if isinstance(store, MemoryStore):
        store.forget(keys.values())

    results, notes = [], list(_on_the_run(tasks, seeds, quick, entrants))
    for entrant in entrants:
        own = [{n: keys.get((entrant.name, task.name, n)) for n in range(seeds)} for task in tasks]
        trials = [Trials(_among(batch.results, each), _among(batch.errors, each)) for each in own]
        results.append(policy_result(entrant, tasks, trials))
        notes += notes_on(entrant, results[-1], tasks, trials)
        if entrant.trainer:
            runs = [run for each in trials for run in each.results.values()]
            check_one_version(entrant.name, runs)
            notes += notes_on_version(entrant.name, entrant.trainer, runs, outdated)
    counts = len(batch.results) - batch.reused, batch.reused
    benchmark = Benchmark(VERSION, bool(quick), seeds, tasks, results, notes, *counts, folder)
    if folder:
        write_outputs(benchmark, folder)
    return benchmark


def _cells_of(
    entrants: list[Entrant], tasks: list[Task], seeds: int
) -> dict[tuple[str, str, int], Trial]:
    """By the entrant's name, the task's name and the seed."""
    for entrant in entrants:
        if not any(map(entrant.can_play, tasks)):
            raise InputError(f"{entrant.name} can play none of these tasks. Choose another tier.")
    return {
        (entrant.name, task.name, seed): entrant.trial(task, seed)
        for entrant in entrants
        for task in filter(entrant.can_play, tasks)
        for seed in range(seeds)
    }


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
