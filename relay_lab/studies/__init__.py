"""Run a study: a grid of cells, each stored as it ends."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

from relay_env import InputError, checks
from relay_lab.extras import require
from relay_lab.spreadsheet import write_csv
from relay_lab.studies.executors import run_locally, run_on_dask
from relay_lab.studies.plots import write_plots
from relay_lab.studies.spec import read_study
from relay_lab.studies.store import Store

_MOST_WORKERS = 1024


@dataclasses.dataclass(frozen=True)
class Outcome:
    table: Path
    computed: int
    reused: int
    failures: list[str]


def run_study(
    path: Path,
    out: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Outcome:
    if workers is not None:
        checks.whole_number("workers", workers, 1, _MOST_WORKERS)
        if scheduler:
            raise InputError("--workers is for local runs. With --scheduler, the cluster decides.")
    if scheduler:
        require("cluster", "--scheduler")
    study, store = read_study(path), Store(out)
    out.mkdir(parents=True, exist_ok=True)
    cells = {entry.key: entry.cell for entry in study.entries}
    results = {key: result for key in cells if (result := store.load(key)) is not None}
    missing = {key: cell for key, cell in cells.items() if key not in results}
    if not scheduler and any(cell.recipe for cell in missing.values()):
        require("train", "A study with algorithms")
    errors: dict[str, str] = {}
    progress(len(results), len(cells))
    for key, answer in (
        run_on_dask(missing, scheduler) if scheduler else run_locally(missing, workers)
    ):
        if answer.error is None:
            store.save(key, cells[key], answer)
            results[key] = answer.result
        else:
            errors[key] = answer.error
        progress(len(results) + len(errors), len(cells))

    rows: list[dict] = [
        entry.labels
        | {"status": "failed" if entry.key in errors else "ok"}
        | results.get(entry.key, {})
        | {"cell": entry.key, "error": errors.get(entry.key)}
        for entry in study.entries
    ]
    # The longest row sets the order of the columns, in case the first cell failed.
    columns = dict.fromkeys(sorted(rows, key=len)[-1])
    write_csv(out / "results.csv", [columns | row for row in rows])
    write_plots(out, study, [row for row in rows if row["status"] == "ok"])
    failures = [f"{entry}: {errors[entry.key]}" for entry in study.entries if entry.key in errors]
    return Outcome(
        out / "results.csv", len(missing) - len(errors), len(cells) - len(missing), failures
    )
