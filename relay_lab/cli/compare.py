"""relay-env compare"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relay_env.files import write_atomically
from relay_lab import tables
from relay_lab.cli.options import (
    Json,
    Lambdas,
    NetworkFlags,
    Transfer,
    split_list,
    with_network_flags,
)
from relay_lab.cli.output import json_text, print_table, say, working

if TYPE_CHECKING:
    from relay_lab.comparison import Comparison

FRAMES_HELP = "Frames counted for each policy. By default, enough for ±0.2%."


@with_network_flags
def compare(
    flags: NetworkFlags,
    policies: Annotated[
        str | None,
        typer.Option(
            help="Comma-separated baselines, run folders, pretrained agents, module:callable "
            "or SB3 zips (which run code as they load). By default, all baselines. With a run, "
            "the network defaults to that run's."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the channels; training never uses them.")] = 0,
    frames: Annotated[int | None, typer.Option(help=FRAMES_HELP)] = None,
    lambdas: Lambdas = None,
    transfer: Transfer = False,
    out: Annotated[
        Path | None,
        typer.Option(help="A folder for report.html and results.json, or an .html file."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Play policies on the same channels, and score them against the optimum."""
    from relay_lab.cli.lineup import lineup
    from relay_lab.comparison import compare as run_comparison

    with working("Comparing") as progress:
        network, entrants = lineup(flags, policy_names(policies), lambdas, transfer)
        comparison = run_comparison(network, entrants, seed=seed, frames=frames, progress=progress)
    publish(comparison, out, as_json)


def policy_names(text: str | None) -> list[str] | None:
    if text is None:
        return None
    return [text] if text and Path(text).exists() else [name for name in split_list(text) if name]


def publish(comparison: "Comparison", out: Path | None, as_json: bool) -> None:
    values: dict[str, Any] = comparison.to_dict()
    if as_json:
        print(json_text(values))
    else:
        print(tables.describe(comparison.network))
        print_table(tables.rates(comparison))
        print_table(tables.traffic(comparison))
        print(*tables.footnotes(comparison), sep="\n")
    if out is None:
        return
    from relay_lab.report import write_report

    page = out if out.suffix.lower() == ".html" else out / "report.html"
    if page != out:
        write_atomically(out / "results.json", json_text(values) + "\n")
    with working("Writing the report"):
        write_report(comparison, page)
    say(f"Report: {page}")
