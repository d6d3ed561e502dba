"""A comparison as one self-contained HTML page."""

import os
from pathlib import Path

from relay_agents.storage import check_replaceable, write_atomically
from relay_lab.report import charts, tables
from relay_lab.report.decisions import decision_maps
from relay_lab.report.mpl import Figure
from relay_lab.report.templates import filled
from relay_lab.report.traffic import delay_distribution
from relay_lab.scoring.results import Comparison


def write_report(comparison: Comparison, path: str | os.PathLike) -> None:
    """Write the page. It loads nothing from elsewhere and runs no script."""
    check_replaceable([Path(path)])
    write_atomically(Path(path), page_text(comparison))


def _figures(comparison: Comparison) -> dict[str, Figure | None]:
    has_traffic = comparison.network.protocol.has_traffic
    return {
        "delays": delay_distribution(comparison) if has_traffic else None,
        "learning": charts.learning_curves(comparison),
        "shares": charts.transmission_shares(comparison),
        "queues": charts.queue_histograms(comparison),
        "decisions": None if has_traffic else decision_maps(comparison),
    }


def page_text(comparison: Comparison) -> str:
    return filled(
        "page.html",
        _figures(comparison),
        title=tables.describe(comparison.network),
        tables=tables.all_tables(comparison),
        footnotes=tables.footnotes(comparison),
        comparison=comparison,
        scenario=comparison.network.scenario.to_dict(),
    )
