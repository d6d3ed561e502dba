"""What `bench` returns: every policy's scores, which print as tables."""

import dataclasses
from pathlib import Path
from typing import Any

from relay_lab.report.display import Sheet, ShownAsTables
from relay_lab.suite import tables
from relay_lab.suite.results import PolicyResult
from relay_lab.suite.tasks import Task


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
        notes = [*self.notes, *(f"Failed: {each}" for each in self.failures)]
        return tables.sheet(self.results, self.suite, self.seeds, self.quick, notes)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values: what `relay-env bench --json` prints."""
        return {
            **{name: getattr(self, name) for name in ("suite", "quick", "seeds")},
            "results": [result.to_dict() for result in self.results],
            **{name: getattr(self, name) for name in ("failures", "notes", "computed", "reused")},
        }
