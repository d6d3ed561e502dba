"""What `bench` returns. Intervals are 95%."""

import dataclasses
from pathlib import Path
from typing import Any

from relay_lab.scoring.results import Interval
from relay_lab.suite.statistics import Stratum
from relay_lab.suite.tasks import Task

OK, FAILED, CANNOT_PLAY = "ok", "failed", "cannot play"


@dataclasses.dataclass(frozen=True)
class Summary:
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


@dataclasses.dataclass(frozen=True)
class Benchmark:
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

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values: what `relay-env bench --json` prints."""
        return {
            **{name: getattr(self, name) for name in ("suite", "quick", "seeds")},
            "results": [dataclasses.asdict(result) for result in self.results],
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
