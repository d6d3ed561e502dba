"""Run the benchmark suite, with each run as a cell of a study."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from relay_agents.recipes import RecipeLike
from relay_env import InputError, checks
from relay_lab.studies.batch import Batch, Place
from relay_lab.studies.notebook import Progress, shown_progress
from relay_lab.studies.own_code import TrainFunction, classes_kept
from relay_lab.studies.store import MemoryStore, Store
from relay_lab.suite.benchmark import Benchmark
from relay_lab.suite.outputs import check_outputs, write_outputs
from relay_lab.suite.policies import Names, SuitePolicy, listed, policies_from
from relay_lab.suite.scoring import Trials, notes_on, policy_result
from relay_lab.suite.statistics import SUMMARIES
from relay_lab.suite.tasks import LATEST, Task, suite_tasks
from relay_lab.suite.trials import Trial
from relay_lab.suite.versions import check_one_version, count_outdated, notes_on_version

_SEEDS = 3
_MOST_SEEDS = 1000  # The tasks' first channel seeds are this far apart, so more would overlap.
_ENOUGH_SEEDS = 10  # Agarwal et al. found that the bootstrap needs this many to cover 95%.


def bench(
    *,
    algo: str | Sequence[str] | None = None,
    policies: str | Sequence[str] | None = None,
    trainer: str | TrainFunction | None = None,
    recipe: RecipeLike | None = None,
    track: str | None = None,
    name: str | None = None,
    seeds: int | None = None,
    tier: str | Sequence[str] | None = None,
    quick: bool = False,
    out: str | os.PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    suite: int = 1,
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
        tier: One of the suite's three tiers, or a list. By default, all.
        quick: Whether to run only one task of each tier, on a small budget.
        out: A folder in which runs are stored as they end, and then the tables and the report.
            With none, only the runs of an interrupted call are kept, until this process ends.
        workers: How many local processes to use: by default one for each core, and with 0 only
            this one. Unless it is 0, a script needs `if __name__ == "__main__":`.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        progress: Called with the number of runs that have ended, and of all runs. By default a
            notebook shows a bar.
        suite: 1 tests whether a learner works, and 2 has room to win.

    Returns:
        The scores, with their notes. A run that failed is listed in `failures`.

    Raises:
        InputError: If an argument cannot be used, if workers cannot start, or if an edit
            meanwhile left the trainer's runs with different versions of its code.
    """
    suite = checks.whole_number("suite", suite, 1, LATEST)
    place, tasks = Place(workers, scheduler), _tasks_in(tier, quick, suite)
    seeds = (1 if quick else _SEEDS) if seeds is None else seeds
    seeds = checks.whole_number("seeds", seeds, 1, _MOST_SEEDS)
    folder = None if out is None else Path(out).expanduser()
    store = MemoryStore() if folder is None else Store(folder)
    if folder:
        check_outputs(folder)
    # A trainer's module may change the current folder. This restores it afterwards.
    with contextlib.chdir(Path.cwd()):
        chosen = policies_from(algo, recipe, policies, trainer, track, name)
        cells = _cells_of(chosen, tasks, seeds)
        keys = {label: cell.key() for label, cell in cells.items()}
        batch = Batch({keys[label]: cell for label, cell in cells.items()}, store)
        missing = [cell for label, cell in cells.items() if keys[label] not in batch.results]
        outdated = count_outdated(missing, store)
        with classes_kept(trainer), shown_progress(progress, "Runs") as report:
            batch.run(place, report)
    if isinstance(store, MemoryStore):
        store.forget(keys.values())

    results, notes = [], list(_notes_on_scope(tasks, suite, seeds, quick, chosen))
    for policy in chosen:
        own = [{n: keys.get((policy.name, task.name, n)) for n in range(seeds)} for task in tasks]
        trials = [Trials(_among(batch.results, each), _among(batch.errors, each)) for each in own]
        results.append(policy_result(policy, tasks, trials, SUMMARIES[suite]))
        notes += notes_on(policy, results[-1], tasks, trials)
        if policy.trainer:
            runs = [run for each in trials for run in each.results.values()]
            check_one_version(policy.name, runs)
            notes += notes_on_version(policy.name, policy.trainer, runs, outdated)
    counts = len(batch.results) - batch.reused, batch.reused
    benchmark = Benchmark(suite, bool(quick), seeds, tasks, results, notes, *counts, folder)
    if folder:
        write_outputs(benchmark, folder)
    return benchmark


def _cells_of(
    policies: list[SuitePolicy], tasks: list[Task], seeds: int
) -> dict[tuple[str, str, int], Trial]:
    """The cell of each run, by the policy's name, the task's name and the seed."""
    for policy in policies:
        if not any(map(policy.can_play, tasks)):
            raise InputError(f"{policy.name} can play none of these tasks. Choose another tier.")
    return {
        (policy.name, task.name, seed): policy.trial(task, seed)
        for policy in policies
        for task in filter(policy.can_play, tasks)
        for seed in range(seeds)
    }


def _tasks_in(tier: Names, quick: bool, suite: int) -> list[Task]:
    tasks = suite_tasks(quick, suite)
    known = list(dict.fromkeys(task.tier for task in tasks))
    wanted = [checks.one_of("tier", each, known) for each in listed(tier)] or known
    return [task for task in tasks if task.tier in wanted]


def _among(by_key: dict[str, Any], keys: dict[int, str | None]) -> dict[int, Any]:
    """Look up each seed's key, and leave out the seeds that are not found."""
    return {seed: by_key[key] for seed, key in keys.items() if key in by_key}


def _notes_on_scope(
    tasks: list[Task], suite: int, seeds: int, quick: bool, policies: list[SuitePolicy]
) -> Iterator[str]:
    """Notes on how this call falls short of the full benchmark, in tasks or in seeds."""
    if quick:
        yield "This is a quick trial, not the benchmark: one task of a tier, on a small budget."
    elif len(tasks) < len(suite_tasks(suite=suite)):
        yield "This is a part of the suite. An overall score covers only the tiers that were run."
    if any(policy.learns for policy in policies):
        if seeds == 1:
            yield "With one seed, the intervals leave out how much trainings differ."
        elif seeds < _ENOUGH_SEEDS:
            yield f"With under {_ENOUGH_SEEDS} seeds, a learner's bootstrap interval errs narrow."
