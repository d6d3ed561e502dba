"""Run a study: a grid of cells, each stored as it ends."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from relay_env import InputError, checks
from relay_lab.extras import require
from relay_lab.studies.executors import run_locally, run_on_dask
from relay_lab.studies.outputs import TABLE, check_outputs, write_outputs
from relay_lab.studies.spec import Entry, read_study
from relay_lab.studies.store import Store

_MOST_WORKERS = 1024
_FIRST_FIGURES = (
    *("sum_rate", "ci95_low", "ci95_high", "share_of_optimum", "objective", "objective_ci95_low"),
    *("objective_ci95_high", "regret", "regret_ci95_low", "regret_ci95_high", "ul_rate", "dl_rate"),
    *("mean_queue", "delay", "relayed_delay", "optimum", "ceiling", "frames"),
)


@dataclasses.dataclass(frozen=True)
class Outcome:
    table: Path
    computed: int
    reused: int
    failures: list[str]


def run_study(
    path: str | os.PathLike,
    out: str | os.PathLike,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Outcome:
    """Run the cells of a study file that `out` lacks, on `workers` processes or on Dask."""
    if workers is not None:
        checks.whole_number("workers", workers, 1, _MOST_WORKERS)
        if scheduler:
            raise InputError("--workers is for local runs. With --scheduler, the cluster decides.")
    if scheduler:
        require("cluster", "--scheduler")
    out = Path(out)
    study, store = read_study(Path(path)), Store(out)
    check_outputs(out, study)
    study = dataclasses.replace(study, entries=list(map(store.as_stored, study.entries)))
    cells = {entry.key: entry.cell for entry in study.entries}
    results = {key: result for key, cell in cells.items() if (result := store.load(key, cell))}
    missing = {key: cell for key, cell in cells.items() if key not in results}
    if not scheduler and any(cell.recipe for cell in missing.values()):
        require("train", "A study with algorithms")
    errors: dict[str, str] = {}

    def write_table() -> None:
        write_outputs(out, study, [_row(entry, results, errors) for entry in study.entries])

    progress(len(results), len(cells))
    answers = run_on_dask(missing, scheduler) if scheduler else run_locally(missing, workers)
    for count, (key, answer) in enumerate(answers):
        if not count:  # an earlier table must not pass for this study's if it is stopped
            write_table()
        if answer.error is None:
            store.save(key, cells[key], answer)
            results[key] = answer.result
        else:
            errors[key] = answer.error
        progress(len(results) + len(errors), len(cells))
    write_table()
    failures = [f"{entry}: {errors[entry.key]}" for entry in study.entries if entry.key in errors]
    return Outcome(out / TABLE, len(missing) - len(errors), len(cells) - len(missing), failures)


def _row(entry: Entry, results: dict[str, dict], errors: dict[str, str]) -> dict[str, Any]:
    """Format 1's columns keep their places, and later ones follow."""
    result = results.get(entry.key, {})
    if result:
        result = result | {"notes": " ".join([*entry.cell.trace_notes, result["notes"]]).strip()}
    status = "ok" if result else "failed" if entry.key in errors else "pending"
    first = {name: result[name] for name in _FIRST_FIGURES if name in result}
    ending = {"cell": entry.key, "error": errors.get(entry.key)}
    return entry.labels | {"status": status} | first | ending | result
