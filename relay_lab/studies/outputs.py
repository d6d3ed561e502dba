"""A study's table and plots, and which files in its folder are those."""

from pathlib import Path
from typing import Any

from relay_agents.storage import (
    check_replaceable,
    is_ours,
    is_unsigned_plot,
    quoted_header,
    writing_to,
)
from relay_lab.report.spreadsheet import write_csv
from relay_lab.studies.plots import plot_fields, write_plots
from relay_lab.studies.spec import Study

TABLE = "results.csv"
_FIRST_COLUMN, _OWN_COLUMNS = "study", {"protocol", "policy", "seed", "status", "cell", "error"}
_ALWAYS_TIMED = 512  # frames: half of the shortest warm-up with traffic
_ERRS_HIGH = ": its percentile errs high"  # in the notes of such cells, where it is not true


def check_outputs(out: Path, study: Study) -> None:
    plots = [out / f"by_{field}.{kind}" for field in plot_fields(study) for kind in ("png", "pdf")]
    check_replaceable([out / TABLE], lambda path: bool(_earlier_columns(out)))
    check_replaceable(plots, _earlier_plots(out).__contains__)


def write_outputs(out: Path, study: Study, rows: list[dict[str, Any]]) -> None:
    """There are no plots while a cell is pending, since they would pass for the whole study."""
    for path in _earlier_plots(out):
        with writing_to(path):
            path.unlink()
    rows = list(map(_without_doubtful_percentile, rows))
    # The longest row sets the order of the columns, in case the first cell failed.
    columns = dict.fromkeys(sorted(rows, key=len)[-1])
    write_csv(out / TABLE, [columns | row for row in rows])
    if not any(row["status"] == "pending" for row in rows):
        write_plots(out, study, [row for row in rows if row["status"] == "ok"])


def _without_doubtful_percentile(row: dict[str, Any]) -> dict[str, Any]:
    """A cell stored without `delay_p99_at_least` had no check that its waits could be timed."""
    if "delay_p99_at_least" in row or row.get("delay_p99") is None:
        return row
    if row["delay_settled"] and row["delay_p99_ci95_high"] <= _ALWAYS_TIMED:
        return row
    note = (
        f"The stored 99th percentile of delay, {row['delay_p99']:.0f}, may be far too low, so it "
        "is left out. Delete the cell's file to compute it again."
    )
    blank = dict.fromkeys(["delay_p99", "delay_p99_ci95_low", "delay_p99_ci95_high"])
    return row | blank | {"notes": f"{row['notes'].replace(_ERRS_HIGH, '')} {note}".strip()}


def _earlier_columns(out: Path) -> list[str]:
    header = quoted_header(out / TABLE)
    return header if header[:1] == [_FIRST_COLUMN] and _OWN_COLUMNS.issubset(header) else []


def _earlier_plots(out: Path) -> list[Path]:
    """Those for the earlier table's grid. A copy that a user keeps under another name is theirs."""
    columns = _earlier_columns(out)
    fields = (columns[1 : columns.index("protocol")] or ["protocol"]) if columns else []
    paths = [out / f"by_{field}.{kind}" for field in fields for kind in ("png", "pdf")]
    is_first_release = "notes" not in columns
    return [p for p in paths if is_ours(p) or (is_first_release and is_unsigned_plot(p))]
