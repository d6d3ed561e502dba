"""Turn a policy's finished trials into its scores, and the notes that go with them."""

import collections
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.optimum import UNKNOWN_OPTIMUM, why_no_optimum
from relay_lab.scoring.network_notes import AGAINST_CEILING
from relay_lab.studies import migrations
from relay_lab.studies.own_code import SUBJECT
from relay_lab.studies.trainers import notes_on_count
from relay_lab.suite.policies import SuitePolicy
from relay_lab.suite.results import CANNOT_PLAY, FAILED, OK, PolicyResult, Run, Summary, TaskResult
from relay_lab.suite.statistics import Summaries, strata_of, stratum_of
from relay_lab.suite.tasks import TRACKS, Task


class Trials(NamedTuple):
    """One policy's results and errors on one task, each by seed."""

    results: dict[int, dict[str, Any]]
    errors: dict[int, str]


def policy_result(
    policy: SuitePolicy, tasks: list[Task], trials: list[Trials], summaries: Summaries
) -> PolicyResult:
    """Score a policy on each task, in each tier and overall. `trials` has an item for each task."""
    results = [_task_result(*pair, summaries) for pair in zip(tasks, trials, strict=True)]
    tiers = {task.tier: strata_of(tasks, results, task.tier) for task in tasks}
    score, ci95 = summaries.of_tiers([*tiers.values()]) if all(tiers.values()) else (None, None)
    runs = [run for result in results for run in result.runs]
    # A trainer that returns one of our policies has used all that this policy is told, so the
    # trainer is listed under that policy's track.
    played_tracks = [
        each["track"] for own in trials for each in own.results.values() if each["track"]
    ]
    return PolicyResult(
        policy.name,
        max([policy.track, *played_tracks], key=TRACKS.index),
        score,
        ci95,
        tiers={
            tier: Summary(*summaries.of_tiers([strata])) for tier, strata in tiers.items() if strata
        },
        tasks=results,
        frames=float(np.mean([run.frames for run in runs])) if runs else None,
        cpu_seconds=float(np.mean([run.cpu_seconds for run in runs])) if runs else None,
        over_budget=any(result.is_over_budget for result in results),
    )


def _task_result(task: Task, trials: Trials, summaries: Summaries) -> TaskResult:
    figures = ("objective", "objective_error", "training_frames", "cpu_seconds")
    runs = [
        Run(seed, task.score(result["objective"]), *(result[name] for name in figures))
        for seed, result in trials.results.items()
    ]
    status = FAILED if trials.errors else OK if runs else CANNOT_PLAY
    score, ci95 = summaries.of_task(stratum_of(task, runs)) if status == OK else (None, None)
    errors = [f"seed {seed}: {error}" for seed, error in trials.errors.items()]
    return TaskResult(task.name, task.tier, status, score, ci95, task.frames, runs, errors)


def notes_on(
    policy: SuitePolicy, result: PolicyResult, tasks: list[Task], trials: list[Trials]
) -> Iterator[str]:
    """The caveats on one policy's scores: missing tasks, the budget, the track and the runs."""
    name = policy.name
    for status, verb in ((FAILED, "failed on"), (CANNOT_PLAY, "cannot play")):
        if missed := [each for each in result.tasks if each.status == status]:
            tiers = " or ".join(dict.fromkeys(each.tier for each in missed))
            which = ", ".join(each.task for each in missed)
            yield f"{name} {verb} {which}, so it has no score for {tiers}, nor an overall one."
    if result.over_budget:
        most = max(run.frames / each.budget for each in result.tasks for run in each.runs)
        excess = f"{most - 1:,.0%}" if most >= 1.1 else f"{100 * (most - 1):.2g}%"
        yield (
            f"{name} took up to {excess} more frames than the budget, so its scores are not by "
            "the suite's rules. Learners often round their frames up to whole updates."
        )
    if policy.trainer:
        if result.track == policy.track:
            yield f"{name}'s track is taken on trust. Declare another with --track."
        else:
            yield f"{name} returned a policy of the {result.track} track, and is listed under that."
        yield from _notes_on_frame_count(
            name, [run for own in trials for run in own.results.values()]
        )
    cut = [t.name for t in tasks if (recipe := policy.recipe_for(t)) and recipe.frames > t.frames]
    if cut:
        yield f"{name}'s recipe was cut to the budget on {', '.join(cut)}."
    yield from _notes_from_comparisons(name, tasks, trials)


def _notes_on_frame_count(name: str, runs: list[dict[str, Any]]) -> Iterator[str]:
    yield from notes_on_count(name, runs)
    if any(map(migrations.is_second_release_run, runs)):
        yield (
            f"{name} has runs that an earlier release stored. It counted no frames of copied "
            "environments or of other processes. To count those, give a new --out."
        )


def _notes_from_comparisons(name: str, tasks: list[Task], trials: list[Trials]) -> Iterator[str]:
    """Each distinct note from the policy's evaluations, with the tasks on which it arose."""
    places: dict[str, dict[str, None]] = collections.defaultdict(dict)
    for task, own in zip(tasks, trials, strict=True):
        for note in (note for result in own.results.values() for note in result["notes"]):
            # A task has its own marks, so notes on the optimum do not bear on its score.
            if note not in (UNKNOWN_OPTIMUM, why_no_optimum(task.network), AGAINST_CEILING):
                places[note][task.name] = None
    for note, where in places.items():
        yield f"{name} on {', '.join(where)}: {note.replace(f' {SUBJECT}', f' {SUBJECT.lower()}')}"
