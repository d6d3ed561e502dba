"""The cells of a user's own policies and trainers."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

from relay_env import InputError, Network
from relay_env.inputs.users_code import recording_imports
from relay_lab.studies import edits
from relay_lab.studies.cells import Cell, Result, with_notes
from relay_lab.studies.own_code import SUBJECT, OwnCode, on_other_code_in_memory
from relay_lab.studies.saved_policies import Saved
from relay_lab.studies.trainers import notes_on_count, run_trainer

TRAINER_COLUMNS = "training_frames", "over_budget"
_EDITED = (
    "Its files were edited after it was loaded, so these figures are of the code or data before "
    "that. Run the study again."
)
_HOW_TO_TRANSFER = 'In a study, write NAME = { policy = "…", transfer = true } under [policies].'


@dataclasses.dataclass(frozen=True)
class OwnPolicy:
    """A user's policy or trainer, and how to play it.

    Attributes:
        source: Its code, or its saved files.
        folder: The study's folder.
        transfer: As in `compare`.
        vec_normalize: The file of statistics, "none" or None, as in `compare`.
        train_frames: For a trainer, the frames that it is told to take.
    """

    source: OwnCode | Saved
    folder: Path
    transfer: bool = False
    vec_normalize: Saved | str | None = None
    train_frames: int | None = None

    def describe(self) -> dict[str, Any]:
        """What tells it from another policy. Edits to its code are found by `OwnCell.is_stale`."""
        return {
            "source": self.source.identity,
            "transfer": self.transfer,
            "vec_normalize": getattr(self.vec_normalize, "identity", self.vec_normalize),
            "train_frames": self.train_frames,
        }


@dataclasses.dataclass(frozen=True)
class OwnCell(Cell):
    """A cell that scores `own`. The key lacks the policy's name, so renaming it reruns nothing."""

    own: OwnPolicy
    BULKY: ClassVar[tuple[str, ...]] = ("own",)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"own": self.own.describe()}

    def play(self, run_folder: Path) -> Result:
        source = self.own.source
        if isinstance(source, Saved):
            with source.on_disk() as copy:
                result = self._scored(self._networks()[0], copy.path)
                return result | {"notes": copy.with_own_paths(result["notes"])}
        # The code may change the current folder, and may import more as it trains or plays.
        with contextlib.chdir(Path.cwd()), recording_imports(), edits.watching(source):
            found, (played, fitted) = source.load(), self._networks()
            if self.own.train_frames is None:
                result = self._scored(played, found)
            else:
                trained = run_trainer(found, fitted, self.own.train_frames, self.seed, played)
                result = self._scored(trained.env, trained.policy)
                result["count"] = trained.stored_count
        return result | {"version": edits.record_of(source, self.own.folder)}

    def is_stale(self, result: Result) -> bool:
        try:
            return self._why_stale(result) is not None
        except (KeyError, TypeError, AttributeError):  # The stored record is damaged.
            return True

    def shown(self, result: Result) -> Result:
        row = {name: result[name] for name in result if name not in ("version", "count")}
        notes = [self._why_stale(result) or ""]
        if budget := self.own.train_frames:
            frames = result["count"]["training_frames"]
            row |= dict(zip(TRAINER_COLUMNS, (frames, frames > budget), strict=True))
            notes += notes_on_count("The trainer", [result["count"]])
            if frames > budget:
                notes.append(f"The trainer took {frames:,} frames, over train_frames = {budget:,}.")
        return super().shown(with_notes(row, *notes))

    def _networks(self) -> tuple[Network, Network]:
        played, fitted = super()._networks()
        if self.trace:  # A span that is given stops `compare` choosing other rows for this cell.
            played = played.replace(trace_span=tuple(played.scenario.trace_span))
        return played, fitted

    def _scored(self, env: Any, policy: Any) -> Result:
        with self._statistics() as statistics:
            options = {"transfer": self.own.transfer, "vec_normalize": statistics}
            try:
                return self._row(env, {SUBJECT: policy}, **options)
            except InputError as error:
                if "--transfer" not in str(error) or self.own.train_frames:
                    raise
                raise InputError(f"{error} {_HOW_TO_TRANSFER}") from error

    @contextlib.contextmanager
    def _statistics(self) -> Iterator[Path | str | None]:
        if isinstance(self.own.vec_normalize, Saved):
            with self.own.vec_normalize.on_disk() as copy:
                yield copy.path
        else:
            yield self.own.vec_normalize

    def _why_stale(self, result: Result) -> str | None:
        """A note, if the result is not that of the code as this process has it."""
        code = self.own.source
        if isinstance(code, Saved):  # The key has the digest of its files.
            return None
        if edits.files_have_changed(code, result["version"], self.own.folder):
            return _EDITED
        if edits.memory_has_changed(code, result["version"], self.own.folder):
            return on_other_code_in_memory(f"The {code.role}")
        return None
