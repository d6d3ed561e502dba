"""relay-env sweep"""

from pathlib import Path
from typing import Annotated

import typer

from relay_lab.cli.options import Json, Scheduler, Workers
from relay_lab.cli.output import resumable, say
from relay_lab.report.saving import json_text


def sweep(
    study: Annotated[Path, typer.Argument(help="The study's TOML file.")],
    out: Annotated[
        Path | None,
        typer.Option(help="The results folder. By default, results/ and the file's name."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    system_model: Annotated[
        str | None, typer.Option(help="module:name, in place of the file's system_model.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a grid of scenarios, protocols, policies and seeds. A rerun does only what is missing."""
    from relay_lab.studies.running import run_study

    out = out or Path("results", study.stem)
    with resumable("Cells") as progress:
        outcome = run_study(study, out, workers, scheduler, progress, system_model)
    for failure in outcome.failures:
        say(f"Failed: {failure}")
    if as_json:
        print(json_text(vars(outcome) | {"table": str(outcome.table)}))
    else:
        counts = f"{outcome.computed} computed, {outcome.reused} reused"
        print(f"Cells: {counts}, {len(outcome.failures)} failed. Table: {outcome.table}")
    if outcome.failures:
        raise typer.Exit(1)
