"""The files that a benchmark leaves beside its stored runs."""

from pathlib import Path

from relay_agents.runs import REPORT, RESULTS, holds_run
from relay_agents.storage import SIGNATURE, check_replaceable, quoted_header, write_together
from relay_env import InputError
from relay_lab.report import documents
from relay_lab.report.display import Sheet
from relay_lab.report.saving import json_text
from relay_lab.report.spreadsheet import csv_text
from relay_lab.suite import tables
from relay_lab.suite.benchmark import Benchmark

CSV = "results.csv"
_FIRST_COLUMNS = ["suite", "policy", "track", "tier", "task", "status"]


def check_outputs(out: Path) -> None:
    """Raise InputError if the tables or the report would replace a user's file or a run's."""
    if holds_run(out):
        raise InputError(f"{out} holds a run, whose report would be lost. Give another --out.")
    check_replaceable([out / name for name in (*documents.NAMES, REPORT, RESULTS)])
    check_replaceable([out / CSV], _is_our_table)


def write_outputs(benchmark: Benchmark, out: Path) -> None:
    sheet = benchmark._sheet()
    records = tables.records(benchmark.results, benchmark.suite, benchmark.quick, benchmark.notes)
    title = f"{SIGNATURE}: {sheet.title}"
    texts = {
        RESULTS: json_text(benchmark.to_dict()) + "\n",
        **documents.document_texts(sheet, "bench", [f"{title}.", f"{title}, by task."]),
        CSV: csv_text(records),
        REPORT: _page(benchmark, sheet),
    }
    check_outputs(out)  # Check again, since files may have appeared while the suite ran.
    write_together({out / name: text for name, text in texts.items()})


def _is_our_table(path: Path) -> bool:
    return quoted_header(path)[: len(_FIRST_COLUMNS)] == _FIRST_COLUMNS


def _page(benchmark: Benchmark, sheet: Sheet) -> str:
    from relay_lab.report.templates import filled  # Matplotlib is slow to import
    from relay_lab.suite import charts

    has_scores = any(result.tiers for result in benchmark.results)
    drawers = {"scores": charts.tier_scores, "profiles": charts.profiles}
    if benchmark.suite > 1:
        drawers["tasks"] = charts.task_scores
    return filled(
        "bench.html",
        {name: draw(benchmark) if has_scores else None for name, draw in drawers.items()},
        title=sheet.title,
        by_tier=sheet.tables[0],
        by_task=sheet.tables[1],
        anchors=tables.anchors(benchmark.tasks),
        footnotes=sheet.notes,
    )
