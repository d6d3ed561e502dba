"""The suite's tasks, read from the file of its version. A released file never changes."""

import dataclasses
import functools
import tomllib
from pathlib import Path
from typing import Any

from relay_env import Network, checks

LATEST = 2
TRACKS = ("model-free", "model-informed", "analytic")  # Each is told more than the last.


@dataclasses.dataclass(frozen=True)
class Anchor:
    """One of a task's two marks: the objective that scores 0, or the one that scores 1.

    Attributes:
        name: The policy or the bound that sets it.
        value: Its objective, as mean reward per frame.
        error: The half-width of the 95% interval of `value`.
        command: The command that measured it.
    """

    name: str
    value: float
    error: float
    command: str


@dataclasses.dataclass(frozen=True)
class Task:
    """One task of the benchmark.

    Attributes:
        name: Its name in the tables.
        tier: The name of its group of tasks, such as "known" or "unseen".
        network: The network to schedule.
        frames: The budget of one training, in frames.
        eval_frames: The frames on which each run is scored.
        first_channel_seed: The run with seed n is scored on the channels of this seed plus n.
        zero: The objective that scores 0.
        one: The objective that scores 1.
    """

    name: str
    tier: str
    network: Network
    frames: int
    eval_frames: int
    first_channel_seed: int
    zero: Anchor
    one: Anchor

    @property
    def span(self) -> float:
        """The difference in objective between the scores 0 and 1."""
        return self.one.value - self.zero.value

    def score(self, objective: float) -> float:
        """Convert `objective`, a mean reward per frame, to a score on this task's scale."""
        return (objective - self.zero.value) / self.span


def suite_tasks(quick: bool = False, suite: int = 1) -> list[Task]:
    """List the benchmark's tasks.

    Args:
        quick: Whether to give only one task of each tier, on a small budget.
        suite: Which suite: 1 or 2.

    Returns:
        The tasks, in the order of the tables.
    """
    definition = _definition(checks.whole_number("suite", suite, 1, LATEST))
    tasks = [_task(name, table, definition["femto"]) for name, table in definition["tasks"].items()]
    if not quick:
        return tasks
    limits = definition["quick"]
    return [
        dataclasses.replace(
            task, frames=min(task.frames, limits["frames"]), eval_frames=limits["eval_frames"]
        )
        for task in tasks
        if task.name in limits["tasks"]
    ]


def _task(name: str, table: dict[str, Any], femto: dict[str, Any]) -> Task:
    network = Network(table["protocol"], table.get("settings") or femto | table["changes"])
    counts = {key: table[key] for key in ("frames", "eval_frames", "first_channel_seed")}
    zero, one = Anchor(**table["zero"]), Anchor(**table["one"])
    return Task(name, table["tier"], network, zero=zero, one=one, **counts)


@functools.cache
def _definition(suite: int) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(f"v{suite}.toml").read_text(encoding="utf-8"))
