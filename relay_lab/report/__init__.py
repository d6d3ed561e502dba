"""A comparison as one self-contained HTML page."""

import base64
import os
from pathlib import Path

import jinja2

from relay_env import __version__
from relay_env.files import write_atomically
from relay_lab import tables
from relay_lab.comparison import Comparison
from relay_lab.plotting import image_bytes
from relay_lab.report import charts
from relay_lab.report.decisions import decision_maps


def write_report(comparison: Comparison, path: str | os.PathLike) -> None:
    """Write the page. It loads nothing from elsewhere and runs no script."""
    figures = {
        "learning": charts.learning_curves(comparison),
        "shares": charts.transmission_shares(comparison),
        "queues": charts.queue_histograms(comparison),
        "decisions": decision_maps(comparison),
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("page.html").render(
        title=tables.describe(comparison.network),
        tables=[tables.rates(comparison), tables.traffic(comparison)],
        footnotes=tables.footnotes(comparison),
        images={
            name: figure and base64.b64encode(image_bytes(figure, "png")).decode()
            for name, figure in figures.items()
        },
        comparison=comparison,
        scenario=comparison.network.scenario.to_dict(),
        version=__version__,
    )
    write_atomically(Path(path), page)
