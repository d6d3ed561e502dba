"""Get a result for each of some cells: from the store, or by running it."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from relay_env import InputError, checks
from relay_lab.extras import require
from relay_lab.studies.cells import Cell, run_cell
from relay_lab.studies.executors import Answers, run_locally, run_on_dask
from relay_lab.studies.notebook import Progress
from relay_lab.studies.store import Store

_MOST_WORKERS = 1024


@dataclasses.dataclass(frozen=True)
class Place:
    """Where cells run: on local processes, with 0 `workers` in this one, or on Dask."""

    workers: int | None
    scheduler: str | None

    def __post_init__(self) -> None:
        if self.workers is not None:
            checks.whole_number("workers", self.workers, 0, _MOST_WORKERS)
        if self.workers is not None and self.scheduler:
            raise InputError("--workers is for local runs. With --scheduler, the cluster decides.")
        if self.scheduler:
            require("cluster", "--scheduler")

    def run(self, cells: Mapping[str, Cell]) -> Answers:
        if self.scheduler:
            return run_on_dask(cells, self.scheduler)
        if any(cell.recipe for cell in cells.values()):
            require("train", "A study with algorithms")
        if self.workers == 0:
            return ((key, run_cell(cell)) for key, cell in cells.items())
        return run_locally(cells, self.workers)


class Batch:
    """`results` and `errors` are by key. A failure is not stored, so a rerun tries again."""

    def __init__(self, cells: Mapping[str, Cell], store: Store) -> None:
        self._cells, self._store = cells, store
        self.results: dict[str, dict[str, Any]] = {
            key: result for key, cell in cells.items() if (result := store.load(key, cell))
        }
        self.errors: dict[str, str] = {}
        self.reused = len(self.results)

    def run(
        self, place: Place, progress: Progress, before_change: Callable[[], None] = lambda: None
    ) -> None:
        answers = place.run({k: cell for k, cell in self._cells.items() if k not in self.results})
        progress(self.reused, len(self._cells))
        # Closing ends the workers at once. A notebook keeps an interrupted call's variables alive.
        with contextlib.closing(answers):
            for count, (key, answer) in enumerate(answers):
                if not count:
                    before_change()
                if answer.error is None:
                    self._store.save(key, self._cells[key], answer)
                    self.results[key] = self._store.with_caveats(self._cells[key], answer)
                else:
                    self.errors[key] = str(answer.error)
                progress(len(self.results) + len(self.errors), len(self._cells))
