"""A cell of a study: one policy on one network with one seed.

A cell carries all that it needs, so a worker needs no shared disk. Only `Cell` knows how its
network is described, rebuilt and sent to a worker.
"""

import dataclasses
import functools
import hashlib
import json
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from relay_agents.runs.migrations import as_first_released
from relay_baselines import holdout
from relay_env import Network, Scenario
from relay_env.channels import Fingerprint, fingerprint_of
from relay_env.network import EnvLike
from relay_env.scenario import Trace
from relay_lab.comparing import compare
from relay_lab.extras import require
from relay_lab.scoring.reference import NETWORK_FIGURES
from relay_lab.scoring.results import as_columns
from relay_lab.studies.failures import Failure, failure_of

# A Dask worker may have threads, but the CPU clock, the count of frames, the current folder and
# SB3's random generators all belong to the whole process.
ONE_CELL_AT_A_TIME = threading.RLock()
SIMULATION = "simulation"
METHODS = SIMULATION, "chain"
EACH_NOTE = "each_note"  # A result's notes as a list, for the tables. It is no column.

Result = dict[str, Any]  # A cell's figures and notes, as JSON values.


@dataclasses.dataclass(frozen=True)
class Cell:
    """One piece of work. Its fields' names and values make up the key that it is stored under.

    Attributes:
        protocol: The protocol's name.
        scenario: The scenario as the study gave it, before the protocol filled in any defaults.
        policy: The name of a baseline or of an algorithm.
        recipe: An algorithm's settings, or None for a baseline.
        seed: The seed of both training and evaluation, which draw separate streams from it.
        eval_frames: The frames to score, or None for as many as the default precision needs.
        holds_out: Whether the policy learns or is tuned on one part of a trace, and is scored on
            the rest.
        method: How `compare` works out the figures: one of `METHODS`.
    """

    protocol: str
    scenario: Scenario
    policy: str
    recipe: dict[str, Any] | None
    seed: int
    eval_frames: int | None
    holds_out: bool
    method: str = dataclasses.field(default=SIMULATION, kw_only=True)
    BULKY: ClassVar[tuple[str, ...]] = ()  # The fields that may be large, and that cells share.

    def network(self, scenario: Scenario | None = None) -> Network:
        """Build the cell's network, or the same protocol on another scenario."""
        return Network(self.protocol, scenario or self.scenario)

    @property
    def trace(self) -> Trace | None:
        return self.scenario.trace

    @property
    def trace_notes(self) -> tuple[str, ...]:
        """Warnings about the trace's file. The key covers only its gains, so none is stored."""
        return self.trace.notes if self.trace else ()

    def taken_apart(self) -> tuple[Callable[..., "Cell"], list[Any]]:
        """A small, picklable function, and the large arguments from which it rebuilds this cell."""
        fields = {name: value for name, value in vars(self).items() if name not in self.BULKY}
        if not self.scenario.system_model:  # A model has no trace, and its code must go with it.
            fields["scenario"] = self.scenario.to_dict()
        bulky = [self.trace, *(getattr(self, name) for name in self.BULKY)]
        return functools.partial(_rebuild, type(self), fields), bulky

    def play(self, run_folder: Path) -> Result:
        """Score the policy. An algorithm is first trained, and its run saved in `run_folder`."""
        played = self._networks()[0]
        if self.recipe:
            require("train", "A study with algorithms")
            from relay_agents import train

            train(self.network(), self.policy, out=run_folder, seed=self.seed, recipe=self.recipe)
        return self._row(played, {self.policy: run_folder if self.recipe else self.policy})

    def _networks(self) -> tuple[Network, Network]:
        """The network to score on, and the one to learn or tune on."""
        parts = holdout.split(self.scenario) if self.holds_out else (self.scenario,) * 2
        return self.network(parts[0]), self.network(parts[1])

    def _row(self, env: EnvLike, policy: dict[str, Any], **options: Any) -> Result:
        """The figures and notes of the one named policy. `options` are passed to `compare`."""
        if self.method != SIMULATION:
            options["method"] = self.method
        tuned_on = self._networks()[1]
        comparison = compare(
            env, policy, seed=self.seed, frames=self.eval_frames, tuned_on=tuned_on, **options
        )
        row = as_columns(comparison.results[0])
        row |= {name: getattr(comparison, name) for name in (*NETWORK_FIGURES, "frames")}
        notes = [note for note in comparison.notes if note not in self.trace_notes]
        return row | {"notes": " ".join(notes), EACH_NOTE: notes}

    def shown(self, result: Result) -> Result:
        """A result as the table has it, with the notes that are not stored."""
        return result | {"notes": " ".join([*self.trace_notes, result["notes"]]).strip()}

    def is_stale(self, result: Result) -> bool:
        """Whether a stored result depends on something outside the key that has since changed."""
        return False

    def describe(self) -> dict[str, Any]:
        """The cell's settings as JSON values, which are stored beside its result."""
        settings = vars(self) | {"scenario": self.scenario.to_dict()}
        if self.method == SIMULATION:  # Releases stored such cells with no method in their keys.
            del settings["method"]
        return settings

    def key(self) -> str:
        """The digest of the cell's settings, which names its files.

        Scenario fields at their defaults are left out, so that adding a field changes no key.
        """
        defaults = Scenario().to_dict()
        changed = {n: v for n, v in self.scenario.to_dict().items() if v != defaults.get(n)}
        for name in ("arguments", "unstored"):  # a model's rates and code tell as much
            changed.get("description", {}).pop(name, None)
        recipe = self.recipe and as_first_released(self.recipe)
        text = json.dumps(self.describe() | {"scenario": changed, "recipe": recipe}, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]


@dataclasses.dataclass(frozen=True)
class Answer:
    """What a worker sends back: a result and the files of any trained run, or else an error."""

    result: Result = dataclasses.field(default_factory=dict)
    run_files: dict[str, bytes] = dataclasses.field(default_factory=dict)
    error: Failure | None = None
    channel_fingerprint: Fingerprint | None = None


def run_cell(cell: Cell) -> Answer:
    """Play a cell in this process. An error is returned, so that it cannot end the study."""
    try:
        with ONE_CELL_AT_A_TIME, tempfile.TemporaryDirectory() as folder:
            result = cell.play(Path(folder))
            files = [path for path in Path(folder).rglob("[!.]*") if path.is_file()]
            run = {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
            return Answer(result, run, channel_fingerprint=fingerprint_of(cell.scenario))
    except (Exception, SystemExit) as error:
        return Answer(error=failure_of(error))


def with_notes(result: Result, *notes: str) -> Result:
    return result | {"notes": " ".join(filter(None, [result["notes"], *notes]))}


def _rebuild(
    cell_type: type[Cell], fields: dict[str, Any], trace: Trace | None, *bulky: Any
) -> Cell:
    if isinstance(fields["scenario"], dict):
        settings: dict[str, Any] = fields["scenario"] | {"trace": trace}
        fields = fields | {"scenario": Scenario(**settings)}
    return cell_type(**fields, **dict(zip(cell_type.BULKY, bulky, strict=True)))
