"""One cell of a study. It carries all that it needs, so a worker needs no shared disk."""

import dataclasses
import hashlib
import json
import tempfile
import threading
from pathlib import Path
from typing import Any

from relay_agents.runs.migrations import as_first_released
from relay_baselines import holdout
from relay_env import Network, Scenario
from relay_env.channels import Fingerprint, fingerprint_of
from relay_lab.extras import require
from relay_lab.scoring.comparison import compare
from relay_lab.studies.failures import Failure, failure_of

# A Dask worker may have threads, but the CPU clock, the count of frames, the current folder and
# SB3's random generators all belong to the whole process.
_ONE_CELL_AT_A_TIME = threading.RLock()


@dataclasses.dataclass(frozen=True)
class Cell:
    protocol: str
    scenario: Scenario
    policy: str  # a baseline or an algorithm
    recipe: dict[str, Any] | None  # for an algorithm
    seed: int  # of both training and the comparison, which draw separate streams from it
    eval_frames: int | None
    holds_out: bool  # whether it learns or tunes on one part of a trace and plays the other

    @property
    def trace_notes(self) -> tuple[str, ...]:
        """They are about the file, not its numbers, so they are never stored under the key."""
        return self.scenario.trace.notes if self.scenario.trace else ()

    def play(self, run_folder: Path) -> dict[str, Any]:
        """Its result, as JSON values."""
        return _play(self, run_folder)

    def is_stale(self, result: dict[str, Any]) -> bool:
        """Whether a stored result rests on something that its key leaves out, and that changed."""
        return False

    def describe(self) -> dict[str, Any]:
        return vars(self) | {"scenario": self.scenario.to_dict()}

    def key(self) -> str:
        """Fields at their defaults are left out, so a release that adds one keeps old keys."""
        defaults = Scenario().to_dict()
        changed = {n: v for n, v in self.scenario.to_dict().items() if v != defaults.get(n)}
        recipe = self.recipe and as_first_released(self.recipe)
        text = json.dumps(self.describe() | {"scenario": changed, "recipe": recipe}, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]


@dataclasses.dataclass(frozen=True)
class Answer:
    result: dict[str, Any] = dataclasses.field(default_factory=dict)
    run_files: dict[str, bytes] = dataclasses.field(default_factory=dict)
    error: Failure | None = None
    channel_fingerprint: Fingerprint | None = None


def run_cell(cell: Cell) -> Answer:
    try:
        with _ONE_CELL_AT_A_TIME, tempfile.TemporaryDirectory() as folder:
            result = cell.play(Path(folder))
            files = [path for path in Path(folder).rglob("[!.]*") if path.is_file()]
            run = {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
            return Answer(result, run, channel_fingerprint=fingerprint_of(cell.scenario))
    except (Exception, SystemExit) as error:  # one cell must not end the study
        return Answer(error=failure_of(error))


def _play(cell: Cell, run_folder: Path) -> dict[str, Any]:
    whole = Network(cell.protocol, cell.scenario)
    scenarios = holdout.split(cell.scenario) if cell.holds_out else (cell.scenario,) * 2
    played, fitted = (Network(cell.protocol, scenario) for scenario in scenarios)
    if cell.recipe:
        require("train", "A study with algorithms")
        from relay_agents import train

        train(whole, cell.policy, out=run_folder, seed=cell.seed, recipe=cell.recipe)
    policy = {cell.policy: run_folder if cell.recipe else cell.policy}
    comparison = compare(played, policy, seed=cell.seed, frames=cell.eval_frames, tuned_on=fitted)
    row: dict[str, Any] = {}
    for name, value in dataclasses.asdict(comparison.results[0]).items():
        if name.startswith("user_delay"):
            continue
        if name.endswith("ci95"):
            row[f"{name}_low"], row[f"{name}_high"] = value or (None, None)
        elif name not in ("policy", "shares"):
            row[name] = value
    result = comparison.results[0]
    for user, delays in enumerate(result.user_delay or []):
        for way, (direction, delay) in enumerate(zip(("ul", "dl"), delays, strict=True)):
            name = f"u{user + 1}_{direction}_delay"
            low, high = result.user_delay_ci95[user][way] or (None, None)
            row |= {name: delay, f"{name}_ci95_low": low, f"{name}_ci95_high": high}
    return row | {
        "optimum": comparison.optimum,
        "ceiling": comparison.ceiling,
        "frames": comparison.frames,
        "optimum_error": comparison.optimum_error,
        "upper_bound": comparison.upper_bound,
        "upper_bound_error": comparison.upper_bound_error,
        "upper_bound_kind": comparison.upper_bound_kind,
        "headroom": comparison.headroom,
        "headroom_error": comparison.headroom_error,
        "notes": " ".join(note for note in comparison.notes if note not in cell.trace_notes),
    }
