"""Fill the pages' templates. A page loads nothing from elsewhere, and runs no script."""

import base64
from typing import Any

import jinja2

from relay_env import __version__
from relay_lab.report.mpl import Figure
from relay_lab.report.plotting import image_bytes


def filled(template: str, figures: dict[str, Figure | None], **values: Any) -> str:
    """The HTML of a template in this folder, with the figures embedded as PNG images."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    images = {
        name: figure and base64.b64encode(image_bytes(figure, "png")).decode()
        for name, figure in figures.items()
    }
    return environment.get_template(template).render(images=images, version=__version__, **values)
