"""What `bench` returns. Intervals are 95%."""

import dataclasses
from pathlib import Path
from typing import Any

from relay_lab.report.display import Sheet, ShownAsTables
from relay_lab.scoring.results import Interval
from relay_lab.suite.statistics import Stratum
from relay_lab.suite.tasks import Task

OK, FAILED, CANNOT_PLAY = "ok", "failed", "cannot play"


@dataclasses.dataclass(frozen=True)
class Summary:
    score: float
    ci95: Interval


@dataclasses.dataclass(frozen=True)
class Worst:
    """The tier or the task with the lowest score. An interquartile mean can hide it."""

    name: str
    score: float
    ci95: Interval


@dataclasses.dataclass(frozen=True)
class Run:
    seed: int
    score: float
    objective: float
    objective_error: float  # half of its interval
    frames: int  # of training
    cpu_seconds: float  # of training, or of tuning a baseline


@dataclasses.dataclass(frozen=True)
class TaskResult:
    task: str
    tier: str
    status: str  # it has failed if any of its seeds has
    score: float | None
    ci95: Interval | None
    budget: int
    runs: list[Run]
    errors: list[str]

    @property
    def is_over_budget(self) -> bool:
        return any(run.frames > self.budget for run in self.runs)


@dataclasses.dataclass(frozen=True)
class PolicyResult:
    policy: str
    track: str
    score: float | None  # over all the tasks that were asked for, if each has a score
    ci95: Interval | None
    tiers: dict[str, Summary]  # those in which each task has a score
    tasks: list[TaskResult]
    frames: float | None  # the mean of a run, and the next likewise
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

        def plain(worst: Worst | None) -> dict[str, Any] | None:
            return None if worst is None else dataclasses.asdict(worst)

        values = dataclasses.asdict(self)
        for tier, summary in values["tiers"].items():
            summary["worst_task"] = plain(self.worst_task_in(tier))
        return values | {"worst_tier": plain(self.worst_tier), "worst_task": plain(self.worst_task)}


def _worst_of(tasks: list[TaskResult]) -> Worst | None:
    """A task with no score might be the worst, so there is then none."""
    scored = [Worst(t.task, t.score, t.ci95) for t in tasks if t.score is not None and t.ci95]
    return min(scored, key=lambda task: task.score) if 0 < len(scored) == len(tasks) else None


@dataclasses.dataclass(frozen=True, repr=False)
class Benchmark(ShownAsTables):
    """The policies' scores, by name. It prints as tables, and a notebook shows it so too."""

    suite: int  # its version
    quick: bool  # if so, it is not the benchmark
    seeds: int
    tasks: list[Task]
    results: list[PolicyResult]
    notes: list[str]
    computed: int  # runs, and the next likewise
    reused: int
    folder: Path | None

    def __getitem__(self, policy: str) -> PolicyResult:
        return {result.policy: result for result in self.results}[policy]

    @property
    def tiers(self) -> list[str]:
        return list(dict.fromkeys(task.tier for task in self.tasks))

    @property
    def failures(self) -> list[str]:
        each = ((result.policy, task) for result in self.results for task in result.tasks)
        return [f"{name} on {task.task}, {error}" for name, task in each for error in task.errors]

    def _sheet(self) -> Sheet:
        from relay_lab.suite import tables  # here, since it imports this module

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
    errors = [run.objective_error / task.span for run in runs]
    anchors = task.zero.error / task.span, task.one.error / task.span
    return Stratum([run.score for run in runs], errors, *anchors)


def strata_of(tasks: list[Task], results: list[TaskResult], tier: str | None) -> list[Stratum]:
    """Of one tier, or of all. There are none unless each task has a score."""
    pairs = [pair for pair in zip(tasks, results, strict=True) if tier in (None, pair[0].tier)]
    is_whole = all(result.status == OK for _, result in pairs)
    return [stratum_of(task, result.runs) for task, result in pairs] if is_whole else []
