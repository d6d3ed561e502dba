"""What `bench` returns. All intervals are 95% intervals."""

import dataclasses
from pathlib import Path
from typing import Any

from relay_lab.report.display import Sheet, ShownAsTables
from relay_lab.scoring.intervals import Interval
from relay_lab.suite.statistics import Stratum
from relay_lab.suite.tasks import Task

OK, FAILED, CANNOT_PLAY = "ok", "failed", "cannot play"


@dataclasses.dataclass(frozen=True)
class Summary:
    """A tier's score.

    Attributes:
        score: Over the tier's tasks and seeds: in suite 1 the interquartile mean, and in suite 2
            the mean, with a run below 0 counted as 0.
        ci95: Its interval.
    """

    score: float
    ci95: Interval


@dataclasses.dataclass(frozen=True)
class Worst:
    """The tier or the task with the lowest score, which a summary can hide.

    Attributes:
        name: The name of the tier or the task.
        score: Its score.
        ci95: The score's interval.
    """

    name: str
    score: float
    ci95: Interval


@dataclasses.dataclass(frozen=True)
class Run:
    """One training of a policy on one task, and its evaluation.

    Attributes:
        seed: The training seed.
        score: The objective on the task's scale, which runs from 0 to 1 between its anchors.
        objective: The mean reward per frame.
        objective_error: The half-width of the objective's interval.
        frames: The frames that training took.
        cpu_seconds: The CPU time of training, or of tuning a baseline.
    """

    seed: int
    score: float
    objective: float
    objective_error: float
    frames: int
    cpu_seconds: float


@dataclasses.dataclass(frozen=True)
class TaskResult:
    """One policy's runs on one task.

    Attributes:
        task: The task's name.
        tier: The task's tier.
        status: "ok", "cannot play", or "failed" if any seed failed.
        score: The summary of the seeds, or None unless the status is "ok".
        ci95: The score's interval.
        budget: The frames that one training may take.
        runs: The runs that finished.
        errors: A message for each seed that failed.
    """

    task: str
    tier: str
    status: str
    score: float | None
    ci95: Interval | None
    budget: int
    runs: list[Run]
    errors: list[str]

    @property
    def is_over_budget(self) -> bool:
        """Whether any run trained for more frames than the budget."""
        return any(run.frames > self.budget for run in self.runs)


@dataclasses.dataclass(frozen=True)
class PolicyResult:
    """One policy's scores.

    Attributes:
        policy: The policy's name.
        track: "model-free", "model-informed" or "analytic".
        score: The summary of all tasks and seeds, or None if a task has no score.
        ci95: The score's interval.
        tiers: The score of each tier in which every task has a score.
        tasks: The result on each task.
        frames: The mean training frames of a run, or None if no run finished.
        cpu_seconds: The mean CPU time of a run's training, or None if no run finished.
        over_budget: Whether any run trained for more frames than its budget.
    """

    policy: str
    track: str
    score: float | None
    ci95: Interval | None
    tiers: dict[str, Summary]
    tasks: list[TaskResult]
    frames: float | None
    cpu_seconds: float | None
    over_budget: bool

    @property
    def worst_tier(self) -> Worst | None:
        """The tier with the lowest score, or None if there is no overall score."""
        tiers = [Worst(tier, each.score, each.ci95) for tier, each in self.tiers.items()]
        return None if self.score is None else min(tiers, key=lambda tier: tier.score)

    @property
    def worst_task(self) -> Worst | None:
        """The task with the lowest score, or None if there is no overall score."""
        return _worst_of(self.tasks)

    def worst_task_in(self, tier: str) -> Worst | None:
        """The task of `tier` with the lowest score, or None if that tier has no score."""
        return _worst_of([each for each in self.tasks if each.tier == tier])

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values: its fields, with the worst tier and task beside each summary."""
        values = dataclasses.asdict(self)
        for tier, summary in values["tiers"].items():
            summary["worst_task"] = _as_dict(self.worst_task_in(tier))
        values["worst_tier"] = _as_dict(self.worst_tier)
        return values | {"worst_task": _as_dict(self.worst_task)}


def _as_dict(worst: Worst | None) -> dict[str, Any] | None:
    return None if worst is None else dataclasses.asdict(worst)


def _worst_of(tasks: list[TaskResult]) -> Worst | None:
    """The task with the lowest score, or None if any has no score and so might be the worst."""
    scored = [Worst(t.task, t.score, t.ci95) for t in tasks if t.score is not None and t.ci95]
    return min(scored, key=lambda task: task.score) if 0 < len(scored) == len(tasks) else None


@dataclasses.dataclass(frozen=True, repr=False)
class Benchmark(ShownAsTables):
    """The scores from `bench`. `benchmark[name]` is one policy's `PolicyResult`.

    It prints as tables, in a notebook too.

    Attributes:
        suite: The suite's version.
        quick: Whether this was a quick trial, whose scores are not the benchmark's.
        seeds: The number of runs of each policy on each task.
        tasks: The tasks that were asked for.
        results: Each policy's scores.
        notes: The caveats to report with the scores.
        computed: How many runs were made in this call.
        reused: How many runs were found already stored.
        folder: Where the runs, the tables and the report are, or None if no `out` was given.
    """

    suite: int
    quick: bool
    seeds: int
    tasks: list[Task]
    results: list[PolicyResult]
    notes: list[str]
    computed: int
    reused: int
    folder: Path | None

    def __getitem__(self, policy: str) -> PolicyResult:
        return {result.policy: result for result in self.results}[policy]

    @property
    def tiers(self) -> list[str]:
        """The names of the tiers that were run, in order."""
        return list(dict.fromkeys(task.tier for task in self.tasks))

    @property
    def failures(self) -> list[str]:
        """A message for each run that failed, with its policy, its task and its seed."""
        each = ((result.policy, task) for result in self.results for task in result.tasks)
        return [f"{name} on {task.task}, {error}" for name, task in each for error in task.errors]

    def _sheet(self) -> Sheet:
        from relay_lab.suite import tables  # Imported late, since it imports this module.

        both = [tables.by_tier(self), tables.by_task(self)]
        return Sheet(tables.title(self), both, tables.footnotes(self))

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values: what `relay-env bench --json` prints."""
        return {
            **{name: getattr(self, name) for name in ("suite", "quick", "seeds")},
            "results": [result.to_dict() for result in self.results],
            **{name: getattr(self, name) for name in ("failures", "notes", "computed", "reused")},
        }


def stratum_of(task: Task, runs: list[Run]) -> Stratum:
    """A task's runs as the bootstrap takes them, with errors converted to units of score."""
    errors = [run.objective_error / task.span for run in runs]
    anchors = task.zero.error / task.span, task.one.error / task.span
    return Stratum([run.score for run in runs], errors, *anchors)


def strata_of(tasks: list[Task], results: list[TaskResult], tier: str) -> list[Stratum]:
    """A stratum for each task of `tier`. Empty if any task has no score."""
    pairs = [pair for pair in zip(tasks, results, strict=True) if pair[0].tier == tier]
    is_whole = all(result.status == OK for _, result in pairs)
    return [stratum_of(task, result.runs) for task, result in pairs] if is_whole else []
