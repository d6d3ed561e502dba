"""A comparison as one self-contained HTML page."""

import os
from pathlib import Path

from relay_agents.storage import check_replaceable, write_atomically
from relay_lab.report import charts
from relay_lab.report.decisions import decision_maps
from relay_lab.report.mpl import Figure
from relay_lab.report.tables import comparison_sheet
from relay_lab.report.templates import filled
from relay_lab.scoring.results import ComparisonData

# The template, page.html, has a heading and a caption for each of these names. A function
# gives None if the comparison lacks what its chart shows.
CHARTS = {
    "delays": charts.delay_distribution,
    "learning": charts.learning_curves,
    "shares": charts.transmission_shares,
    "queues": charts.queue_histograms,
    "decisions": decision_maps,
}


def write_report(comparison: ComparisonData, path: str | os.PathLike) -> None:
    """Write a comparison as one HTML page, which loads nothing from elsewhere and runs no script.

    Args:
        comparison: What `compare` or `train_and_compare` returned.
        path: The file to write.

    Raises:
        InputError: If `path` holds a file that relay-env did not write.
    """
    check_replaceable([Path(path)])
    write_atomically(Path(path), page_text(comparison))


def _figures(comparison: ComparisonData) -> dict[str, Figure | None]:
    # On random networks, the other charts would each show only one network.
    names = ["shares"] if comparison.networks else CHARTS
    return {name: figure for name in names if (figure := CHARTS[name](comparison))}


def page_text(comparison: ComparisonData) -> str:
    """The page's HTML, with its charts embedded."""
    title, tables, footnotes = comparison_sheet(comparison)
    values = {"title": title, "tables": tables, "footnotes": footnotes, "comparison": comparison}
    return filled("page.html", _figures(comparison), **values)
