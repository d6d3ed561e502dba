"""Run a study, and write its tables and plots."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from relay_env import SystemModel
from relay_lab.studies.batch import Batch, Place
from relay_lab.studies.migrations import FIRST_RELEASE_COLUMNS
from relay_lab.studies.notebook import Progress, shown_progress
from relay_lab.studies.outputs import TABLE, check_outputs, write_outputs
from relay_lab.studies.own_code import classes_kept
from relay_lab.studies.spec import Additions, Entry, folder_of_study, read_study
from relay_lab.studies.store import Store
from relay_lab.studies.workspace import workspace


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
    path: str | os.PathLike | Mapping[str, Any],
    out: str | os.PathLike,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    system_model: str | SystemModel | type[SystemModel] | None = None,
    *,
    policies: Mapping[str, Any] | Sequence[Any] | None = None,
    trainers: Mapping[str, Any] | Sequence[Any] | None = None,
) -> Outcome:
    """Run the cells of a study that `out` lacks.

    Args:
        path: The study's TOML file, or a mapping with the same keys.
        out: The folder for the cells, the tables and the plots.
        workers: How many local processes to use: by default one for each core, and with 0 only
            this one. Unless it is 0, a script needs `if __name__ == "__main__":`.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        progress: Called with the number of cells that have ended, and of all cells. By default
            a notebook shows a bar.
        system_model: In place of the file's `system_model`, such as one that a notebook defines.
        policies: Names, each with a policy as `compare` takes it. They join the study's own, and
            replace any of the same name.
        trainers: The same for functions `train(make_envs, frames, seed)`, as `bench` takes them.
            The study's `train_frames` gives the frames.

    Returns:
        The table's path, how many cells were computed and reused, and each failure.

    Raises:
        InputError: If the study cannot be used, or workers cannot start.
    """
    home, folder = folder_of_study(path), Path(out).absolute()
    place, store = Place(workers, scheduler, home), Store(folder)
    # A user's module may change the current folder. This restores it afterwards.
    with contextlib.chdir(Path.cwd()), workspace(home) as imported_before:
        study = read_study(path, Additions(system_model, policies, trainers), imported_before)
        check_outputs(folder, study)
        study = dataclasses.replace(study, entries=list(map(store.as_stored, study.entries)))
        batch = Batch({entry.key: entry.cell for entry in study.entries}, store)
        results, errors = batch.results, batch.errors

        def write_table() -> None:
            write_outputs(folder, study, [_row(entry, results, errors) for entry in study.entries])

        with contextlib.ExitStack() as stack:
            for player in study.players.values():
                stack.enter_context(classes_kept(player.given))
            report = stack.enter_context(shown_progress(progress, "Cells"))
            # The table is also written early, so that a stopped study leaves no outdated one.
            batch.run(place, report, before_change=write_table)
        write_table()
    failures = [f"{entry}: {errors[entry.key]}" for entry in study.entries if entry.key in errors]
    return Outcome(Path(out, TABLE), len(results) - batch.reused, batch.reused, failures)


def _row(entry: Entry, results: dict[str, dict], errors: dict[str, str]) -> dict[str, Any]:
    """A cell's row of the table, whether the cell has finished, has failed or is pending."""
    result = entry.cell.shown(results[entry.key]) if entry.key in results else {}
    status = "ok" if result else "failed" if entry.key in errors else "pending"
    first = {name: result[name] for name in FIRST_RELEASE_COLUMNS if name in result}
    ending = {"cell": entry.key, "error": errors.get(entry.key)}
    return entry.labels | {"status": status} | first | ending | result
