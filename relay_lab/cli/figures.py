"""relay-env figures"""

from pathlib import Path
from typing import Annotated

import typer

import relay_lab
from relay_lab.cli.options import Json, Seed, listed
from relay_lab.cli.output import working
from relay_lab.report.saving import json_text


def figures(
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("figures"),
    only: Annotated[str | None, typer.Option(help="Some of 2,3,4,5,6,7,delay.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Compute the paper's Figures 2 to 7, and throughput against delay, as PNG, PDF and CSV."""
    with working("Computing figure") as progress:
        files = relay_lab.make_figures(out, listed(only), seed, progress)
    print(json_text({"files": list(map(str, files))}) if as_json else "\n".join(map(str, files)))
