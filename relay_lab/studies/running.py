"""Run a study, and write its table and plots."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any

from relay_env import SystemModel
from relay_lab.studies.batch import Batch, Place
from relay_lab.studies.migrations import FIRST_RELEASE_COLUMNS
from relay_lab.studies.notebook import Progress, shown_progress
from relay_lab.studies.outputs import TABLE, check_outputs, write_outputs
from relay_lab.studies.spec import Entry, read_study
from relay_lab.studies.store import Store


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What `run_study` did.

    Attributes:
        table: The path of results.csv.
        computed: How many cells were run in this call.
        reused: How many cells were found in the folder.
        failures: For each cell that failed, its settings and its error.
    """

    table: Path
    computed: int
    reused: int
    failures: list[str]


def run_study(
    path: str | os.PathLike,
    out: str | os.PathLike,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    system_model: str | SystemModel | type[SystemModel] | None = None,
) -> Outcome:
    """Run the cells of a study file that `out` lacks.

    Args:
        path: The study's TOML file.
        out: The folder for the cells, the table and the plots.
        workers: How many local processes to use: by default one for each core, and with 0 only
            this one. Unless it is 0, a script needs `if __name__ == "__main__":`.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        progress: Called with the number of cells that have ended, and of all cells. By default
            a notebook shows a bar.
        system_model: In place of the file's `system_model`, such as one that a notebook defines.

    Returns:
        The table's path, how many cells were computed and reused, and each failure.

    Raises:
        InputError: If the study cannot be used, or workers cannot start.
    """
    place, folder = Place(workers, scheduler), Path(out).absolute()
    # A custom channel's module may change the current folder. This restores it afterwards.
    with contextlib.chdir(Path.cwd()), shown_progress(progress, "Cells") as report:
        study, store = read_study(Path(path), system_model), Store(folder)
        check_outputs(folder, study)
        study = dataclasses.replace(study, entries=list(map(store.as_stored, study.entries)))
        batch = Batch({entry.key: entry.cell for entry in study.entries}, store)
        results, errors = batch.results, batch.errors

        def write_table() -> None:
            write_outputs(folder, study, [_row(entry, results, errors) for entry in study.entries])

        # The table is also written early, so that a stopped study leaves no outdated one.
        batch.run(place, report, before_change=write_table)
        write_table()
    failures = [f"{entry}: {errors[entry.key]}" for entry in study.entries if entry.key in errors]
    return Outcome(Path(out, TABLE), len(results) - batch.reused, batch.reused, failures)


def _row(entry: Entry, results: dict[str, dict], errors: dict[str, str]) -> dict[str, Any]:
    """A cell's row of the table, whether the cell has finished, has failed or is pending."""
    result = results.get(entry.key, {})
    if result:
        result = result | {"notes": " ".join([*entry.cell.trace_notes, result["notes"]]).strip()}
    status = "ok" if result else "failed" if entry.key in errors else "pending"
    first = {name: result[name] for name in FIRST_RELEASE_COLUMNS if name in result}
    ending = {"cell": entry.key, "error": errors.get(entry.key)}
    return entry.labels | {"status": status} | first | ending | result
