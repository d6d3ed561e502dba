"""Write a study's table and plots, without overwriting a user's own files."""

from pathlib import Path
from typing import Any

from relay_agents.storage import check_replaceable, is_ours, quoted_header, staged, writing_to
from relay_lab.report.spreadsheet import csv_text
from relay_lab.studies import migrations
from relay_lab.studies.plots import plot_fields, write_plots
from relay_lab.studies.spec import Study

TABLE = "results.csv"
_FIRST_COLUMN, _OWN_COLUMNS = "study", {"protocol", "policy", "seed", "status", "cell", "error"}


def check_outputs(out: Path, study: Study) -> None:
    """Raise InputError if the table or a plot would replace a file that no study wrote."""
    check_replaceable([out / TABLE], lambda path: bool(_earlier_columns(out)))
    check_replaceable(_plot_paths(out, study.axes), _earlier_plots(out).__contains__)


def write_outputs(out: Path, study: Study, rows: list[dict[str, Any]]) -> None:
    """Write the table. Plots wait until no cell is pending, or they would seem to be complete."""
    rows = [migrations.without_unchecked_percentile(row) for row in rows]
    rows = [migrations.with_note_on_intervals(row) for row in rows]
    # The longest row sets the order of the columns, in case the first cell failed.
    columns = dict.fromkeys(sorted(rows, key=len)[-1])
    with staged({out / TABLE: csv_text([columns | row for row in rows])}):
        for path in _earlier_plots(out):
            with writing_to(path):
                path.unlink()
    if not any(row["status"] == "pending" for row in rows):
        write_plots(out, study, [row for row in rows if row["status"] == "ok"])


def _earlier_columns(out: Path) -> list[str]:
    """The columns of the table in `out`, or none if no study wrote that table."""
    header = quoted_header(out / TABLE)
    return header if header[:1] == [_FIRST_COLUMN] and _OWN_COLUMNS.issubset(header) else []


def _earlier_plots(out: Path) -> list[Path]:
    """The plots that go with the table in `out`. Copies under other names are left alone."""
    columns = _earlier_columns(out)
    paths = _plot_paths(out, columns[1 : columns.index("protocol")]) if columns else []
    return [p for p in paths if is_ours(p) or migrations.is_first_release_plot(p, columns)]


def _plot_paths(out: Path, axes: list[str]) -> list[Path]:
    return [out / f"by_{field}.{kind}" for field in plot_fields(axes) for kind in ("png", "pdf")]
