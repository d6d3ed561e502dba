"""The suite's definition. A released version's file never changes."""

import dataclasses
import functools
import tomllib
from pathlib import Path
from typing import Any

from relay_env import Network

VERSION = 1
TRACKS = ("model-free", "model-informed", "analytic")  # each is told more than the one before


@dataclasses.dataclass(frozen=True)
class Anchor:
    """The objective that scores 0, or 1."""

    name: str
    value: float
    error: float  # half of its 95% interval
    command: str  # that gave it


@dataclasses.dataclass(frozen=True)
class Task:
    name: str
    tier: str
    network: Network
    frames: int  # the budget of one training
    eval_frames: int
    first_channel_seed: int  # seed n is scored on the channels of this seed + n
    zero: Anchor
    one: Anchor

    @property
    def span(self) -> float:
        return self.one.value - self.zero.value

    def score(self, objective: float) -> float:
        return (objective - self.zero.value) / self.span


def suite_tasks(quick: bool = False) -> list[Task]:
    """The benchmark's tasks, or with `quick` one of each tier, on a small budget."""
    definition = _definition()
    tasks = [_task(name, table) for name, table in definition["tasks"].items()]
    if not quick:
        return tasks
    smaller = {key: definition["quick"][key] for key in ("frames", "eval_frames")}
    chosen = definition["quick"]["tasks"]
    return [dataclasses.replace(task, **smaller) for task in tasks if task.name in chosen]


def _task(name: str, table: dict[str, Any]) -> Task:
    network = Network(table["protocol"], _definition()["femto"] | table["changes"])
    counts = {key: table[key] for key in ("frames", "eval_frames", "first_channel_seed")}
    zero, one = Anchor(**table["zero"]), Anchor(**table["one"])
    return Task(name, table["tier"], network, zero=zero, one=one, **counts)


@functools.cache
def _definition() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(f"v{VERSION}.toml").read_text(encoding="utf-8"))
