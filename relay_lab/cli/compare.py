"""relay-env compare"""

from pathlib import Path
from typing import Annotated

import typer

import relay_lab
from relay_lab.cli.options import (
    FRAMES_HELP,
    Json,
    Lambdas,
    NetworkFlags,
    Networks,
    Transfer,
    VecNormalize,
    listed,
    split_list,
    with_network_flags,
)
from relay_lab.cli.output import print_result, say, working
from relay_lab.report.saving import check_destination


@with_network_flags
def compare(
    flags: NetworkFlags,
    policies: Annotated[
        str | None,
        typer.Option(
            help="Comma-separated baselines, run folders, pretrained agents, module:callable "
            "or SB3 zips (which run code as they load). By default, the usual baselines. With a "
            "run, the network defaults to that run's."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the channels; training never uses them.")] = 0,
    frames: Annotated[int | None, typer.Option(help=FRAMES_HELP)] = None,
    lambdas: Lambdas = None,
    transfer: Transfer = False,
    vec_normalize: VecNormalize = None,
    out: Annotated[
        Path | None,
        typer.Option(help="A folder for the report, the JSON and the tables, or an .html file."),
    ] = None,
    networks: Networks = None,
    method: Annotated[
        str,
        typer.Option(
            help="simulation, or chain to work out each policy's figures from its own Markov "
            "chain. That reaches outages too rare to count, in models with fixed rates."
        ),
    ] = "simulation",
    as_json: Json = False,
) -> None:
    """Play policies on the same channels, and score them against the optimum."""
    names = policy_names(policies)
    if out:
        check_destination(out)
    with working("Comparing") as progress:
        comparison = relay_lab.compare(
            flags.network(names or []),
            names,
            seed=seed,
            frames=frames,
            progress=progress,
            transfer=transfer,
            lambdas=listed(lambdas),
            vec_normalize=vec_normalize,
            networks=networks,
            method=method,
        )
    print_result(comparison, as_json)
    if out:
        with working("Writing the report"):
            page = relay_lab.save_comparison(comparison, out)
        say(f"Report: {page}")


def policy_names(text: str | None) -> list[str] | None:
    """Split --policies at its commas, unless the whole text is the path of a file or a folder."""
    if text is None:
        return None
    return [text] if text and Path(text).exists() else [name for name in split_list(text) if name]
