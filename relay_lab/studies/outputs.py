"""Write a study's tables and plots, without overwriting a user's own files."""

from pathlib import Path
from typing import Any

from relay_agents.storage import (
    check_replaceable,
    is_our_table,
    is_ours,
    quoted_header,
    staged,
    write_together,
    writing_to,
)
from relay_lab.report import documents
from relay_lab.report.plotting import image_paths
from relay_lab.report.spreadsheet import csv_text
from relay_lab.studies import migrations
from relay_lab.studies.cells import EACH_NOTE
from relay_lab.studies.paper_plots import is_paper_plot, write_paper_plots
from relay_lab.studies.plots import plot_fields, write_plots
from relay_lab.studies.spec import Study
from relay_lab.studies.tables import study_sheet

TABLE = "results.csv"
_FIRST_COLUMN, _OWN_COLUMNS = "study", {"protocol", "policy", "seed", "status", "cell", "error"}


def check_outputs(out: Path, study: Study) -> None:
    """Raise InputError if the table or a plot would replace a file that no study wrote."""
    check_replaceable([out / TABLE], lambda path: bool(_earlier_columns(out)))
    _check_plots(out, study, _earlier_plots(out))


def write_outputs(out: Path, study: Study, rows: list[dict[str, Any]]) -> None:
    """Write results.csv. The rest waits until no cell is pending, or it would seem complete."""
    rows = [migrations.without_unchecked_percentile(row) for row in rows]
    rows = [migrations.with_note_on_intervals(row) for row in rows]
    # The longest row sets the order of the columns, in case the first cell failed.
    columns = dict.fromkeys(name for row in [sorted(rows, key=len)[-1], *rows] for name in row)
    tables = [out / name for name in documents.NAMES if is_our_table(out / name, "study")]
    columns.pop(EACH_NOTE, None)
    with staged({out / TABLE: csv_text([{n: row.get(n) for n in columns} for row in rows])}):
        for path in (*_earlier_plots(out), *tables):
            with writing_to(path):
                path.unlink()
    if any(row["status"] == "pending" for row in rows):
        return
    finished = [row for row in rows if row["status"] == "ok"]
    write_together(documents.documents_in(out, study_sheet(study, rows), "study"))
    _check_plots(out, study, [])  # A user's file may have appeared while the cells ran.
    if study.plots:
        write_paper_plots(out, study, finished)
    else:
        write_plots(out, study, finished)


def _check_plots(out: Path, study: Study, earlier: list[Path]) -> None:
    asked = [path for plot in study.plots for path in image_paths(out / plot.stem)]
    check_replaceable(asked or _plot_paths(out, study.axes), earlier.__contains__)


def _earlier_columns(out: Path) -> list[str]:
    """The columns of the table in `out`, or none if no study wrote that table."""
    header = quoted_header(out / TABLE)
    return header if header[:1] == [_FIRST_COLUMN] and _OWN_COLUMNS.issubset(header) else []


def _earlier_plots(out: Path) -> list[Path]:
    """The plots that go with the table in `out`. Copies under other names are left alone."""
    columns = _earlier_columns(out)
    paths = _plot_paths(out, columns[1 : columns.index("protocol")]) if columns else []
    ours = [p for p in paths if is_ours(p) or migrations.is_first_release_plot(p, columns)]
    return ours + list(filter(is_paper_plot, out.glob("*_by_*")))


def _plot_paths(out: Path, axes: list[str]) -> list[Path]:
    return [path for field in plot_fields(axes) for path in image_paths(out / f"by_{field}")]
