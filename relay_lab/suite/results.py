"""A policy's scores on the benchmark, as plain data. All intervals are 95% intervals."""

import dataclasses
from typing import Any

from relay_lab.scoring.intervals import Interval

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
            worst = self.worst_task_in(tier)
            summary["worst_task"] = worst and dataclasses.asdict(worst)
        worsts = {"worst_tier": self.worst_tier, "worst_task": self.worst_task}
        return values | {key: worst and dataclasses.asdict(worst) for key, worst in worsts.items()}


def _worst_of(tasks: list[TaskResult]) -> Worst | None:
    """The task with the lowest score, or None if any has no score and so might be the worst."""
    scored = [Worst(t.task, t.score, t.ci95) for t in tasks if t.score is not None and t.ci95]
    return min(scored, key=lambda task: task.score) if 0 < len(scored) == len(tasks) else None
