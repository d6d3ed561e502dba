"""Run a study: a grid of cells, each stored as it ends."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from relay_lab.studies.batch import Batch, Place
from relay_lab.studies.outputs import TABLE, check_outputs, write_outputs
from relay_lab.studies.spec import Entry, read_study
from relay_lab.studies.store import Store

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
    place, out = Place(workers, scheduler), Path(out)
    study, store = read_study(Path(path)), Store(out)
    check_outputs(out, study)
    study = dataclasses.replace(study, entries=list(map(store.as_stored, study.entries)))
    batch = Batch({entry.key: entry.cell for entry in study.entries}, store)
    results, errors = batch.results, batch.errors

    def write_table() -> None:
        write_outputs(out, study, [_row(entry, results, errors) for entry in study.entries])

    # An earlier table must not pass for this study's if it is stopped.
    batch.run(place, progress, before_change=write_table)
    write_table()
    failures = [f"{entry}: {errors[entry.key]}" for entry in study.entries if entry.key in errors]
    return Outcome(out / TABLE, len(results) - batch.reused, batch.reused, failures)


def _row(entry: Entry, results: dict[str, dict], errors: dict[str, str]) -> dict[str, Any]:
    """Format 1's columns keep their places, and later ones follow."""
    result = results.get(entry.key, {})
    if result:
        result = result | {"notes": " ".join([*entry.cell.trace_notes, result["notes"]]).strip()}
    status = "ok" if result else "failed" if entry.key in errors else "pending"
    first = {name: result[name] for name in _FIRST_FIGURES if name in result}
    ending = {"cell": entry.key, "error": errors.get(entry.key)}
    return entry.labels | {"status": status} | first | ending | result
