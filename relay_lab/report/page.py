"""A comparison as one self-contained HTML page."""

import os
from pathlib import Path

from relay_agents.storage import check_replaceable, write_atomically
from relay_lab.kinds import kind_of
from relay_lab.report import charts
from relay_lab.report.decisions import decision_maps
from relay_lab.report.mpl import Figure
from relay_lab.report.templates import filled
from relay_lab.scoring.results import Comparison

# The template, page.html, has a heading and a caption for each of these names.
CHARTS = {
    "delays": charts.delay_distribution,
    "learning": charts.learning_curves,
    "shares": charts.transmission_shares,
    "queues": charts.queue_histograms,
    "decisions": decision_maps,
}


def write_report(comparison: Comparison, path: str | os.PathLike) -> None:
    """Write a comparison as one HTML page, which loads nothing from elsewhere and runs no script.

    Args:
        comparison: What `compare` or `train_and_compare` returned.
        path: The file to write.

    Raises:
        InputError: If `path` holds a file that relay-env did not write.
    """
    check_replaceable([Path(path)])
    write_atomically(Path(path), page_text(comparison))


def _figures(comparison: Comparison) -> dict[str, Figure | None]:
    names = kind_of(comparison.network).charts(comparison.network)
    if comparison.networks:  # the other charts each show one network
        names = [name for name in names if name == "shares"]
    return {name: CHARTS[name](comparison) for name in names}


def page_text(comparison: Comparison) -> str:
    """The page's HTML, with its charts embedded."""
    title, tables, footnotes = comparison._sheet()
    values = {"title": title, "tables": tables, "footnotes": footnotes, "comparison": comparison}
    return filled("page.html", _figures(comparison), **values)
