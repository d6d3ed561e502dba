"""Get the results of some cells: load those that are stored, and run the rest."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path

from relay_env import InputError, checks
from relay_lab.extras import require
from relay_lab.studies.cells import Answer, Cell, run_cell
from relay_lab.studies.executors import Answers, run_locally, run_on_dask
from relay_lab.studies.notebook import Progress
from relay_lab.studies.store import Store

_MOST_WORKERS = 1024


@dataclasses.dataclass(frozen=True)
class Place:
    """Where cells run: on a Dask `scheduler`, in local `workers`, or with 0 in this process.

    Dask's workers look for the user's modules in any `folder` too.
    """

    workers: int | None
    scheduler: str | None
    folder: Path | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            checks.whole_number("workers", self.workers, 0, _MOST_WORKERS)
        if self.workers is not None and self.scheduler:
            raise InputError("--workers is for local runs. With --scheduler, the cluster decides.")
        if self.scheduler:
            require("cluster", "--scheduler")

    def run(self, cells: Mapping[str, Cell]) -> Answers:
        if self.scheduler:
            return run_on_dask(cells, self.scheduler, self.folder)
        if any(cell.recipe for cell in cells.values()):
            require("train", "A study with algorithms")
        if self.workers == 0:
            return ((key, run_cell(cell)) for key, cell in cells.items())
        return run_locally(cells, self.workers)


class Batch:
    """A set of cells, and what has become of each.

    Attributes:
        results: The result of each cell that has one, by key.
        errors: The error of each cell that failed, by key. Errors are not stored, so a rerun tries
            those cells again.
        reused: How many of the results came from the store.
    """

    def __init__(self, cells: Mapping[str, Cell], store: Store) -> None:
        self._cells, self._store = cells, store
        self.results = {key: found for key in cells if (found := store.load(key, cells[key]))}
        self.errors: dict[str, str] = {}
        self.reused = len(self.results)

    def run(
        self, place: Place, progress: Progress, before_change: Callable[[], None] = lambda: None
    ) -> None:
        """Run and store the missing cells. `before_change` is called once, before any is stored."""
        answers = place.run({k: cell for k, cell in self._cells.items() if k not in self.results})
        progress(self.reused, len(self._cells))
        # Closing the generator ends the workers. Garbage collection would not do so in a notebook,
        # which keeps the variables of an interrupted call.
        with contextlib.closing(answers):
            for count, (key, answer) in enumerate(answers):
                try:
                    if not count:
                        before_change()
                finally:  # The work is kept even if the table cannot be written.
                    self._keep(key, answer)
                progress(len(self.results) + len(self.errors), len(self._cells))

    def _keep(self, key: str, answer: Answer) -> None:
        if answer.error is None:
            self._store.save(key, self._cells[key], answer)
            self.results[key] = self._store.with_caveats(self._cells[key], answer)
        else:
            self.errors[key] = str(answer.error)
